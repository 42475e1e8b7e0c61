"""The state of a run in plain words. No Qt is here."""

from typing import Literal

import numpy as np

from gui.feeds import CONFIRMATION_S, Feed, Live, Playback
from gui.scene import Scene
from hil.bus.messages import Control
from hil.evaluation.occupancy import people

Level = Literal["ok", "idle", "warning", "fault"]
_NOTICE_S = 6.0
"""How long a confirmation stays on show. A judgement of the time to notice and read it."""
_BACKENDS = {
    "sim": "SIMULATION",
    "emulated": "EMULATED RADIOS",
    "hardware": "HARDWARE",
    "measurements": "IMPORTED MEASUREMENTS",
}
_CONTROLS = {
    "pause": "pause",
    "resume": "resume",
    "silence": "stop transmitting",
    "drop_track": "drop the track",
    "shapes": "shape policy",
    "schedule": "schedule",
    "drag_target": "move the target",
    "stop": "end the run",
    "mark": "event",
    "record": "recording samples",
}


def length(metres: float) -> str:
    """To two figures, in the unit that suits it."""
    metres = float(f"{metres:.2g}")
    units = ((1e3, "km"), (1.0, "m"), (1e-2, "cm"), (1e-4, "mm"))
    least, unit = next(((least, unit) for least, unit in units if abs(metres) >= least), (1e-6, "µm"))
    return f"{metres / (1e-3 if unit == 'mm' else least):.3g} {unit}"


def short(name: str, most: int = 14) -> str:
    """The middle gives way, since names often differ only in a final number."""
    name, tail = " ".join(name.split()), most // 3
    return name if len(name) <= most else f"{name[: most - 1 - tail]}…{name[-tail:]}"


def backend(scene: Scene) -> str:
    if scene.info is None:
        return "NO RUN"
    return badge(scene.info.backend, scene.bench.name)


def badge(backend: str, bench: str) -> str:
    return f"{_BACKENDS.get(backend, short(backend))} · {short(bench, 20)}"


def target(scene: Scene) -> str:
    if scene.readings and scene.readings.recent:
        return scene.readings.recent[-1].words()
    track = scene.track
    if track is None or not track.state or not track.covariance:
        return "searching for a target" if track else "nothing sensed yet"
    count = people(scene.targets)
    if len(scene.targets) > 1 or count > 1:
        pets = sum(each.small for each in scene.targets)
        rates = [f"{60 * each.breathing_hz:.0f}" for each in scene.targets if each.breathing_hz]
        words = f"{count} {'person' if count == 1 else 'people'}" + (f" and {pets} too small to count" if pets else "")
        return words + (f"; breathing {' and '.join(rates)} times a minute" if rates else "")
    x, y, vx, vy = track.state
    doing = {"tentative": "a possible target", "coasting": "no echo: predicting the target"}
    if track.standing and track.phase != "tentative":
        doing[track.phase] = "standing" if track.phase == "confirmed" else "standing, with no echo,"
    sigma_m = abs(track.covariance[0] + track.covariance[5]) ** 0.5
    where = f"at ({x:.2f}, {y:.2f}) m ± {length(sigma_m)}, {np.hypot(vx, vy):.1f} m/s"
    if track.breathing_hz:
        where += f", breathing {60 * track.breathing_hz:.0f} times a minute"
    return f"{doing.get(track.phase, 'tracking a target')} {where}"


def state(feed: Feed) -> tuple[Level, str]:
    """The banner: what matters most now."""
    scene = feed.scene
    if isinstance(feed, Playback):
        source = f"{'Replayed recording' if feed.archive.info.replayed else 'Recording'}, {feed.position_s:.1f} s"
    elif scene.info is None:
        if feed.problem:
            return "fault", f"Cannot show this run: {feed.problem}"
        return "idle", f"Waiting for a run at {feed.address}. Start one with: hil run --realtime"
    elif feed.stale:
        return "warning", f"STALE: no data for {feed.quiet_s:.0f} s. Reconnecting to {feed.address}; is the run alive?"
    elif feed.ended:
        return "idle", f"The run ended after {scene.elapsed_s:.1f} s. Waiting for another at {feed.address}"
    else:
        source = f"Live, {scene.elapsed_s:.1f} s"
    activity = scene.health.activity if scene.health else "running"
    if activity == "silenced":
        return "warning", f"{source}: transmitting is stopped"
    if activity == "paused":
        return "warning", f"{source}: sensing is paused; the transmitters are still on"
    if named := short(", ".join(scene.faulty), 24):
        return "fault", f"{source}: FAULT in {named} (see Health); {target(scene)}"
    tracking = isinstance(feed, Live) and scene.track and scene.track.phase == "confirmed"
    return "ok" if tracking else "idle", f"{source}: {target(scene)}"


def _named(control: Control) -> str:
    return f"{_CONTROLS[control.action]} {short(control.choice)}".strip()


def notice(feed: Feed) -> tuple[Level, str]:
    """What became of the latest control."""
    waiting = feed.unconfirmed if isinstance(feed, Live) else []
    for control, age_s in sorted(waiting, key=lambda entry: entry[0].action != "silence"):
        if age_s < CONFIRMATION_S:
            return "idle", f"Sent: {_named(control)}…"
        if control.action == "silence":
            return "fault", "Stop NOT confirmed: end the run with Ctrl-C, or cut the radios' power"
        return "warning", f"Not confirmed: {_named(control)}; the controller does not answer"
    if answer := feed.scene.confirmation:
        if answer.refusal and (feed.confirmation_age_s < 2 * _NOTICE_S or answer.control.action == "silence"):
            return "fault", f"Not done: {_named(answer.control)}: {answer.refusal}"
        if feed.confirmation_age_s < _NOTICE_S:
            return "ok", f"Confirmed: {_named(answer.control)}"
    if isinstance(feed, Live) and not feed.may_command:
        return "idle", "Watching only: the controls need the operator's key"
    if isinstance(feed, Playback) and not feed.archive.complete:
        return "warning", "This recording was cut short"
    return "idle", ""
