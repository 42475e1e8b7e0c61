import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli.outputs import Force, claim_screenshot
from hil.errors import InputError

if TYPE_CHECKING:
    from gui.feeds import Feed


def _feed(source: str | None, keys: Path | None) -> "Feed":
    from gui.feeds import TOPICS, Live, Playback
    from hil.bus.sockets import DEFAULT_ADDRESS, Watcher, endpoints
    from hil.recording.archive import Archive

    if source and (Path(source).exists() or not re.search(r"://|:\d+$", source)):
        return Playback(Archive(source))
    address = endpoints(source or DEFAULT_ADDRESS)[0]
    return Live(Watcher(address, TOPICS, keys), address)


def command(
    source: Annotated[
        str | None,
        typer.Argument(metavar="ADDRESS|DIR", help="A live run's bus, or a run's folder. Default: 127.0.0.1:5570."),
    ] = None,
    screenshot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save a picture and exit. It needs no display.")
    ] = None,
    at: Annotated[
        float | None,
        typer.Option(metavar="S", help="Seconds into the run: where a recording opens, or when the picture is taken."),
    ] = None,
    keys: Annotated[
        Path | None, typer.Option(help="A key from `hil keys`, or its folder. The watcher's key cannot steer.")
    ] = None,
    attached: Annotated[bool, typer.Option("--attached", hidden=True)] = False,
    force: Force = False,
) -> None:
    """Watch and steer a live run, or play a recording."""
    from gui import display
    from gui.feeds import Playback
    from hil.cli.runs.window import attach

    if at is not None and not at >= 0:
        raise InputError(f"--at is {at:g}; give the seconds since the run began")
    if screenshot:
        claim_screenshot(screenshot, force)
    feed = _feed(source, keys)
    try:
        app = display.load(needs_display=screenshot is None)
        if screenshot:
            app.screenshot(feed, screenshot, at)
            print(f"Wrote {screenshot}")
            return
        if at and isinstance(feed, Playback):
            feed.seek(at)
        app.show(feed, lambda window: attach(window.closed.connect) if attached else None)
    finally:
        feed.close()
