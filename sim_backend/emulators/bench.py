"""A whole bench on loopback: a virtual radio for each AP and user, and a board for each actuator, in one world."""

import re
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Self

import numpy as np
from msgspec.structs import replace

from hil.bench import derived
from hil.bench.schema import Ap, Bench, TruthStream
from hil.bench.sharing import on_its_radio
from hil.bench.users import user_radios
from hil.devices.clocks import WallClock
from hil.errors import InputError
from sim_backend.devices.radio import SimRadio
from sim_backend.emulators.boards import emulate_board
from sim_backend.emulators.boards.cable import EmulatedBoard
from sim_backend.emulators.front_end import Duplex
from sim_backend.emulators.mocap import CAPTURE_SYSTEMS
from sim_backend.emulators.mocap.capture import VirtualCapture
from sim_backend.emulators.pluto import VirtualPluto
from sim_backend.emulators.server import VirtualRadio
from sim_backend.emulators.soapy.build import DRIVER
from sim_backend.emulators.soapy.models import MODELS
from sim_backend.emulators.soapy.radio import VirtualSoapy
from sim_backend.world.users import WorldWithUsers

_IIO_PORT = 30431
"""The port of libiio's daemon, iiod, which a uri without one means."""


class _Stopwatch:
    """The world counts from its own start, as a float of Unix seconds resolves only half a sample."""

    def __init__(self) -> None:
        self._clock = WallClock()
        self.origin_s = self._clock.now()

    def now(self) -> float:
        return self._clock.now() - self.origin_s

    def sleep_until(self, t_s: float) -> None:
        time.sleep(max(0.0, t_s - self.now()))


def _is_real_port(path: Path) -> bool:
    """In /dev, or someone's own link to a port. A link to a pty is an earlier emulation's."""
    linked = path.is_symlink() and not path.readlink().is_relative_to("/dev/pts")
    return linked or path.parent.resolve().is_relative_to("/dev")


class Emulation:
    """Serves within a `with` block. `bench` then names its devices, and `world` is at time 0 at Unix time `origin_s`.

    With `as_named`, it takes the loopback ports and the paths outside /dev that the bench names, and picks the rest.
    """

    def __init__(self, bench: Bench, seed: int, as_named: bool = True) -> None:
        self.bench, self.world, self.clock = bench, WorldWithUsers(bench, seed), _Stopwatch()
        self.origin_s = self.clock.origin_s
        self.radios: dict[str, VirtualRadio] = {}
        self.boards: dict[str, EmulatedBoard] = {}
        self.capture: VirtualCapture | None = None
        self._as_named = as_named
        self._running = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as running:
            folder = Path(running.enter_context(tempfile.TemporaryDirectory(prefix="hil-boards-")))
            aps = [self._serve(ap, folder / f"board{index}", running) for index, ap in enumerate(self.bench.ap)]
            users = [
                replace(user, uri=self._serve(radio, folder, running).uri)
                for user, radio in zip(self.bench.user, user_radios(self.bench), strict=True)
            ]
            truth = self.bench.truth and self._serve_truth(self.bench.truth, running)
            self.bench = replace(self.bench, ap=tuple(aps), user=tuple(users), truth=truth)
            self._running = running.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._running.close()

    @property
    def soapy_module(self) -> Path | None:
        """What a SoapySDR client must load to reach these radios, if any is of that kind."""
        return next((radio.module for radio in self.radios.values() if isinstance(radio, VirtualSoapy)), None)

    def drag(self, x_m: float, y_m: float, t_s: float | None = None) -> None:
        """Send the target to a point in the area, from `t_s` on the world's clock or from now."""
        goal_m = np.clip([x_m, y_m], *derived.area_m(self.bench))
        self.world.drag(self.clock.now() if t_s is None else t_s, goal_m)

    def _serve_truth(self, settings: TruthStream, running: ExitStack) -> TruthStream:
        named = re.fullmatch(r"(?:127\.0\.0\.1|localhost):(\d{1,5})", settings.address) if self._as_named else None
        port = min(int(named[1]), 65535) if named else 0
        self.capture = CAPTURE_SYSTEMS[settings.stream](settings, self.world.truths, self.clock.now, port)
        return replace(settings, address=running.enter_context(self.capture).address, multicast=False)

    def _radio(self, aps: tuple[Ap, ...]) -> VirtualRadio:
        """The one radio that serves these APs."""
        ap, sides = aps[0], [SimRadio(self.world, each.name, self.clock) for each in aps]
        front_end, serial = Duplex(*sides) if len(sides) > 1 else sides[0], ap.serial or f"sim-{ap.name}"
        uri, now = ap.uri or "" if self._as_named else "", self.clock.now
        if ap.driver == "soapy":
            named = re.fullmatch(rf"driver={DRIVER}, ?port=(\d{{1,5}})(,.*)?", uri)
            port = int(named[1]) if named else 0
            kinds = re.findall(r"\b(?:driver|model) *= *(\w+)", (ap.uri or "").lower())
            kind, channels = next((kind for kind in kinds if kind in MODELS), "uhd"), max(ap.channels, 2)
            return VirtualSoapy(front_end, kind=kind, channels=channels, serial=serial, port=port, now=now)
        named = re.fullmatch(r"ip:(?:127\.0\.0\.1|localhost)(?::(\d{1,5}))?", uri)
        port, fmcomms = int(named[1] or _IIO_PORT) if named else 0, ap.driver == "fmcomms5"
        channels = 4 if fmcomms else max(each.channels for each in aps)
        return VirtualPluto(front_end, channels=channels, fmcomms=fmcomms, serial=serial, port=port, now=now)

    def _serve(self, ap: Ap, link: Path, running: ExitStack) -> Ap:
        if ap.name not in self.radios:
            aps = on_its_radio(self.bench, ap)
            self.radios |= dict.fromkeys((each.name for each in aps), running.enter_context(self._radio(aps)))
        radio = self.radios[ap.name]
        rods = self.world.stations[ap.name].rods
        if not (ap.actuator and rods):
            return replace(ap, uri=radio.uri)
        if self._as_named and ap.actuator.port:
            path = Path(ap.actuator.port).absolute()
            link = link if _is_real_port(path) else path
        dwell_s = ap.switch.dwell_s if ap.switch else None
        board = emulate_board(ap.actuator, rods, self.clock, link=link, dwell_s=dwell_s)
        try:
            self.boards[ap.name] = running.enter_context(board)
        except OSError as error:
            raise InputError(
                f"{ap.name}: cannot make the port {link}: {error.strerror}; change actuator.port"
            ) from None
        return replace(ap, uri=radio.uri, actuator=replace(ap.actuator, port=board.port))
