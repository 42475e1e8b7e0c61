"""The tracker and the shape policy as the loop uses them: found by name, and checked in what they return."""

from collections.abc import Iterable
from contextlib import suppress
from copy import copy, deepcopy
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from hil.bench import derived
from hil.bench.schema import Bench
from hil.bus.messages import Cue, Prior, Report, TargetList, Track
from hil.errors import InputError
from hil.plugins import POLICY, TRACKER, Plugins
from hil.policy.outlook import REGIMES, Choice, Outlook, ShapePolicy
from hil.policy.several import for_all_tracks
from hil.policy.shapes import make_policy


class BuiltInPolicy:
    """The built-in policy that the bench names."""

    def __init__(self, bench: Bench) -> None:
        settings, arrays = bench.policy, (derived.layout(bench), derived.reaches_m(bench))
        speed_mps = np.array([ap.actuator.speed_mps if ap.actuator else 0.0 for ap in bench.ap])
        confident_rad = np.radians(settings.confident_deg)
        for_one = make_policy(settings.shapes.lower(), *arrays, speed_mps, settings.model, confident_rad)
        self._policy = for_all_tracks(for_one, arrays[0], settings.model)

    def __call__(self, outlook: Outlook) -> Choice:
        return self._policy(outlook)


def checked_choice(policy: ShapePolicy, outlook: Outlook) -> Choice:
    """What the policy chooses, as arrays. It is given a copy, so that it cannot change the planner's own."""
    fields: dict[str, Any] = {name: copy(value) for name, value in vars(outlook).items()}
    fields["tracks"] = deepcopy(outlook.tracks)
    choice = policy(Outlook(**fields))
    with suppress(AttributeError, TypeError, ValueError):
        shapes_m, regime = np.asarray(choice.shapes_m, float), np.asarray(choice.regime, float)
        fits = shapes_m.shape == outlook.shapes_m.shape and regime.shape == outlook.regime.shape
        delay_s = float(getattr(choice, "delay_s", 0.0))
        if fits and np.isfinite(shapes_m).all() and np.isfinite(delay_s) and set(regime) <= set(range(len(REGIMES))):
            return Choice(shapes_m, regime.astype(int), bool(getattr(choice, "weighed", False)), delay_s)
    raise InputError(
        f"the shape policy must give a hil.Choice, with a finite delay, finite shapes of size {outlook.shapes_m.shape} "
        f"and {len(outlook.regime)} regimes from 0 to {len(REGIMES) - 1}"
    )


def open_policy(bench: Bench, plugins: Plugins, name: str) -> ShapePolicy:
    """The policy of this name. A class is first made from the bench, and so starts each run afresh."""
    part = plugins.find(POLICY, name)
    with part.named_in_errors():
        named = replace(bench, policy=replace(bench.policy, shapes=name))
        policy = part.target(named) if isinstance(part.target, type) else part.target
        if not callable(policy):
            raise TypeError("it cannot be called with a hil.Outlook")

    def choose(outlook: Outlook) -> Choice:
        with part.named_in_errors():
            return checked_choice(policy, outlook)

    return choose


def _as_message(value: object, kind: type) -> Any:
    """The value as a subscriber would read it, with arrays turned to tuples. Raises unless the bus can carry it."""
    if not isinstance(value, kind):
        raise TypeError(f"it gave {type(value).__name__} in place of a hil.{kind.__name__}")
    try:
        return msgspec.json.decode(msgspec.json.encode(value, enc_hook=lambda array: array.tolist()), type=kind)
    except msgspec.ValidationError as error:
        raise ValueError(f"its {kind.__name__} has a field that is not finite or of the wrong type: {error}") from None


def _checked_track(value: object) -> Track:
    track: Track = _as_message(value, Track)
    if track.phase in ("confirmed", "coasting") or track.state is not None or track.covariance is not None:
        if (len(track.state or ()), len(track.covariance or ())) != (4, 16):
            raise ValueError("its Track needs a state [x, y, vx, vy] and a covariance of 16 numbers, row by row")
        if np.linalg.eigvalsh(np.reshape(track.covariance or (), (4, 4)))[0] <= 0:
            raise ValueError("its Track's covariance is not positive definite")
    return track


class NamedTracker:
    """The tracker that `twin.tracker` names. It has every method of `hil.Twin`, whichever the tracker leaves out."""

    def __init__(self, bench: Bench, plugins: Plugins) -> None:
        self._part, self._aps, self._number = plugins.find(TRACKER, bench.twin.tracker), len(bench.ap), 0
        self._max_targets = bench.twin.max_targets
        with self._part.named_in_errors():
            self._tracker = self._part.target(bench)
            self._step = self._tracker.step

    def step(self, epoch: int, t_s: float, reports: Iterable[Report]) -> Track:
        with self._part.named_in_errors():
            track: Track = self._step(epoch, t_s, list(reports))
            if not self._part.file:
                return track
            track = _checked_track(track)
        # A tracker that does not count its tracks has had one as soon as it confirms any.
        self._number = max(self._number, track.phase == "confirmed")
        return replace(track, epoch=epoch, number=track.number or int(self._number))

    def target_list(self, primary: Track) -> TargetList | None:
        """What follows the Track that `step` has just given, on a bench of several targets."""
        if self._max_targets == 1:
            return None
        tracks = [primary, *(self._optional("other_tracks") or ())]
        if self._part.file:
            with self._part.named_in_errors():
                tracks = [replace(_checked_track(track), epoch=primary.epoch) for track in tracks]
                if len({track.number for track in tracks}) < len(tracks) or len(tracks) > self._max_targets:
                    raise ValueError(f"it must give at most {self._max_targets} tracks, each with its own number")
        held = tuple(track for track in tracks if track.phase in ("confirmed", "coasting"))
        return TargetList(epoch=primary.epoch, t_s=primary.t_s, tracks=held)

    def cue(self, t_s: float) -> Cue | None:
        cue = self._optional("cue", t_s)
        return None if cue is None else self._checked_cue(cue)

    def other_cues(self, t_s: float) -> tuple[Cue, ...]:
        return tuple(map(self._checked_cue, self._optional("other_cues", t_s) or ()))

    def _checked_cue(self, cue: Cue) -> Cue:
        if self._part.file:
            with self._part.named_in_errors():
                cue = _as_message(cue, Cue)
                if len(cue.bearing_error_rad) not in (0, self._aps):
                    raise ValueError(f"its Cue's bearing_error_rad must be empty, or have {self._aps} values")
        return cue

    def use_prior(self, prior: Prior) -> None:
        self._optional("use_prior", prior)

    def drop(self) -> bool:
        """False if the tracker has no such method."""
        self._optional("drop")
        return hasattr(self._tracker, "drop")

    def _optional(self, method: str, *arguments: object) -> Any:
        with self._part.named_in_errors():
            return getattr(self._tracker, method)(*arguments) if hasattr(self._tracker, method) else None
