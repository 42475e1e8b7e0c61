"""What the core asks of a radio, an actuator board and a clock.

Building a device touches nothing. `connect` is a step of its own, and may be repeated after a fault.
"""

import math
from dataclasses import dataclass
from typing import Literal, Protocol

from hil.arrays import Complexes, Floats
from hil.errors import HilError


class DeviceError(HilError):
    """A device failed or went away. Its state is unknown until `connect` succeeds again."""


class SettingError(DeviceError):
    """A device refused a request, and nothing changed. Reconnecting will not help."""


class SamplesLost(DeviceError):
    """A receiver overflowed, so its capture is dropped or its stream has ended. The radio is sound, and may go on."""


class Clock(Protocol):
    """Unix seconds on the wall-clock backends; seconds from zero in simulation."""

    def now(self) -> float: ...

    def sleep_until(self, t_s: float) -> None: ...


@dataclass(frozen=True)
class RadioInfo:
    """A radio's identity and its own limits, each as (lowest, highest)."""

    model: str
    serial: str
    channels: int
    tuning_hz: tuple[float, float]
    sample_rate_hz: tuple[float, float]


@dataclass(frozen=True)
class RadioLimits:
    """What any radio of one kind can do. A driver offers it as its attribute `limits`.

    A bench is checked against it before any radio is opened. Ranges are (lowest, highest), and what is left out is
    not checked.
    """

    model: str = "this radio"
    """As a message should name it, such as "an AD9361"."""
    channels: float = math.inf
    """The most coherent channels that one radio has."""
    tuning_hz: tuple[float, float] = (0, math.inf)
    sample_rate_hz: tuple[float, float] = (0, math.inf)
    tx_gain_db: tuple[float, float] = (-math.inf, math.inf)
    """Counted from the radio's maximum, which is 0 dB."""
    rx_gain_db: tuple[float, float] = (-math.inf, math.inf)
    usb_samples_per_s: float = math.inf
    """For a radio that sends each capture over USB after taking it: how fast, over all channels."""
    uri_example: str = ""
    """An address to show to a user who gave none. If it is empty, the radio needs no `uri`."""
    stock_tuning_hz: tuple[float, float] = (0, math.inf)
    """The part of `tuning_hz` that it reaches as shipped."""
    upgrade: str = "changing its firmware"
    """What gives a radio as shipped its whole tuning range and all its channels."""
    channels_per_oscillator: float = math.inf
    """If a radio has several oscillators, the phase between their groups of channels is new after each tuning."""
    duplex: bool = False
    """Whether one radio can serve a Tx AP and an Rx AP. Its driver is then made once, with the Rx AP. It must stream,
    and allow `transmit`, `silence` and `ping` between two blocks of its stream."""


@dataclass(frozen=True)
class Capture:
    """Contiguous samples, (channels, n) complex64, in which I and Q each clip at 1."""

    samples: Complexes
    start_s: float
    """When the first sample was taken, on the injected clock."""


class Radio(Protocol):
    """One software-defined radio with coherent channels. A driver is called as `driver(bench, ap, clock)` to make one.

    Making it touches nothing, and raises InputError for a setting that it cannot use. Each method is called from one
    thread at a time, and must not wait for ever. It raises SettingError to refuse a request and DeviceError for a
    fault, each with a message that begins with the AP's name. After a fault the node calls `connect` again; any other
    error ends the run.

    A driver may have an attribute `limits`, a `RadioLimits`. When a node has crashed, its radio is silenced through a
    new object, by `connect` and `close`, or by `force_silence()` if it has such a quicker way.
    `hil.testing.check_radio` tests all of this.

    Three more things are optional. `attributes()` gives a dict of texts for `hil check --report`. A receiver that must
    calibrate itself in silence sets `dc_calibration_due`, and its `calibrate_dc()` is then called while no AP sends.
    A transmitter that the host has to feed counts the gaps in its signal in `underruns`.

    A receiver streams without gaps if its class also has these two methods. Without them it takes one `capture` for
    each epoch.

    - `read_stream(samples)` gives the next `Capture` of an endless stream, and starts the stream if none runs. It
      should hold about `samples` samples. Each block begins with the sample after the last block's, and its `start_s`
      is the first block's plus the samples since then over the sample rate. If samples were lost, it raises
      SamplesLost, and the next call starts a new stream.
    - `end_stream()` ends the stream, and is safe to repeat. The node calls it before it uses any other method.
    """

    def connect(self) -> RadioInfo:
        """Open the radio and leave it silent."""

    def tune(self, frequency_hz: float, sample_rate_hz: float, channels: int) -> None:
        """Set the frequency and the rate, and use the first `channels` channels. Phases are random afterwards."""

    def trim(self, error_ppm: float) -> None:
        """Cancel a crystal that runs `error_ppm` faster than the radio's own calibration, the one it boots with.

        Trims replace each other, across connections and processes too: `connect` and `close` return a real radio
        to a trim of 0. Phases may change. Only the carrier has to follow: receivers measure the sample clock's error.
        """

    def set_rx_gain(self, gain_db: float) -> float:
        """Set every channel to the nearest gain that the radio has, and return that gain."""

    def transmit(self, waveform: Complexes, gain_db: float) -> None:
        """Repeat (channels, n) samples, of magnitude 1 at most, until replaced or silenced.

        `gain_db` counts from the radio's maximum, so it is 0 at most.
        """

    def capture(self, samples: int) -> Capture:
        """Take samples that all postdate this call. Raises SamplesLost rather than give any with a gap in them."""

    def ping(self) -> None:
        """Raise DeviceError unless the radio still answers."""

    def silence(self) -> None:
        """Stop radiating. Safe to repeat."""

    def close(self) -> None:
        """Silence the radio if it can be reached, and let go of it. Never raises."""


@dataclass(frozen=True)
class ActuatorLimits:
    """What any board of one kind can do. A driver offers it as its attribute `limits`."""

    channels: float = math.inf
    """The most elements that one board moves."""
    needs_port: bool = False
    """Whether the bench must give `actuator.port`."""


@dataclass(frozen=True)
class ActuatorInfo:
    """A board's identity, and whether the positions that it reports are commanded, counted in steps or measured."""

    model: str
    board_id: int | None
    position_is: Literal["commanded", "counted", "measured"]


@dataclass(frozen=True)
class ActuatorState:
    """Where an array's elements are, and how much more they may move."""

    shape_m: Floats | None
    """Displacements in place, (elements,). None while moving or settling, before the first move and after a fault."""
    settles_s: float | None
    """When the move under way should have settled, on the injected clock. None if there is none."""
    budget_s: float
    """Seconds of motion that the duty budget allows now."""


class Actuator(Protocol):
    """The board that moves one array's elements. A driver is called as `driver(bench, ap, clock)` to make one.

    Its settings are in `ap.actuator`, and its errors follow the same rules as a `Radio`'s. A driver may have an
    attribute `limits`, an `ActuatorLimits`. `hil.testing.check_actuator` tests it.
    """

    def connect(self) -> ActuatorInfo:
        """Open the board and identify it. Nothing moves."""

    def move(self, shape_m: Floats) -> None:
        """Start towards (elements,) displacements from flat, and return at once.

        Raises SettingError for a shape beyond the travel, a move beyond the duty budget, or one during another.
        """

    def state(self) -> ActuatorState:
        """Check on the board and carry a move forward. Call it every 50 ms or so during a move."""

    def close(self) -> None:
        """Let go of the board. Never raises."""
