import json
import math
import os
import re
import select
import shlex
import signal
import time
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli.options import BenchArgument, Overrides, PluginFiles, Seed
from hil.cli.outputs import Force, claim, inputs_of
from hil.errors import InputError
from hil.files.paths import shell_path
from hil.files.writing import naming, write_whole

if TYPE_CHECKING:
    from hil.backends.emulation import Emulation

_STEP_S = 0.05
"""Between looks at the input, and between rows of the truth. A judgement: a walker moves about 5 cm."""
_LONGEST_LINE = 4096
"""Of one order, in bytes: the longest line that a Linux terminal delivers."""
_BENCH_HEAD = "# Written by `hil emulate`. Its devices exist only while that runs.\n"
_TRUTH_HEAD = "t_s,x_m,y_m,vx_mps,vy_mps"
_OWN_BENCH = re.compile(re.escape(_BENCH_HEAD).encode())
_OWN_TRUTH = re.compile(_TRUTH_HEAD.encode() + rb"(,name)?\n(\d{10}\.\d{4},|\Z)")
"""How this command's earlier files begin. A trajectory may have the same header, but does not count Unix seconds."""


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
    force: Force = False,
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
        from hil.bench.reader import read_bench
        from hil.bench.writer import bench_toml
        from hil.node.process import lean_numerics
        from hil.plugins import Plugins

        if duration is not None and not duration > 0:
            raise InputError(f"--duration is {duration:g} s; it must be more than 0")
        loaded = as_emulated(read_bench(bench, overrides, Plugins(plugin_files)))
        require_buildable(loaded)
        timed = [read_timed_order(text, loaded) for text in fault or ()]
        if truth and write_bench and truth.resolve() == write_bench.resolve():
            raise InputError(f"--truth and --write-bench both name {truth}; give each a file of its own")
        for path, own_start in ((write_bench, _OWN_BENCH), (truth, _OWN_TRUTH)):
            if path:
                claim(path, force, own_start.match, inputs_of(bench, loaded, plugin_files))
        if loaded.sim.outlier_rate:
            say("note: sim.outlier_rate has no effect on emulated radios")
        stack.enter_context(lean_numerics())
        emulation = stack.enter_context(Emulation(loaded, seed))
        agenda, orders = Agenda(emulation, say), _Input()
        for t_s, order in timed:
            agenda.add(order, t_s)
        log = stack.enter_context(closing(_TruthLog(emulation, truth))) if truth else None
        if write_bench:  # It appears whole, so a script may wait for it.
            write_whole(write_bench, _BENCH_HEAD + bench_toml(relative_to(emulation.bench, write_bench.parent)))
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
    advice = "--write-bench FILE gives a bench to run."
    if written:
        advice = f"Try: hil run {shell_path(written)} --backend hardware"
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

    def __init__(self, emulation: "Emulation", path: Path) -> None:
        self._emulation, self._path, self._rows = emulation, path, 0
        count = len(emulation.world.targets)
        self._endings = [f",target{index}\n" for index in range(count)] if count > 1 else ["\n"]
        if path.is_file() or not path.exists():
            write_whole(path, "")  # A new file, so that another hard link to the old one keeps its rows.
        self._file = path.open("wb", buffering=0)
        self._append(_TRUTH_HEAD + (",name\n" if count > 1 else "\n"))

    def extend(self) -> None:
        while (t_s := self._rows * _STEP_S) <= self._emulation.clock.now():
            for state, ending in zip(self._emulation.world.truths(t_s), self._endings, strict=True):
                cells = [""] * 4 if state is None else [f"{value:.5f}" for value in state]
                self._append(",".join([f"{self._emulation.origin_s + t_s:.4f}", *cells]) + ending)
            self._rows += 1

    def close(self) -> None:
        self._file.close()

    def _append(self, row: str) -> None:
        rest = row.encode()
        with naming(self._path):
            while rest:
                rest = rest[self._file.write(rest) :]
