"""A thousand faults on an emulated bench, drawn by seed, on Linux. The exit status is 1 if a check fails.

They come in episodes of two to six that overlap. A quarter of the episodes also hold an operator's order to fall
silent. The last episode of each run ends it, by `stop`, SIGINT or SIGKILL. These must hold:

- No radio stays on the air once it should be silent and can be reached, and no silence is confirmed falsely.
- Every shape that a measurement relies on was in place throughout its capture, by the emulator's own rods.
- The recording lacks no epoch that was published more than a second before the run's end.
- After each episode every device is back, but for a stepper board that has lost its count and must stay refused.
- A step of the host's clock is noted, no report from the future is used, and the summary has every published warning.
- No process prints a traceback, or meets an internal error other than the injected one.
"""

import argparse
import json
import os
import resource
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import zmq
from soak import children

import hil
from hil.backends.real_devices import silence
from hil.bench.writer import bench_toml
from hil.bus.gateway import Uplink
from hil.bus.keys import make_keys
from hil.bus.messages import Confirmation, Control, Health, Published, Report, Track
from hil.bus.sockets import Watcher, endpoints
from hil.plugins import NO_FILES
from sim_backend.emulators.bench import Emulation
from sim_backend.emulators.orders import Agenda, read_order

HERE = Path(__file__).resolve().parent
HIL = (sys.executable, "-m", "hil.cli")
REMOTE = "tx1"
RADIO = ("stall {}", "late {} {s}", "overflow {}", "drop {} {s}", "unplug {} {s}")
BOARD = ("board-unplug {} {s}", "board-silent {} {s}", "board-reset {}")
OTHER = ("slow {} {s}", "kill {}", "hang {}", "truth-stall {s}", "cut {s}", "junk", "suspend {s}", "disk {s}")
"""`cut` is the remote node's network; `junk` is malformed messages; `suspend` stops the controller; `disk` fills it."""
HIDDEN = ("mute {}", "rival", "stranger", "clock", "ahead {}", "bug {}")
"""Faults that no device reports. `mute` silences a transmitter behind its node's back; `rival` starts a second remote
node; `stranger` is one with a wrong key; `clock` sets the host's; `ahead` dates one report 2 s ahead; `bug` raises."""
ROLES = {"mute {}": "tx", "ahead {}": "rx", "bug {}": "rx"}
RIVAL_S = 4.0
"""A rival lives this long, which leaves it time to start and to be turned away."""
SPREAD_S, LASTING_S = 1.0, (0.2, 2.0)
"""An episode's faults begin within the first figure. Their lengths lie to both sides of a node's lease of 1.25 s."""
PATIENCE_S = 20.0
"""For a recovery. A judgement: a hang takes 3 s to notice, and a restart on a busy host several more."""
STARTING_S = 90.0
"""For a run to start, or to draw its picture and end. A judgement, for a host that is busy."""
SHAPE_TOLERANCE_M = 1e-4
"""Eight steps of a servo's pulse, and a five-hundredth of a wavelength."""
EPISODES_A_RUN = 12


class Cable:
    """Relays the remote node's connection on loopback. While `cut`, nothing passes."""

    def __init__(self, port: int) -> None:
        self.cut, self._port, self._listener = False, port, socket.create_server(("127.0.0.1", 0))
        self.address = f"tcp://127.0.0.1:{self._listener.getsockname()[1] - 1}"  # Nodes use a bus's second port.
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self) -> None:
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self) -> None:
        while self._listener.fileno() >= 0:
            with suppress(OSError):
                near = self._listener.accept()[0]
                far = socket.create_connection(("127.0.0.1", self._port))
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self._carry, args=ends, daemon=True).start()

    def _carry(self, source: socket.socket, sink: socket.socket) -> None:
        with suppress(OSError):
            while data := source.recv(2**16):
                while self.cut:
                    time.sleep(0.02)
                sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)


def free_address() -> str:
    for port in range(20_000 + 3 * (os.getpid() % 3000), 30_000, 3):
        with suppress(OSError), ExitStack() as held:
            for each in range(port, port + 3):
                held.enter_context(socket.create_server(("127.0.0.1", each)))
            return f"tcp://127.0.0.1:{port}"
    sys.exit("no three ports in a row are free")


class Trial(ExitStack):
    """One `hil run` and its remote node. The emulator is this process, so that radios and rods can be looked at."""

    def __init__(self, folder: Path, seed: tuple[int, int], counts: Counter[str], forms: tuple[str, ...]) -> None:
        super().__init__()
        self._forms = forms
        self.failures: list[str] = []
        self._folder, self._counts, self._rng = folder, counts, np.random.default_rng(seed)
        self._due: list[tuple[float, Callable[[], object]]] = []
        self._lasting: Counter[str] = Counter()
        self._orders: list[str] = []
        self._epochs: dict[int, float] = {}
        self._reported_s: dict[str, float] = {}
        self._health: Health | None = None
        self._confirmed: set[str] = set()
        self._warnings: set[str] = set()
        self._address = free_address()
        bench = hil.load_bench(HERE / "faults.toml", [f"bus.address={self._address}"], plugins=[HERE / "restless.py"])
        self._emulation = self.enter_context(Emulation(bench, int(self._rng.integers(2**31)), as_named=False))
        self._agenda = Agenda(self._emulation)
        (folder / "bench.toml").write_text(bench_toml(self._emulation.bench))
        self._cable = Cable(int(endpoints(self._address)[1].rpartition(":")[2]))
        self.callback(self._cable.close)
        self._watcher = self.enter_context(Watcher(self._address, ("Report", "Track", "Health", "Confirmation")))
        self._said: list[str] = []
        self._node = self._start_node()
        (folder / "mischief").touch()
        self._wrong_key = make_keys(folder / "keys")["node"]
        plugins = (f"--plugin={HERE}/{name}.py" for name in ("restless", "mischief"))
        self._run = self._start("run", "bench.toml", "--backend=hardware", "--out=run", *plugins)

    def _start(self, *arguments: str) -> "subprocess.Popen[str]":
        state = os.environ | {"XDG_STATE_HOME": str(self._folder), "OPENBLAS_NUM_THREADS": "1"}
        process = subprocess.Popen(
            [*HIL, *arguments],
            cwd=self._folder,
            env=state,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
        )
        threading.Thread(target=self._said.extend, args=(process.stderr,), daemon=True).start()
        for step in (process.wait, process.kill):
            self.callback(step)
        return process

    def _start_node(self) -> "subprocess.Popen[str]":
        return self._start("node", "bench.toml", REMOTE, f"--set=bus.address={self._cable.address}")

    def _fail(self, what: str) -> None:
        self.failures.append(what)
        print(f"FAILED: {what}, in: {'; '.join(self._orders)}", flush=True)

    def _on_air(self) -> set[str]:
        return {name for name, radio in self._emulation.radios.items() if radio.transmitting}

    def _wait(self, done: Callable[[], object], timeout_s: float = PATIENCE_S) -> bool:
        """Meanwhile, carry out what is due and check what is heard."""
        until_s = time.time() + timeout_s
        while not done():
            if time.time() > until_s:
                return False
            while self._due and self._due[0][0] <= time.time():
                self._due.pop(0)[1]()
            self._agenda.attend()
            if self._node.poll() is not None:  # As systemd would.
                self._node = self._start_node()
            if message := self._watcher.receive(0.02):
                self._hear(message)
        return True

    def _hear(self, message: Published) -> None:
        if isinstance(message, Track):
            self._epochs[message.epoch] = time.time()
        elif isinstance(message, Health):
            self._health = message
            self._warnings |= {each.words for each in message.devices if each.level != "ok"}
        elif isinstance(message, Report):
            self._reported_s[message.rx] = message.t_s
            self._check_shapes(message)
            if message.t_s > time.time() + 1:
                self._fail(f"epoch {message.epoch} used a report of {message.rx} from the future")
        elif isinstance(message, Confirmation):
            self._confirmed.add(message.control.action)
            if message.control.action == "silence" and not message.refusal:
                self._counts["checked: silences confirmed at once"] += 1
                # A Pluto leaks from the moment that it boots, which nothing can know of.
                booted = {order.split()[1] for order in self._orders if order.startswith("unplug")}
                if on_air := self._on_air() - booted:
                    self._fail(f"silence was confirmed with {on_air} on the air")

    def _check_shapes(self, report: Report) -> None:
        bench, world = self._emulation.bench, self._emulation.world
        t_s = report.t_s - self._emulation.origin_s + bench.radio.cpi_s * np.linspace(-0.5, 0.5, 5)
        for ap, shape_m in zip(bench.ap, report.shapes_m, strict=True):
            if ap.actuator and shape_m and any(ap.name in (report.rx, link.tx) for link in report.links):
                self._counts["checked: shapes"] += 1
                self._counts["checked: shapes that were not flat"] += any(shape_m)
                off_m = np.abs(world.stations[ap.name].rods.displacement_m(t_s) - shape_m).max()
                if off_m > SHAPE_TOLERANCE_M:
                    self._fail(f"epoch {report.epoch} has a shape of {ap.name} that was {1e3 * off_m:.2f} mm off")

    def _at(self, delay_s: float, action: Callable[[], object]) -> None:
        self._due = sorted([*self._due, (time.time() + delay_s, action)], key=lambda entry: entry[0])

    def _for(self, seconds: float, key: str, switch: Callable[[bool], object]) -> None:
        """Two of one kind may overlap, and then it lasts until both are over."""

        def change(step: int) -> None:
            self._lasting[key] += step
            with suppress(ProcessLookupError):
                switch(self._lasting[key] > 0)

        change(1)
        self._at(seconds, lambda: change(-1))

    def _inject(self, order: str) -> None:
        verb, *words = order.split()
        pid, unlimited = self._run.pid, resource.RLIM_INFINITY
        if verb in ("kill", "hang"):
            # The remote node has no watchdog here, so it is never left hanging.
            if words[0] == REMOTE:
                self._node.kill()
            elif node := children(pid).get(words[0]):
                os.kill(node, signal.SIGKILL if verb == "kill" else signal.SIGSTOP)
            else:
                return
        elif verb == "slow":
            self._for(float(words[1]), order, lambda on: self._emulation.radios[words[0]].slow_down(0.5 * on))
        elif verb == "cut":
            self._for(float(words[0]), verb, lambda on: setattr(self._cable, "cut", on))
        elif verb == "suspend":
            self._for(float(words[0]), verb, lambda on: self._run.send_signal(signal.SIGSTOP if on else signal.SIGCONT))
        elif verb == "disk":
            limits = (unlimited, unlimited), (0, unlimited)
            self._for(float(words[0]), verb, lambda on: resource.prlimit(pid, resource.RLIMIT_FSIZE, limits[on]))
        elif verb == "junk":
            self._send_junk()
        elif verb == "mute":
            threading.Thread(target=self._mute, args=words, daemon=True).start()
        elif verb == "rival":
            self._at(RIVAL_S, self._start("node", "bench.toml", REMOTE).terminate)
        elif verb == "stranger":
            self._at(0.5, Uplink(self._address, self._wrong_key).close)
        elif verb == "clock":
            with (self._folder / "clock-steps").open("a") as steps:
                print(3600 if self._counts[verb] % 2 else -20, file=steps)
        elif verb in ("ahead", "bug"):
            (self._folder / f"{verb}-{words[0]}").touch()
        else:
            self._agenda.add(read_order(order, self._emulation.bench))
        self._counts[verb] += 1

    def _mute(self, name: str) -> None:
        """Silence a radio as another program would, unless it cannot be reached just now."""
        bench = self._emulation.bench
        with suppress(hil.HilError):
            silence(bench, next(ap for ap in bench.ap if ap.name == name), NO_FILES)

    def _send_junk(self) -> None:
        ping = json.dumps({"type": "Ping", "ap": "nobody", "sent_s": 0}).encode()
        for kind, endpoint in zip((zmq.DEALER, zmq.PUSH), endpoints(self._address)[1:], strict=True):
            with zmq.Context.instance().socket(kind) as link:
                link.linger = 1000
                link.connect(endpoint)
                for frames in 20 * ([b""], [b"pass", b"{"], [b"ping", ping], [b"ping"], [b"[" * 10**4], [b"\xff"] * 5):
                    link.send_multipart(frames)

    def _draw(self, forms: tuple[str, ...]) -> None:
        """Plan an episode's faults. The draws do not depend on how the run goes."""
        bench, rng, self._orders = self._emulation.bench, self._rng, []
        for start_s in np.sort(rng.uniform(0, SPREAD_S, rng.integers(2, 7))):
            form, lasts_s = str(rng.choice(forms)), round(rng.uniform(*LASTING_S), 2)
            names = [
                ap.name for ap in bench.ap if (ap.actuator or form not in BOARD) and ROLES.get(form, ap.role) == ap.role
            ]
            order = form.format(rng.choice([name for name in names if (form, name) != ("hang {}", REMOTE)]), s=lasts_s)
            self._orders.append(f"{order} at {start_s:.2f}")
            self._at(start_s, lambda order=order: self._inject(order))
            self._at(start_s + lasts_s * ("{s}" in form), lambda: None)

    def _control(self, action: str) -> None:
        self._confirmed.discard(action)
        if not self._watcher.send(Control(action=action)):
            self._fail(f"{action} could not be sent")

    def _recover(self) -> bool:
        since_s, aps = time.time(), self._emulation.bench.ap

        def sound() -> bool:
            health, on_air = self._health, {ap.name for ap in aps if ap.role == "tx"}
            heard = all(self._reported_s.get(ap.name, 0) > since_s for ap in aps if ap.role == "rx")
            faults = [
                each.words
                for each in (health.devices if health else ())
                if each.level == "fault" or "stream of" in each.words
            ]
            return (
                heard
                and bool(health)
                and all("lost its count" in words for words in faults)
                and self._on_air() == on_air
            )

        if (
            self._wait(lambda: sound() or self._run.poll() is not None, PATIENCE_S if self._health else STARTING_S)
            and self._run.poll() is None
        ):
            return True
        self._fail(
            f"no recovery, with {self._on_air()} on the air and {self._health}, after:\n{''.join(self._said[-12:])}"
        )
        return False

    def run(self, wanted: Callable[[], bool]) -> None:
        for left in reversed(range(EPISODES_A_RUN)):
            if not self._recover():
                return
            if not (left and wanted()):
                return self._end()
            self._episode()

    def _episode(self) -> None:
        self._draw(self._forms)
        silence_s = self._rng.uniform(0, SPREAD_S) if self._rng.random() < 0.25 else None
        if silence_s is not None:
            self._orders.append(f"silence at {silence_s:.2f}")
            self._at(silence_s, lambda: self._control("silence"))
        self._wait(lambda: not self._due)
        if silence_s is not None:
            self._counts["checked: silences"] += 1
            if not self._wait(lambda: "silence" in self._confirmed and not self._on_air()):
                self._fail(f"{self._on_air()} stayed on the air after an order to fall silent")
            self._control("resume")

    def _end(self) -> None:
        """Amid faults. A radio that cannot be reached may stay on, if the run says so. A killed run can say nothing."""
        how = str(self._rng.choice(["stop", "SIGINT", "SIGKILL"]))
        reachable = (*BOARD, "overflow {}", "slow {} {s}", "truth-stall {s}", "cut {s}", "junk")
        self._draw(reachable if how == "SIGKILL" else (*RADIO, *reachable, "kill {}", "hang {}", "suspend {s}"))
        self._orders.append(f"{how} at {SPREAD_S}")
        self._wait(lambda: False, SPREAD_S)
        ended_s, said = time.time(), len(self._said)
        self._control(how) if how == "stop" else self._run.send_signal(getattr(signal, how))
        if not self._wait(lambda: self._run.poll() is not None and not self._due, STARTING_S):
            self._fail(f"the run did not end, after: {self._said[-3:]}")
        elif self._run.returncode != (-signal.SIGKILL if how == "SIGKILL" else 0):
            self._fail(f"the run ended with status {self._run.returncode}: {''.join(self._said[-5:])}")

        def unannounced() -> set[str]:
            warnings = [line for line in self._said[said:] if "unplug" in line and "silen" in line]
            return {name for name in self._on_air() if not any(name in line for line in warnings)}

        if not self._wait(lambda: not unannounced()):
            self._fail(f"{unannounced()} stayed on the air after the run, with no warning")
        self._counts["checked: ends of runs"] += 1
        self._counts["checked: radios out of reach at an end, and named in a warning"] += len(self._on_air())
        due = {epoch for epoch, heard_s in self._epochs.items() if heard_s < ended_s - 1 or how != "SIGKILL"}
        self._counts["checked: epochs in recordings"] += len(due)
        if lost := due - set(hil.open_run(self._folder / "run").epochs["epoch"].tolist()):
            self._fail(f"the recording lacks {len(lost)} epochs, from {min(lost)} on")
        self._check_words(how)
        if tracebacks := [index for index, line in enumerate(self._said) if "Traceback" in line]:
            self._fail("a process printed:\n" + "".join(self._said[tracebacks[0] :][:40]))

    def _check_words(self, how: str) -> None:
        if (self._folder / "clock-steps").exists() and not any("clock was set" in words for words in self._warnings):
            self._fail("a step of the host's clock was not noted")
        if bugs := [line for line in self._said if "internal error" in line and "injected" not in line]:
            self._fail(bugs[0])
        if how != "SIGKILL":
            summary = hil.open_run(self._folder / "run").summary or {"warnings": []}
            self._counts["checked: warnings in summaries"] += len(self._warnings)
            # A very long list leaves out warnings that differ only in their figures.
            if (lost := self._warnings - set(summary["warnings"])) and len(summary["warnings"]) <= 100:
                self._fail(f"the summary lacks {lost}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--hidden", action="store_true", help="only the faults that no device reports")
    arguments = parser.parse_args()
    forms = HIDDEN if arguments.hidden else RADIO + BOARD + OTHER + HIDDEN
    counts: Counter[str] = Counter()
    failures: list[object] = []
    threading.excepthook = lambda crash: (failures.append(crash), threading.__excepthook__(crash))

    def injected() -> int:
        return sum(count for kind, count in counts.items() if not kind.startswith("checked"))

    runs = 0
    while injected() < arguments.faults:
        with (
            tempfile.TemporaryDirectory() as folder,
            Trial(Path(folder), (arguments.seed, runs), counts, forms) as trial,
        ):
            before = injected()
            trial.run(lambda: injected() < arguments.faults)
        if injected() == before:
            sys.exit("the run did not start")
        failures, runs = [*failures, *trial.failures], runs + 1
        print(f"run {runs}: {injected()} faults so far, and {len(failures)} failures", flush=True)
    for kind, count in sorted(counts.items()):
        print(f"{count:>7}  {kind}")
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
