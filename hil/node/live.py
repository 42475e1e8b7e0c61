"""A node on the wall clock: heartbeats, the controller's time, and silence as soon as the controller is gone."""

import threading
import time
from collections.abc import Callable

from msgspec.structs import replace

from hil.bus.gateway import TAKEN, Ping, Pong, Uplink
from hil.bus.messages import Command, Heartbeat, Setup, Status
from hil.devices import Actuator
from hil.devices.clocks import BusClock
from hil.errors import HilError, PluginError
from hil.node.device_threads import BoardThread, BoardView, DeviceThread, RadioThread, RadioView
from hil.node.node import condition
from hil.node.sensor import Sensor
from hil.node.systemd import notify_alive

HEARTBEAT_S = 0.2
"""A judgement: six fit in a lease, so a few may be lost."""
LEASE_S = 1.25
"""A node transmits for this long after sending the last ping that was answered. A judgement: it trades how soon an
orphaned transmitter stops against riding out a pause in the controller."""
_CLOSING_S = 4.0
"""For the devices to close. It allows a lost radio a few of its timeouts of 1 s."""
_FAILURE_HEARTBEATS = 10
"""A plug-in's failure is sent this often before the node ends. A judgement: enough for a controller that is busy."""
_WRONG_KEY = (
    "the controller is there, but this node's key does not fit its keys; copy node.key from its host again, and give "
    "both hosts bus.keys"
)


class LiveNode:
    """The sensor runs on `clock` and the actuator on a SteadyClock. `say` hears of each change worth a line.

    No device is touched until a controller with the same bench has accepted the node, since another node may be using
    it. From then on the node holds its devices, from one run to the next.
    """

    def __init__(
        self,
        name: str,
        sensor: Sensor,
        actuator: Actuator | None,
        clock: BusClock,
        link: Uplink,
        digest: str,
        say: Callable[[str], None] = lambda text: None,
    ) -> None:
        self._name, self._clock, self._link, self._digest, self._say = name, clock, link, digest, say
        self._radio = RadioThread(name, sensor, clock, link.wake)
        self._board = BoardThread(name, actuator, link.wake) if actuator else None
        self._devices: list[DeviceThread] = [self._radio, *([self._board] if self._board else [])]
        self._radio_view = RadioView()
        self._unsent: RadioView | None = None
        """A task's outcome, until the board too has seen to the command."""
        self._setup = Setup()
        self._command: Command | None = None
        self._answered: int | None = None
        self._run = self._mismatch = self._refusal = ""
        self._lease_s: float | None = None
        self._last_status = Status(ap=name)
        self._failures_sent = 0
        self._has_devices = self._wrong_key = False

    def serve(self, stop: threading.Event) -> None:
        """Until `stop` is set. Once the node has been accepted, the radio is silenced however this ends."""
        beat_s = 0.0
        try:
            while not stop.is_set():
                if beating := time.monotonic() >= beat_s:
                    beat_s = time.monotonic() + HEARTBEAT_S
                    self._link.send(Ping(ap=self._name, sent_s=time.monotonic()))
                    notify_alive()
                self._send_status(beating)
                message = self._link.receive(min(beat_s, self._lease_s or beat_s) - time.monotonic())
                if isinstance(message, Pong):
                    self._renew(message)
                if self._link.wrong_key and not self._wrong_key:
                    self._say(f"{self._name}: {_WRONG_KEY}")
                self._wrong_key = self._link.wrong_key
                if self._lease_s and time.monotonic() >= self._lease_s:
                    self._lease_s = None
                    self._rest()
                    self._say(f"{self._name}: the controller is gone; silent until it returns")
                if isinstance(message, Command) and self._lease_s and not self._failure():
                    self._obey(message)
                if self._failure():
                    self._rest()
                    if self._failures_sent >= _FAILURE_HEARTBEATS or (not self._lease_s and self._run):
                        break
                elif self._has_devices and not all(each.thread.is_alive() or each.failure for each in self._devices):
                    raise HilError(f"{self._name}: a device's thread has failed. Please report the traceback above")
        finally:
            for device in self._devices:
                device.end()
            until_s = time.monotonic() + _CLOSING_S
            for device in self._devices:
                if device.thread.is_alive():
                    device.thread.join(until_s - time.monotonic())
        if failure := self._failure():
            failure.reported = self._failures_sent > 0
            raise failure

    def _failure(self) -> PluginError | None:
        return next((device.failure for device in self._devices if device.failure), None)

    def _renew(self, pong: Pong) -> None:
        now_s = time.monotonic()
        if pong.refusal == TAKEN and self._has_devices:
            raise HilError(f"{self._name}: another node has taken this AP over, so this one lets go of its devices")
        if pong.refusal != self._refusal and pong.refusal:
            self._say(f"{self._name}: refused: {pong.refusal}")
        self._refusal = pong.refusal
        if pong.refusal or not 0 <= now_s - pong.sent_s < LEASE_S:
            return
        if pong.run != self._run:
            self._run, self._answered, self._unsent = pong.run, None, None
            self._clock.forget()
            self._rest()
        self._clock.compare(pong.sent_s, pong.controller_s, now_s)
        mismatch = f"{self._name}: its node has another bench than the controller; give both the same file and --set"
        self._mismatch = "" if pong.bench == self._digest else mismatch
        if not (self._has_devices or self._mismatch):
            self._has_devices = True
            for device in self._devices:
                device.thread.start()
        if self._lease_s is None:
            ahead_s = -self._clock.host_ahead_s()
            self._say(
                f"{self._name}: joined the controller, whose clock is {1e3 * ahead_s:+.1f} ms from this host's, "
                f"within {1e3 * self._clock.error_s:.1f} ms"
            )
        self._lease_s = pong.sent_s + LEASE_S

    def _obey(self, command: Command) -> None:
        self._command = replace(command, setup=Setup(), task=None) if self._mismatch else command
        self._setup = self._command.setup
        for device in self._devices:
            device.take(self._command)

    def _rest(self) -> None:
        """Stop transmitting, and start no move."""
        self._command = None
        for device in self._devices:
            device.take(Command(ap=self._name, serial=0, setup=replace(self._setup, transmit="off", shape_m=None)))

    def _send_status(self, beating: bool) -> None:
        """A status goes out with each heartbeat, and at once when something has changed."""
        while self._radio.views:
            self._radio_view = self._radio.views.popleft()
            if self._radio_view.level or self._radio_view.report:
                self._unsent = self._radio_view
        radio, board, command = self._radio_view, self._board.view if self._board else BoardView(), self._command
        board_done = self._board is None or board.done is command or board.lost
        if command and (not self._has_devices or ((radio.done is command or radio.fault) and board_done)):
            self._answered = command.serial
        outcome = RadioView()
        if self._unsent and (board_done or self._unsent.done is not command):
            outcome, self._unsent = self._unsent, None
        offset_s, last = self._clock.offset_s, self._last_status
        failure = str(self._failure() or "")
        status = Status(
            ap=self._name,
            answers=self._answered,
            radio_serial=radio.serial,
            radio_fault=failure or self._mismatch or radio.fault,
            plugin_error=failure,
            actuator_fault=board.fault,
            rx_gain_db=radio.rx_gain_db,
            transmitting=radio.transmitting,
            shape_m=board.shape_m,
            settles_s=None if board.settles_s is None else board.settles_s + offset_s,
            duty_budget_s=board.budget_s,
            level=outcome.level,
            report=outcome.report,
            vigil=Heartbeat(
                command is None,
                board.shape_s and (board.shape_s[0] + offset_s, board.shape_s[1] + offset_s),
                radio.dc_calibration_due,
                radio.dropouts,
            ),
        )
        for fault, before in ((status.radio_fault, last.radio_fault), (status.actuator_fault, last.actuator_fault)):
            if fault != before:
                self._say(fault or f"{self._name}: the device is back")
        news = outcome.done or status.answers != last.answers or condition(status) != condition(last)
        if self._lease_s and (beating or news):
            self._link.send(status)
            self._failures_sent += bool(failure)
        self._last_status = status
