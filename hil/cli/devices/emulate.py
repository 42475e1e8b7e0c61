import json
import math
import os
import select
import shlex
import signal
import time
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

import typer

from hil.cli.options import BenchArgument, Overrides, PluginFiles, Seed
from hil.errors import InputError

if TYPE_CHECKING:
    from hil.backends.emulation import Emulation

_STEP_S = 0.05
"""Between looks at the input, and between rows of the truth. A judgement: a walker moves about 5 cm."""
_LONGEST_LINE = 4096
"""Of one order, in bytes: the longest line that a Linux terminal delivers."""
_BENCH_HEAD = "# Written by `hil emulate`. Its devices exist only while that runs.\n"
_TRUTH_HEAD = "t_s,x_m,y_m,vx_mps,vy_mps"


def command(
    bench: BenchArgument,
    seed: Seed = 0,
    duration: Annotated[float | None, typer.Option(help="Seconds. Default: until stopped.")] = None,
    write_bench: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the bench with these devices, for --backend hardware.")
    ] = None,
    truth: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the targets' true paths as CSV, in Unix seconds.")
    ] = None,
    fault: Annotated[
        list[str] | None, typer.Option(metavar="T:ORDER", help='At T seconds, as in "10:unplug rx0 5". May repeat.')
    ] = None,
    overrides: Overrides = None,
    plugin_files: PluginFiles = None,
    as_json: Annotated[bool, typer.Option("--json", help="Once ready, print one line of JSON and no more.")] = False,
) -> None:
    """Serve the bench's radios and boards on loopback, in front of the simulated world, to any client.

    Each line of standard input is an order: stall AP, late AP S, slow AP S, overflow AP, drop AP [S], unplug AP [S],
    board-unplug AP [S], board-silent AP [S], board-reset AP, restore AP, truth-stall [S], drag X Y.
    """
    from hil.cli.console import stop_on_signals

    with stop_on_signals() as stop, ExitStack() as stack:
        from hil.backends.emulation import Agenda, Emulation, read_order, read_timed_order
        from hil.backends.nodes import as_emulated, say
        from hil.bench.checks.limits import require_buildable
        from hil.bench.paths import relative_to
        from hil.bench.reader import bench_path, read_bench
        from hil.bench.writer import bench_toml
        from hil.node.process import lean_numerics
        from hil.plugins import Plugins

        if duration is not None and not duration > 0:
            raise InputError(f"--duration is {duration:g} s; it must be more than 0")
        loaded = as_emulated(read_bench(bench, overrides, Plugins(plugin_files)))
        require_buildable(loaded)
        timed = [read_timed_order(text, loaded) for text in fault or ()]
        _check_writable(write_bench, _BENCH_HEAD, bench_path(bench))
        _check_writable(truth, _TRUTH_HEAD, Path(loaded.sim.trajectory))
        if loaded.sim.outlier_rate:
            say("note: sim.outlier_rate has no effect on emulated radios")
        stack.enter_context(lean_numerics())
        emulation = stack.enter_context(Emulation(loaded, seed))
        agenda, orders = Agenda(emulation, say), _Input()
        for t_s, order in timed:
            agenda.add(order, t_s)
        log = _TruthLog(emulation, stack.enter_context(truth.open("w"))) if truth else None
        if write_bench:  # It appears whole, so a script may wait for it.
            draft = write_bench.with_name(write_bench.name + ".new")
            draft.write_text(
                _BENCH_HEAD + bench_toml(relative_to(emulation.bench, write_bench.parent)), encoding="utf-8"
            )
            draft.replace(write_bench)
        _announce(emulation, write_bench, as_json)
        end_s = emulation.clock.now() + (duration or math.inf)
        while not stop.is_set() and emulation.clock.now() < end_s:
            for line in orders.lines(_STEP_S):
                try:
                    agenda.add(read_order(line, loaded))
                except InputError as error:
                    say(f"hil: {error}")
            agenda.attend()
            if log:
                log.extend()


def _check_writable(path: Path | None, head: str, source: Path) -> None:
    """Only this command's own earlier output is replaced, and never one of its inputs."""
    if path is None:
        return
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file")
    if path.exists():
        with path.open("rb") as file:
            if path.resolve() == source.resolve() or file.read(len(head)) not in (b"", head.encode()):
                raise InputError(f"{path} exists already; choose another name, or remove it first")
    path.parent.mkdir(parents=True, exist_ok=True)


def _announce(emulation: "Emulation", written: Path | None, as_json: bool) -> None:
    aps = [{"name": ap.name, "uri": ap.uri, "port": ap.actuator and ap.actuator.port} for ap in emulation.bench.ap]
    users = [{"name": user.name, "uri": user.uri} for user in emulation.bench.user]
    stream = emulation.capture and emulation.capture.address
    if as_json:
        ready = {"aps": aps, "users": users, "origin_s": emulation.origin_s, "bench": written and str(written)}
        print(json.dumps(ready | {"truth": stream}), flush=True)
        return
    for ap in aps:
        print(f"{ap['name']}  {ap['uri']}  {ap['port'] or ''}".rstrip())
    for user in users:
        print(f"{user['name']}  {user['uri']}")
    if stream:
        print(f"truth  {stream}")
    if module := emulation.soapy_module:
        print(f"For SoapySDR programs other than hil: export SOAPY_SDR_PLUGIN_PATH={shlex.quote(str(module.parent))}")
    advice = f"Try: hil run {written} --backend hardware" if written else "--write-bench FILE gives a bench to run."
    print(f"Serving; Ctrl-C ends it. {advice}", flush=True)


class _Input:
    """Standard input's lines. Its end, or running in the background, ends only the reading."""

    def __init__(self) -> None:
        signal.signal(signal.SIGTTIN, signal.SIG_IGN)
        self._open, self._rest = True, b""

    def lines(self, timeout_s: float) -> list[str]:
        if not self._open:
            time.sleep(timeout_s)
            return []
        try:
            if not select.select([0], [], [], timeout_s)[0]:
                return []
            data = os.read(0, _LONGEST_LINE)
        except OSError:
            data = b""
        self._open = bool(data)
        *lines, self._rest = (self._rest[:_LONGEST_LINE] + (data or b"\n")).split(b"\n")
        return [line.decode(errors="replace").strip() for line in lines if line.strip()]


class _TruthLog:
    """A row for each step up to the present, with no position while there is no target. Several targets have a row
    each, which the column `name` tells apart."""

    def __init__(self, emulation: "Emulation", file: TextIO) -> None:
        self._emulation, self._file, self._rows = emulation, file, 0
        count = len(emulation.world.targets)
        self._endings = [f",target{index}\n" for index in range(count)] if count > 1 else ["\n"]
        file.write(_TRUTH_HEAD + ",name" * (count > 1) + "\n")

    def extend(self) -> None:
        while (t_s := self._rows * _STEP_S) <= self._emulation.clock.now():
            for state, ending in zip(self._emulation.world.truths(t_s), self._endings, strict=True):
                cells = [""] * 4 if state is None else [f"{value:.5f}" for value in state]
                self._file.write(",".join([f"{self._emulation.origin_s + t_s:.4f}", *cells]) + ending)
            self._rows += 1
        self._file.flush()
