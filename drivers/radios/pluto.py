"""The Radio protocol on ADALM-Plutos and FMComms2/3/5 boards, through pyadi-iio. Importing this needs no libiio.

The driver avoids these traps of libiio and the AD9361:

- After a timeout, each answer belongs to the previous question, so a connection is discarded at its first error.
- A timeout looks like a broken pipe, and pyadi-iio calls every failure to connect "No device found". The driver opens
  the context itself, and turns each errno into a cause and a remedy.
- Collecting a context before its buffers crashes Python, so one thread owns both and frees the buffers first.
- Closing pyadi-iio's object leaves a cyclic buffer on the air, so the radio is silenced first. A killed process closes
  nothing; `silence_radio` does that from another.
- With no buffer the DAC plays its tone generators, and an idle oscillator leaks, on receivers too. Silencing zeroes the
  generators and powers the oscillator down.
- Rx gain is dropped under AGC, and a misspelt property is accepted, so each setting is read back.
- Frequencies must be `int`, and Tx samples are cast to int16 unchecked, so they are rounded, checked and scaled.
- An open buffer keeps its size, and a cyclic one takes no second waveform, so each use makes a new one.
- `adi.ad9361` opens a one-channel radio and fails later, so the channels are counted on connecting.
- The radio gets only half of libiio's timeout, which is therefore lengthened to suit each capture.
- As it boots, the chip answers most changes of setting with a calibration burst at nearly full power. That mode is off
  while the driver holds the radio, and a transmitter is calibrated once, when it first transmits.
- The receiver's DC offset is calibrated only at boot, at 2.4 GHz, so tuning calibrates it again.
- The receiver's quadrature error is corrected only by tracking, which moves its phases. Tuning lets it track briefly.
- A crystal correction stored in the radio is applied to an external reference too, so a shared clock overrides it.
- The number of kernel buffers outlives the connection, so it is put back on leaving.
- Another program may leave the chip asleep, the Rx oscillator off, or the FPGA dividing the rate by eight.
- `usb:` addresses and device ids change, a context's uri loses its port, and `adi.tddn` shares state between radios. So
  devices are found by name, the driver keeps its own uri, and `adi.tddn` is not used.

A setting gives up after `timeout_s`, opening after 0.3 s more, and a calibration or the rate's filter after 2 s more. A
capture also gets its own length and the time of its bytes on a slow USB link. After any DeviceError but a SettingError
or SamplesLost, connect again, and then tune, trim, set the gain and transmit.
"""

import contextlib
import logging
import math
import weakref
from dataclasses import dataclass, replace

from drivers.radios import ad9361, iio_samples, requests
from drivers.radios.iio_link import Link
from drivers.radios.libiio import check_uri
from drivers.radios.requests import DEFAULT_TIMEOUT_S
from drivers.radios.software_trim import SoftwareTrim
from hil.arrays import Complexes
from hil.devices import Capture, Clock, DeviceError, RadioInfo, RadioLimits, SamplesLost, SettingError
from hil.errors import InputError

LIMITS = RadioLimits(
    model="an AD9361",
    channels=2,
    tuning_hz=(70e6, 6e9),
    sample_rate_hz=(ad9361.SLOWEST_RATE_HZ, 61.44e6),
    tx_gain_db=(ad9361.LEAST_TX_GAIN_DB, 0),
    rx_gain_db=(ad9361.LEAST_TX_GAIN_DB, 73),
    usb_samples_per_s=3.5e6,
    uri_example="ip:192.168.2.1",
    stock_tuning_hz=(325e6, 3.8e9),
    upgrade="`hil firmware pluto`",
    duplex=True,
)
"""The ranges are the AD9361's, and the stock range is that of the AD9363 which a Pluto is shipped as. An Rx gain below
the chip's least is raised to it, so only the top of that range matters. The USB rate is the 14 MB/s that misko/spf
measured from a Pluto."""
FMCOMMS5_LIMITS = replace(
    LIMITS,
    model="an FMComms5",
    channels=4,
    channels_per_oscillator=2,
    duplex=False,
    usb_samples_per_s=math.inf,
    uri_example="ip:analog.local",
    stock_tuning_hz=LIMITS.tuning_hz,
)
"""Two AD9361s, on a carrier board with gigabit Ethernet."""

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Tuning:
    frequency_hz: int
    rate_hz: int
    channels: int


class Pluto:
    """One radio, for one thread at a time.

    A radio that is silent for `timeout_s`, beyond the time that its samples take, counts as lost. Dropping the
    object, or leaving the interpreter, closes it. `shared_clock` says that it runs from an external reference.
    """

    limits = LIMITS

    def __init__(
        self,
        name: str,
        uri: str,
        clock: Clock,
        serial: str | None = None,
        max_tx_gain_db: float = -10.0,
        timeout_s: float = DEFAULT_TIMEOUT_S,
        shared_clock: bool = False,
    ) -> None:
        _check_arguments(name, uri, timeout_s)
        self.name, self.uri = name, uri
        self._clock, self._serial = clock, serial
        self._max_tx_gain_db, self._timeout_s = max_tx_gain_db, timeout_s
        self._connection: tuple[Link, RadioInfo] | None = None
        self._tuning: _Tuning | None = None
        self._leave: weakref.finalize | None = None
        self._shared_clock = shared_clock
        self._crystal_hz: int | None = None
        """What trims count from. Without one, `_software_trim` does the work."""
        self._software_trim = SoftwareTrim(0.0, 1.0)
        self._on_air = False
        self._tx_calibrated: _Tuning | None = None
        self._dc_calibrated = self.dc_calibration_due = False
        self._stream: iio_samples.Stream | None = None

    def connect(self) -> RadioInfo:
        if self._connection:
            self._connection[0].abandon()
        self._connection = self._tuning = self._stream = None
        link = _open(self.name, self.uri, self._serial, self._timeout_s)
        if self._leave:
            self._leave.detach()
        self._leave = weakref.finalize(self, _leave, link, self.name, self.uri, self._serial, self._timeout_s)
        try:
            _rest(link, own_crystal=not self._shared_clock)
            self._crystal_hz = ad9361.crystal_hz(link, own=not self._shared_clock)
            self._software_trim, self._on_air = SoftwareTrim(0.0, 1.0), False
            ad9361.hold_receiver_steady(link)
            iio_samples.prepare_captures(link)
            info = ad9361.identify(link)
        except BaseException:
            link.abandon()
            raise
        self._connection = link, info
        return info

    def tune(self, frequency_hz: float, sample_rate_hz: float, channels: int) -> None:
        """This silences the radio. The Tx oscillator follows at the first `transmit`, so a receiver never bursts."""
        link, info = self._connected()
        advice = "; `hil firmware pluto` widens a stock Pluto's range"
        requests.check_tuning(link.place, info, frequency_hz, sample_rate_hz, advice)
        if not 1 <= channels <= info.channels:
            raise SettingError(
                f"{link.place}: {channels} channels are asked of a radio with {info.channels}. `hil firmware pluto` "
                "enables the second on a Pluto of revision C or D; more elements than two need an RF switch."
            )
        self.end_stream()
        tuning, self._tuning = _Tuning(round(frequency_hz), round(sample_rate_hz), channels), None
        self.silence()
        ad9361.require_no_bursts(link)
        ad9361.set_rate(link, tuning.rate_hz)
        moves = abs(ad9361.number(link, ad9361.RX_LO) - tuning.frequency_hz) > ad9361.ROUNDING_HZ
        error_ppm, self._software_trim = self._software_trim.error_ppm, SoftwareTrim(frequency_hz, sample_rate_hz)
        self._software_trim.rx_oscillator_hz = ad9361.tune_receiver(link, tuning.frequency_hz)
        # After a lost link that left the oscillator in place, others are on the air, so the old result is better.
        if moves or link.chips > 1 or not self._dc_calibrated:
            ad9361.calibrate_dc(link)
            ad9361.balance_iq(link)
            self._dc_calibrated = self.dc_calibration_due = True
        self._tuning = tuning
        if error_ppm:
            self.trim(error_ppm)

    def calibrate_dc(self) -> None:
        """Measure the receiver's DC offset again, now that every transmitter is known to be silent."""
        ad9361.calibrate_dc(self._tuned()[0])
        self.dc_calibration_due = False

    def trim(self, error_ppm: float) -> None:
        link, _ = self._connected()
        requests.check_trim(link.place, error_ppm)
        if self._crystal_hz:
            ad9361.trim(link, self._crystal_hz, error_ppm)
            return
        retune = self._software_trim.set(error_ppm)
        wanted_hz = round(self._software_trim.wanted_hz)
        if retune and self._tuning:
            self._software_trim.rx_oscillator_hz = ad9361.tune_receiver(link, wanted_hz)
            self.dc_calibration_due |= link.chips > 1  # It tells the controller that the chips' phases are new.
        if self._on_air:
            ad9361.start_tx_oscillator(link, wanted_hz)

    def set_rx_gain(self, gain_db: float) -> float:
        link, _ = self._connected()
        nearest_db = requests.nearest_rx_gain_db(link.place, gain_db, *ad9361.limits(link, ad9361.gain(0, False)))
        for channel in range(link.channels):
            ad9361.put(link, ad9361.gain(channel, output=False), nearest_db)
        return nearest_db

    def transmit(self, waveform: Complexes, gain_db: float) -> None:
        """The gain is rounded down to one that the radio has."""
        link, tuning = self._tuned()
        longest = iio_samples.MAX_BUFFER_SAMPLES // link.channels // 2
        requests.check_waveform(link.place, waveform, tuning.channels, longest)
        least_db, step_db, _ = ad9361.limits(link, ad9361.gain(0, output=True))
        gain_db = requests.allowed_tx_gain_db(link.place, gain_db, self._max_tx_gain_db, least_db, step_db)
        try:
            ad9361.stop_waveform(link)
            # An oscillator that is further off than any trim shows that the radio has rebooted, or was used by others.
            stray_ppm = 1e6 * abs(ad9361.number(link, ad9361.TX_LO) / tuning.frequency_hz - 1)
            ad9361.start_tx_oscillator(link, round(self._software_trim.wanted_hz))
            if self._tx_calibrated != tuning or stray_ppm > requests.LARGEST_TRIM_PPM:
                ad9361.calibrate_transmitter(link)
                self._tx_calibrated = tuning
            iio_samples.repeat(link, waveform)
            for channel in range(tuning.channels):
                ad9361.put(link, ad9361.gain(channel, output=True), gain_db)
            self._on_air = True
        except DeviceError:
            self._on_air = False
            with contextlib.suppress(DeviceError):
                ad9361.silence(link)
            raise

    def capture(self, samples: int) -> Capture:
        link, tuning = self._tuned()
        requests.check_capture(link.place, samples, iio_samples.MAX_BUFFER_SAMPLES // tuning.channels)
        self.end_stream()
        taken = iio_samples.capture(link, self._clock, tuning.channels, int(samples), tuning.rate_hz)
        return Capture(self._software_trim.mixed(taken.samples), taken.start_s)

    def read_stream(self, samples: int) -> Capture:
        """Every block of a stream has the size of its first."""
        link, tuning = self._tuned()
        if self._stream is None:
            requests.check_capture(link.place, samples, iio_samples.MAX_BUFFER_SAMPLES // tuning.channels // 2)
            self._stream = iio_samples.Stream(link, self._clock, tuning.channels, int(samples), tuning.rate_hz)
        first_sample = self._stream.count
        if (block := self._stream.read()) is None:
            self.end_stream()
            raise SamplesLost(f"{link.place}: the stream overflowed. Lower radio.sample_rate_hz or the host's load.")
        return Capture(self._software_trim.mixed(block.samples, first_sample), block.start_s)

    def end_stream(self) -> None:
        stream, self._stream = self._stream, None
        if stream and self._connection and self._connection[0].alive:
            stream.close()

    def attributes(self) -> dict[str, str]:
        return self._connected()[0].listing()

    def ping(self) -> None:
        ad9361.number(self._connected()[0], ad9361.RX_LO)

    def silence(self) -> None:
        """After a fault this reaches the radio on a new connection. Before `connect` it does nothing."""
        self._on_air = False
        if self._connection and self._connection[0].alive:
            ad9361.silence(self._connection[0])
        elif self._leave:
            silence_radio(self.uri, name=self.name, serial=self._serial, timeout_s=self._timeout_s)

    def close(self) -> None:
        leave, self._leave = self._leave, None
        self._connection = self._tuning = self._stream = None
        if leave:
            leave()

    def _connected(self) -> tuple[Link, RadioInfo]:
        if self._connection is None or not self._connection[0].alive:
            raise DeviceError(f"{self.name} ({self.uri}): the radio is not connected. Connect first.")
        return self._connection

    def _tuned(self) -> tuple[Link, _Tuning]:
        link, _ = self._connected()
        if self._tuning is None:
            raise SettingError(f"{link.place}: the radio has not been tuned since it was connected. Tune first.")
        return link, self._tuning


def silence_radio(
    uri: str, *, name: str = "radio", serial: str | None = None, timeout_s: float = DEFAULT_TIMEOUT_S
) -> None:
    """Silence a radio and undo its trim, whichever process started it. Raises DeviceError if that is not confirmed."""
    _check_arguments(name, uri, timeout_s)
    link = _open(name, uri, serial, timeout_s)
    try:
        _hand_back(link)
    finally:
        link.close()


def _check_arguments(name: str, uri: str, timeout_s: float) -> None:
    check_uri(name, uri)
    if not 0.01 <= timeout_s <= 3600:
        raise InputError(f"{name}: a timeout of {timeout_s:g} s is not usable. Give 0.01 to 3600 s.")


def _open(name: str, uri: str, serial: str | None, timeout_s: float) -> Link:
    link = Link(name, uri, timeout_s)
    try:
        requests.check_serial(link.place, link.facts.get("hw_serial", "").strip(), serial)
    except SettingError:
        link.close()
        raise
    return link


def _rest(link: Link, own_crystal: bool) -> None:
    ad9361.wake(link)
    ad9361.silence(link)
    ad9361.set_calibration_mode(link, "manual_tx_quad")
    if base_hz := ad9361.crystal_hz(link, own_crystal):
        ad9361.trim(link, base_hz, 0)


def _hand_back(link: Link) -> None:
    """Silent, and otherwise as other programs expect to find it."""
    _rest(link, own_crystal=True)
    ad9361.set_calibration_mode(link, "auto")
    iio_samples.end_captures(link)


def _leave(link: Link, name: str, uri: str, serial: str | None, timeout_s: float) -> None:
    try:
        try:
            _hand_back(link)
            link.close()
        except DeviceError:
            link.abandon()
            silence_radio(uri, name=name, serial=serial, timeout_s=timeout_s)
    except (DeviceError, RuntimeError) as error:  # No thread can start once the interpreter is shutting down.
        log.warning("%s could not be silenced; unplug it if it was transmitting. %s", name, error)
