"""One access point: its radio and its actuator, obeying the controller's commands.

A device that fails is reported in the status, and connected afresh at the next command.
"""

import numpy as np

from hil.bus.messages import Command, Level, Listen, Numbers, Report, Sense, Setup, Status
from hil.devices import Actuator, ActuatorState, Clock, DeviceError, SamplesLost, SettingError
from hil.node.sensor import Sensor

_MOST_LOST_IN_A_ROW = 3
"""Captures that may overflow one after another before that is a fault. A judgement: a busy host spoils one or two."""


class RadioSide:
    def __init__(self, sensor: Sensor, clock: Clock) -> None:
        self.sensor, self._clock = sensor, clock
        self.serial: str | None = None
        """None until it is connected."""
        self.fault = ""
        self.rx_gain_db: float | None = None
        self.transmitting = False
        self.overflows = self._lost_in_a_row = self._restarts = 0

    def heed_restart(self, setup: Setup) -> None:
        """Take the radio as not connected, if the controller has found that it sends nothing."""
        if setup.restarts != self._restarts and self.transmitting and setup.transmit != "off":
            self.serial = None
        self._restarts = setup.restarts

    def obey(self, command: Command) -> tuple[Level | None, Report | None]:
        self.heed_restart(command.setup)
        try:
            if self.serial is None:
                self.serial = self.sensor.connect()
            self.rx_gain_db = self.sensor.apply(command.setup)
            self.transmitting, self.fault = command.setup.transmit != "off", ""
            task = command.task if command.deadline_s is None or self._clock.now() <= command.deadline_s else None
            return (None, None) if task is None else self._carry_out(task)
        except DeviceError as error:
            self.fail(str(error))
            return None, None

    def _carry_out(self, task: Listen | Sense) -> tuple[Level | None, Report | None]:
        try:
            if isinstance(task, Listen) and task.calibrate_dc:
                self.sensor.calibrate_dc()
            outcome = (self.sensor.listen(), None) if isinstance(task, Listen) else (None, self.sensor.sense(task))
        except SamplesLost:
            self.overflows += 1
            self._lost_in_a_row += 1
            if self._lost_in_a_row > _MOST_LOST_IN_A_ROW:
                raise
            return None, None
        self._lost_in_a_row = 0
        return outcome

    def fail(self, fault: str) -> None:
        self.serial, self.transmitting, self.fault = None, False, fault


class BoardSide:
    def __init__(self, actuator: Actuator) -> None:
        self.actuator = actuator
        self.connected = False
        self.fault = ""
        self._refused: Numbers | None = None

    def obey(self, setup: Setup) -> ActuatorState | None:
        """Check on the board, and start towards the wanted shape unless a move is under way. None after a fault."""
        try:
            if not self.connected:
                self.actuator.connect()
                self.connected = True
            state, refused, self._refused = self.actuator.state(), self._refused, None
            elsewhere = state.shape_m is None or tuple(state.shape_m.tolist()) != setup.shape_m
            if setup.shape_m is not None and state.settles_s is None and elsewhere:
                try:
                    self.actuator.move(np.array(setup.shape_m))
                except SettingError as refusal:
                    # The first message stands, or each new figure for the duty budget would be a new fault.
                    self.fault, self._refused = self.fault if refused == setup.shape_m else str(refusal), setup.shape_m
                state = self.actuator.state()
            if self._refused is None:
                self.fault = ""
            return state
        except DeviceError as error:
            self.connected, self.fault, self._refused = False, str(error), None
            return None


class Node:
    """Both sides in one thread, acting only when told to: a node in virtual time."""

    def __init__(self, name: str, sensor: Sensor, actuator: Actuator | None, clock: Clock) -> None:
        self.name = name
        self._radio, self._board = RadioSide(sensor, clock), BoardSide(actuator) if actuator else None

    def obey(self, command: Command) -> Status:
        radio, board = self._radio, self._board
        state = board.obey(command.setup) if board else None
        level, report = radio.obey(command)
        return Status(
            ap=self.name,
            answers=command.serial,
            radio_serial=radio.serial or "",
            radio_fault=radio.fault,
            actuator_fault=board.fault if board else "",
            rx_gain_db=radio.rx_gain_db,
            transmitting=radio.transmitting,
            shape_m=None if state is None or state.shape_m is None else tuple(state.shape_m.tolist()),
            settles_s=None if state is None else state.settles_s,
            duty_budget_s=0.0 if state is None else state.budget_s,
            level=level,
            report=report,
        )

    def close(self) -> None:
        self._radio.sensor.close()
        if self._board:
            self._board.actuator.close()


def condition(status: Status) -> tuple[object, ...]:
    """The fields whose change is sent and published at once, without waiting for a heartbeat."""
    moving = status.settles_s is not None
    return status.radio_fault, status.actuator_fault, status.transmitting, status.shape_m, moving
