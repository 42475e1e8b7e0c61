"""On the wall clock each device has a thread, so that neither holds up the other or the node's heartbeat."""

import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from msgspec.structs import replace

from hil.bus.messages import Command, Level, Numbers, Report, Setup
from hil.devices import Actuator, Clock, DeviceError
from hil.errors import PluginError
from hil.files.error_log import internal_error
from hil.node.node import BoardSide, RadioSide
from hil.node.sensor import RadioFlags, Sensor

_WATCH_S, _MOVING_S, _RETRY_S = 0.25, 0.02, 0.4
"""Between checks on an idle device, on a moving board, and on a device that has failed. Judgements: the second is one
servo pulse period."""


@dataclass(frozen=True)
class RadioView:
    done: Command | None = None
    serial: str = ""
    fault: str = ""
    rx_gain_db: float | None = None
    transmitting: bool = False
    level: Level | None = None
    report: Report | None = None
    dc_calibration_due: bool = False
    dropouts: int = 0


@dataclass(frozen=True)
class BoardView:
    """Times are on the steady clock."""

    done: Command | None = None
    lost: bool = False
    fault: str = ""
    shape_m: Numbers | None = None
    shape_s: tuple[float, float] | None = None
    settles_s: float | None = None
    budget_s: float = 0.0


class DeviceThread(ABC):
    """Keeps one device in step with the latest command. There is no queue: a new command replaces one not yet begun."""

    def __init__(self, name: str, changed: Callable[[], None]) -> None:
        self._command = Command(ap=name, serial=0, setup=Setup())
        self._changed, self._due, self._ending = changed, threading.Event(), False
        self.failure: PluginError | None = None
        """What ended the thread, if it was a plug-in."""
        self.thread = threading.Thread(target=self._run, name=f"{name} {type(self).__name__}", daemon=True)

    def take(self, command: Command) -> None:
        self._command = command
        self._due.set()

    def end(self) -> None:
        """The thread closes its device, and ends."""
        self._ending = True
        self._due.set()

    @abstractmethod
    def _step(self, command: Command) -> float:
        """Gives the time until the next step, unless a command comes first."""

    @abstractmethod
    def _close(self) -> None: ...

    def _run(self) -> None:
        try:
            while not self._ending:
                pause_s = self._step(self._command)
                self._changed()
                if self._due.wait(pause_s):
                    self._due.clear()
        except PluginError as error:
            self.failure = error
        finally:
            try:
                self._close()
            except PluginError as error:
                self.failure = self.failure or error


class RadioThread(DeviceThread):
    def __init__(self, name: str, sensor: Sensor, clock: Clock, changed: Callable[[], None]) -> None:
        super().__init__(name, changed)
        self.views: deque[RadioView] = deque(maxlen=16)
        """What it has done, for the node to take."""
        self._side = RadioSide(sensor, clock)
        self._done: Command | None = None
        self._tried: Command | None = None
        self._flags = RadioFlags()

    def _step(self, command: Command) -> float:
        side, level, report = self._side, None, None
        side.heed_restart(command.setup)
        try:
            if side.serial is None:
                # Connecting is slow, so the command is read again afterwards: it may no longer say to transmit.
                side.serial = side.sensor.connect()
                self._done = None
                return 0.0
            if command is self._done:
                side.sensor.ping()
                if side.sensor.flags() == self._flags:
                    return _WATCH_S
            else:
                # After a reconnection the setup is restored, but a task is never carried out twice.
                again = command is self._tried
                self._done = self._tried = command
                level, report = side.obey(replace(command, task=None) if again else command)
        except DeviceError as error:
            side.fail(str(error))
        except PluginError:
            raise
        except Exception as error:
            side.fail(f"{command.ap}: {internal_error(error)}")
        done = None if side.fault else command
        due, dropouts = self._flags = side.sensor.flags()
        state = side.serial or "", side.fault, side.rx_gain_db, side.transmitting
        self.views.append(RadioView(done, *state, level, report, due, side.overflows + dropouts))
        return _RETRY_S if side.fault else _WATCH_S

    def _close(self) -> None:
        self._side.sensor.close()


class BoardThread(DeviceThread):
    def __init__(self, name: str, actuator: Actuator, changed: Callable[[], None]) -> None:
        super().__init__(name, changed)
        self.view = BoardView()
        self._side = BoardSide(actuator)

    def _step(self, command: Command) -> float:
        side, asked_s = self._side, time.monotonic()
        # As with a radio, the command may be out of date by the time that the board is connected.
        fresh = not side.connected
        try:
            state = side.obey(Setup() if fresh else command.setup)
        except PluginError:
            raise
        except Exception as error:
            state, side.connected, side.fault = None, False, f"{command.ap}: {internal_error(error)}"
        if state is None:
            self.view = BoardView(lost=True, fault=side.fault)
            return _RETRY_S
        if fresh:
            return 0.0
        shape_m, shape_s = None if state.shape_m is None else tuple(state.shape_m.tolist()), None
        if shape_m is not None:
            before = self.view.shape_s if self.view.shape_m == shape_m else None
            shape_s = before[0] if before else time.monotonic(), asked_s
        self.view = BoardView(command, False, side.fault, shape_m, shape_s, state.settles_s, state.budget_s)
        return _WATCH_S if state.settles_s is None else _MOVING_S

    def _close(self) -> None:
        self._side.actuator.close()
