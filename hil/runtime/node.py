"""One access point: its radio and its actuator, obeying the controller's commands."""

import numpy as np

from hil.bus.messages import Command, Level, Listen, Report, Sense, Setup, Status
from hil.devices import Actuator, ActuatorState, Clock, DeviceError, SettingError
from hil.runtime.sensor import Sensor


class Node:
    """A device that fails is reported in the status, and connected afresh at the next command."""

    def __init__(self, name: str, sensor: Sensor, actuator: Actuator | None, clock: Clock) -> None:
        self.name = name
        self._sensor, self._actuator, self._clock = sensor, actuator, clock
        self._serial: str | None = None
        self._actuator_connected = False
        self._radio_fault = self._actuator_fault = ""
        self._rx_gain_db: float | None = None
        self._transmitting = False

    def obey(self, command: Command) -> Status:
        state = self._shape(command.setup)
        level, report = self._radio(command)
        return self._status(state, command.serial, level, report)

    def close(self) -> None:
        self._sensor.close()
        if self._actuator:
            self._actuator.close()

    def _radio(self, command: Command) -> tuple[Level | None, Report | None]:
        task = command.task if command.deadline_s is None or self._clock.now() <= command.deadline_s else None
        try:
            if self._serial is None:
                self._serial = self._sensor.connect()
            self._rx_gain_db = self._sensor.apply(command.setup)
            self._transmitting, self._radio_fault = command.setup.transmit != "off", ""
            level = self._sensor.listen() if isinstance(task, Listen) else None
            return level, self._sensor.sense(task) if isinstance(task, Sense) else None
        except DeviceError as error:
            self._serial, self._transmitting, self._radio_fault = None, False, str(error)
            return None, None

    def _shape(self, setup: Setup) -> ActuatorState | None:
        if self._actuator is None:
            return None
        try:
            if not self._actuator_connected:
                self._actuator.connect()
                self._actuator_connected = True
            state = self._actuator.state()
            self._actuator_fault = ""
            elsewhere = state.shape_m is None or tuple(state.shape_m.tolist()) != setup.shape_m
            if setup.shape_m is not None and state.settles_s is None and elsewhere:
                try:
                    self._actuator.move(np.array(setup.shape_m))
                except SettingError as refusal:
                    self._actuator_fault = str(refusal)
                state = self._actuator.state()
            return state
        except DeviceError as error:
            self._actuator_connected, self._actuator_fault = False, str(error)
            return None

    def _status(
        self, state: ActuatorState | None, answers: int | None, level: Level | None, report: Report | None
    ) -> Status:
        return Status(
            ap=self.name,
            answers=answers,
            radio_serial=self._serial or "",
            radio_fault=self._radio_fault,
            actuator_fault=self._actuator_fault,
            rx_gain_db=self._rx_gain_db,
            transmitting=self._transmitting,
            shape_m=None if state is None or state.shape_m is None else tuple(state.shape_m.tolist()),
            settles_s=None if state is None else state.settles_s,
            duty_budget_s=0.0 if state is None else state.budget_s,
            level=level,
            report=report,
        )
