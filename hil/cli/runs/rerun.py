from pathlib import Path
from typing import Annotated

import typer

from hil.cli.options import AsJson, PluginFiles, RunFolder
from hil.errors import HilError


def command(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="A simulated run's folder.")],
    out: RunFolder = None,
    plugin_files: PluginFiles = None,
    as_json: AsJson = False,
) -> None:
    """Repeat a simulated run, and check that the result is identical. If it is not, say what has changed."""
    from hil.cli.console import StatusLine, show_results, stop_on_signals

    with stop_on_signals() as stop:
        from hil.experiments.rerun import first_departure, plan_repetition
        from hil.plugins import Plugins
        from hil.recording.folder import check_unused
        from hil.recording.reader import open_run
        from hil.session import Monitor, run_session

        check_unused(out)
        first, plugins = open_run(run), Plugins(plugin_files)
        plan = plan_repetition(first, plugins)
        status = StatusLine(plan.duration_s)
        for words in plan.differences:
            status.say(f"note: {words}")
        monitor, seed = Monitor(stop, status.show, [status.add]), first.info.seed
        try:
            summary = run_session(
                plan.bench, "sim", plan.duration_s, seed, out, True, None, monitor, first.has_samples, plugins
            )
        finally:
            status.clear()
    departure = first_departure(first, open_run(out or summary["folder"]))
    show_results(summary | {"identical": not departure, "differences": plan.differences}, out, as_json, status)
    if departure:
        causes = ["this run was interrupted"] if stop.is_set() else plan.differences
        unknown = "nothing that is recorded has changed; a plug-in may draw random numbers, or read another file"
        raise HilError("\n  ".join([f"{departure}:", *(causes or [unknown])]))
    if not as_json:
        print(f"The tracks, the plans and the truth are identical to those of {run}.")
