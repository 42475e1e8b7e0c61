"""The stream that `[truth]` names: read in a thread, and put on the run's clock and into its frame."""

import math
import threading
from collections import deque
from typing import Self

import numpy as np

from hil.bench.schema import TruthStream
from hil.bus.messages import Body, DeviceHealth, GroundTruth
from hil.devices import Clock
from hil.devices.mocap import Frame, MotionCapture
from hil.errors import HilError
from hil.evaluation.truth.live import LiveScorer
from hil.evaluation.truth.walks import UP_AXES
from hil.files.text import folded

NAME = "truth"
"""Of its entry in Health."""
_STEP_S = 0.018
"""Frames are passed on at least this far apart, which is 50 a second at most. A walker is then within 0.3 mm of the
straight line between two."""
_STALL_S, _RETRY_S = 1.0, 1.0
"""Without a frame for the first, the stream has stalled; it is then opened again after the second. Judgements."""
_DRIFT = 1e-4
"""The most by which two computers' clocks run apart: twice the tolerance of a common crystal."""
_MOST_WAITING = 500
"""Frames, ten seconds' worth. The loop takes them many times a second, but start-up takes none."""
_FURTHEST_M = 1e6
"""A position beyond this is no measurement."""
_FAR_OFF = (
    "the track keeps far from the stream of the truth; check truth.up and truth.bodies, and set truth.rotation_deg "
    "and truth.translation_m, which `hil score RUN --align rigid` finds from a run without them"
)


def missing_bodies(settings: TruthStream, names: list[str]) -> str:
    """In words, given the names that the stream has. Empty if none is missing."""
    if not names:
        return "the stream of the truth has no rigid body; define one in the capture system"
    if missing := [name for name in settings.bodies if folded(name) not in set(map(folded, names))]:
        return f"the stream lacks {', '.join(missing)}; set truth.bodies to some of {', '.join(map(repr, names[:20]))}"
    return ""


class TruthFeed:
    """Runs within a `with` block."""

    def __init__(self, settings: TruthStream, stream: MotionCapture, clock: Clock) -> None:
        self._settings, self._stream, self._clock = settings, stream, clock
        self._to_floor = np.array(UP_AXES[settings.up or stream.up]) * np.exp(1j * np.radians(settings.rotation_deg))
        self.scorer = LiveScorer()
        self._wanted = {folded(name) for name in settings.bodies}
        self._waiting: deque[GroundTruth] = deque(maxlen=_MOST_WAITING)
        self._trouble = self._missing = ""
        self._stamp_s, self._offset_s, self._passed_s = math.inf, 0.0, -math.inf
        self._ending = threading.Event()
        self._thread = threading.Thread(target=self._follow, name="truth", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ending.set()
        self._thread.join(2 * _STALL_S)  # A look-up of the host's name cannot be broken off.

    def take(self) -> list[GroundTruth]:
        """The frames since the last call, which `scorer` is given too."""
        frames = [self._waiting.popleft() for _ in range(len(self._waiting))]
        for frame in frames:
            self.scorer.add(frame)
        return frames

    def health(self) -> tuple[DeviceHealth, ...]:
        troubles = self._trouble, self._missing, _FAR_OFF * self.scorer.far_off, *self.scorer.warnings()
        warnings = tuple(DeviceHealth(NAME, "warning", words) for words in troubles if words)
        return warnings or (DeviceHealth(NAME, "ok", "streaming"),)

    def _follow(self) -> None:
        settings, streamed = self._settings, False
        name = f"the {settings.stream} stream of the truth at {settings.address}"
        while not self._ending.is_set():
            try:
                self._missing = missing_bodies(settings, self._stream.connect())
                heard_s = self._clock.now()
                while not self._ending.is_set():
                    frames, now_s = self._stream.read(), self._clock.now()
                    if frames:
                        self._pass_on(frames, now_s)
                        if self._missing and not missing_bodies(settings, list(frames[-1].positions_m)):
                            self._missing = ""  # The bodies have been defined since.
                        heard_s, streamed, self._trouble = now_s, True, ""
                    elif now_s - heard_s > _STALL_S:
                        raise HilError("it sends no frames")
            except HilError as error:
                problem = "has stalled" if streamed else f"gives nothing ({error})"
                self._trouble = (
                    f"{name} {problem}, so the run goes on unscored; check that the capture system is streaming, and "
                    "truth.address" + (" and truth.multicast" if settings.stream == "natnet" else "")
                )
            finally:
                self._stream.close()
            self._ending.wait(_RETRY_S)

    def _pass_on(self, frames: list[Frame], now_s: float) -> None:
        """The frame that came the soonest after its stamp sets the offset between the two clocks."""
        stamp_s = frames[-1].stamp_s
        step_s, lag_s = stamp_s - self._stamp_s, now_s - stamp_s
        steady = step_s > 0 and lag_s < self._offset_s + _STALL_S
        self._stamp_s, self._offset_s = stamp_s, min(lag_s, self._offset_s + _DRIFT * step_s) if steady else lag_s
        for frame in frames:
            t_s = frame.stamp_s + self._offset_s - self._settings.latency_s
            if self._passed_s + _STEP_S <= t_s <= now_s + _STEP_S:
                self._passed_s = t_s
                self._waiting.append(GroundTruth(t_s=t_s, bodies=self._bodies(frame)))

    def _bodies(self, frame: Frame) -> tuple[Body, ...]:
        bodies = []
        for name, position_m in frame.positions_m.items():
            measured = any(position_m) and all(abs(each) < _FURTHEST_M for each in position_m)
            if measured and (not self._wanted or folded(name) in self._wanted):
                at_m = complex(self._to_floor @ position_m) + complex(*self._settings.translation_m)
                bodies.append(Body(name, (round(at_m.real, 5), round(at_m.imag, 5))))
        return tuple(bodies)
