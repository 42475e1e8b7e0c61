from collections.abc import Callable
from typing import Annotated

import typer

from hil.cli.options import (
    AsJson,
    BackendName,
    BackendOption,
    BenchArgument,
    Overrides,
    PluginFiles,
    RunFolder,
    bench_for_run,
)
from hil.errors import InputError


def command(
    bench: BenchArgument = "ring",
    backend: BackendOption = BackendName.sim,
    duration: Annotated[
        float | None,
        typer.Option(
            help="Seconds. Default: 20, or a trajectory file's length; with --gui or on hardware, until stopped."
        ),
    ] = None,
    seed: Annotated[
        int | None,
        typer.Option(
            min=0, max=2**63 - 1, help="Seeds the simulated world. Default: 0, or that of a run's bench.toml."
        ),
    ] = None,
    out: RunFolder = None,
    gui: Annotated[bool, typer.Option("--gui", help="Open the window. Closing it ends the run.")] = False,
    realtime: Annotated[bool, typer.Option("--realtime", help="Hold a simulation to real time, to watch it.")] = False,
    record_iq: Annotated[bool, typer.Option("--record-iq", help="Keep each receiver's samples, as SigMF.")] = False,
    send: Annotated[
        list[str] | None, typer.Option(metavar="USER=FILE", help="Send a file to a user over the air. May repeat.")
    ] = None,
    overrides: Overrides = None,
    plugin_files: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Run the loop: sense, track, reshape and serve. Ctrl-C keeps the results so far."""
    from hil.cli.console import StatusLine, show_results, stop_on_signals

    with stop_on_signals() as stop:
        from hil.cli.runs.window import WindowProcess
        from hil.plugins import Plugins
        from hil.session import Monitor, run_session, usual_duration_s

        plugins = Plugins(plugin_files)
        loaded = bench_for_run(bench, overrides, plugins)
        files = _files_by_user(send or [])
        seed, duration = _as_recorded(bench, backend.value, seed, duration, StatusLine().say)
        if duration is None:
            duration = usual_duration_s(loaded, backend.value, gui)
        status = StatusLine(duration)
        window = WindowProcess(stop, status.say)
        if gui:
            from gui import display

            display.check()

        def on_bus(address: str) -> None:
            status.say(f"bus at {address}")
            if gui:
                window.open(address, *(("--keys", loaded.bus.keys) if loaded.bus.keys else ()))

        monitor = Monitor(stop, status.show, [status.add], on_bus, paced=realtime or gui, findable=True)
        try:
            summary = run_session(
                loaded, backend.value, duration, seed, out, True, None, monitor, record_iq, plugins, send=files
            )
        finally:
            window.close()
            status.clear()
    show_results(summary, out, as_json, status)


def _as_recorded(
    bench: str, backend: str, seed: int | None, duration_s: float | None, say: Callable[[str], None]
) -> tuple[int, float | None]:
    """The seed and the duration. If the bench is a run's own bench.toml, those that are not given are that run's."""
    from hil.files.paths import expanded
    from hil.recording.archive import FILE_NAME, Archive

    path = expanded(bench)
    if path.name != "bench.toml" or not (path.parent / FILE_NAME).is_file() or None not in (seed, duration_s):
        return seed or 0, duration_s
    try:
        archive = Archive(path.parent)
    except InputError as error:
        say(f"note: the run's own seed and length are not used: {error}")
        return seed or 0, duration_s
    if (info := archive.info).backend not in tuple(BackendName):
        return seed or 0, duration_s
    seed = info.seed if seed is None else seed
    if duration_s is None:
        duration_s = info.duration_s or archive.length_s or None
    other = "" if info.backend == backend else f"; it was made with --backend {info.backend}"
    length = f" --duration {duration_s:g}" if duration_s else ""
    say(f"note: repeating the run in {path.parent}, with --seed {seed}{length}{other}")
    return seed, duration_s


def _files_by_user(flags: list[str]) -> dict[str, str]:
    files: dict[str, str] = {}
    for flag in flags:
        user, _, path = map(str.strip, flag.partition("="))
        if not (user and path):
            raise InputError(f"--send {flag}: name a user and a file, as in --send user0=photo.jpg")
        if user in files:
            raise InputError(f"--send {flag}: {user} already gets {files[user]}; a run sends each user one file")
        files[user] = path
    return files
