"""What every virtual capture system does: it streams the world's targets in a frame and on a clock of its own."""

import cmath
import math
import select
import socket
import threading
from collections.abc import Callable, Sequence
from typing import Self

from hil.arrays import Floats
from hil.bench.schema import TruthStream
from hil.errors import HilError

_RATE_HZ = 60.0
"""Half of a common camera's, to spare the emulator's time."""
_HEIGHT_M = 1.3
"""Of a marker on the chest."""
_CLOCK_AHEAD_S = 5000.0
"""Its stamps count from some time of its own, as a real system's do."""
Positions = list[tuple[float, float, float] | None]


def _along_axes(x_m: float, y_m: float, up: str) -> tuple[float, float, float]:
    """A right-handed frame with this axis upwards, in which x_m and y_m are the floor as seen from above."""
    sign = -1 if up.startswith("-") else 1
    height_m, y_m = sign * _HEIGHT_M, sign * y_m
    return {"z": (x_m, y_m, height_m), "y": (x_m, height_m, -y_m), "x": (height_m, x_m, y_m)}[up[-1]]


class VirtualCapture:
    """Serves within a `with` block, at `address`. Its own frame is the one that `settings` undoes."""

    kind, usual_up = socket.SOCK_DGRAM, "y"

    def __init__(
        self,
        settings: TruthStream,
        truths: Callable[[float], Sequence[Floats | None]],
        now: Callable[[], float],
        port: int = 0,
    ) -> None:
        self._settings, self._truths, self._now, self._port = settings, truths, now, port
        count = len(truths(0.0))
        self.names = [*settings.bodies, *(f"target{n + 1}" for n in range(len(settings.bodies), count))][:count]
        """Of the rigid bodies that are defined, which are the first targets."""
        self._stalled_until_s = -math.inf
        self._ending = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="capture", daemon=True)

    def __enter__(self) -> Self:
        self._socket = socket.socket(socket.AF_INET, self.kind)
        try:
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, self.kind == socket.SOCK_STREAM)
            self._socket.bind(("127.0.0.1", self._port))
            if self.kind == socket.SOCK_STREAM:
                self._socket.listen()
        except OSError as error:
            self._socket.close()
            raise HilError(f"cannot serve port {self._port}: {error.strerror}; change truth.address") from None
        self.address = f"127.0.0.1:{self._socket.getsockname()[1]}"
        self._sockets = [self._socket]
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ending.set()
        self._thread.join()
        for each in self._sockets:
            each.close()

    def stall(self, seconds: float | None) -> None:
        """Send no frames for so long, or with None until it is called again."""
        self._stalled_until_s = self._now() + (math.inf if seconds is None else seconds)

    def _serve(self) -> None:
        frame = 0
        while not self._ending.is_set():
            for ready in select.select(self._sockets, [], [], max(frame / _RATE_HZ - self._now(), 0))[0]:
                self._answer(ready)
            if (now_s := self._now()) >= frame / _RATE_HZ:
                frame = int(now_s * _RATE_HZ) + 1
                if now_s >= self._stalled_until_s:
                    exposed_s = max(now_s - self._settings.latency_s, 0.0)
                    self._stream(frame, _CLOCK_AHEAD_S + exposed_s, self._positions_m(exposed_s))

    def _positions_m(self, t_s: float) -> Positions:
        settings, positions_m = self._settings, Positions()
        for state in self._truths(t_s):
            if state is None:
                positions_m.append(None)
                continue
            at_m = complex(*state[:2]) - complex(*settings.translation_m)
            at_m *= cmath.exp(-1j * math.radians(settings.rotation_deg))
            positions_m.append(_along_axes(at_m.real, at_m.imag, settings.up or self.usual_up))
        return positions_m

    def _answer(self, ready: socket.socket) -> None:
        raise NotImplementedError

    def _stream(self, frame: int, stamp_s: float, positions_m: Positions) -> None:
        raise NotImplementedError
