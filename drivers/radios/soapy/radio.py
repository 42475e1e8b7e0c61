"""The Radio protocol through SoapySDR. Every range is asked of the device, and every setting is read back.

- Such a radio has no crystal trim, so its oscillators are tuned aside (`software_trim`), and no cyclic buffer, so a
  thread repeats the waveform (`streams`).
- Tuning a transmitter may calibrate it, which radiates. So it is tuned at the first `transmit`.
- Each module has its own scale of Tx gain. Here, as on every radio, it counts down from full power.
- What one kind of radio needs beyond that is listed in `families`.
- Besides SoapySDR's own arguments, the uri may hold `rx_antenna`, `tx_antenna` and `clock_source`.

A setting gives up after `timeout_s`, tuning or starting a stream after 5 s more, and opening after 15 s more.
"""

import contextlib
import logging
import math
import time
import weakref
from pathlib import Path

from drivers.radios import requests
from drivers.radios.soapy import streams
from drivers.radios.soapy.library import RX, TX, Device, SoapyError
from drivers.radios.soapy.link import EXAMPLE, Link, parse_uri
from drivers.radios.software_trim import SoftwareTrim
from hil.arrays import Complexes
from hil.devices import Capture, Clock, DeviceError, RadioInfo, RadioLimits, SamplesLost, SettingError

TUNING_S = 5.0
"""Beyond the timeout, for a step in which a module may calibrate its radio. A generous judgement."""
_RATE_TOLERANCE = 5e-6
"""Of the sample rate. Receivers measure what is left, together with the crystals' errors."""
_TUNING_TOLERANCE_HZ = 100.0
"""A judgement: synthesisers land within a few hertz, and start-up trims what is left."""
_MOST_SAMPLES = 2**24
"""In a capture or a waveform, over all channels: 128 MiB."""
_FINEST_STEP_DB = 0.25
"""Where a module gives no step of gain, an AD9361's is assumed."""
_EXTERNAL_CLOCKS = "external", "ref_in"
"""The reference input's names on a USRP and on a bladeRF."""

log = logging.getLogger(__name__)


class Soapy:
    """One radio, for one thread at a time. Its ranges are its transmitter's if it `sends`, and else its receiver's."""

    limits = RadioLimits("a SoapySDR radio", tx_gain_db=(-math.inf, 0), uri_example=EXAMPLE)

    def __init__(
        self,
        name: str,
        uri: str,
        clock: Clock,
        sends: bool,
        serial: str | None = None,
        max_tx_gain_db: float = -10.0,
        timeout_s: float = requests.DEFAULT_TIMEOUT_S,
        shared_clock: bool = False,
    ) -> None:
        self.name, self.uri, self.arguments = name, uri, parse_uri(name, uri)
        self._clock, self._serial, self._shared_clock = clock, serial, shared_clock
        self._side, self._max_tx_gain_db, self._timeout_s = TX if sends else RX, max_tx_gain_db, timeout_s
        self._link: Link | None = None
        self._leave: weakref.finalize | None = None
        self._info: RadioInfo | None = None
        self._channels = self._earlier_underruns = 0
        self._trim = SoftwareTrim(0.0, 1.0)
        self._tuned_sides: set[int] = set()
        self._streamed_sides: set[int] = set()
        self._rx_gain_db: float | None = None

    @property
    def underruns(self) -> int:
        feeder = self._link and self._link.feeder
        return self._earlier_underruns + (feeder.underruns if feeder else 0)

    def connect(self) -> RadioInfo:
        self._let_go()
        if self._link and not self._link.released:
            raise DeviceError(f"{self._link.place}: its module is still busy with the lost link. Wait, or replug it.")
        self._link = link = Link(self.name, self.uri, self._timeout_s, self._module())
        try:
            requests.check_serial(link.place, link.serial, self._serial)
            link.call("silencing it", link.silence)
            self._choose_reference(link)
            self._info = link.call("reading its ranges", self._identify)
        except BaseException:
            link.close()
            raise
        self._leave = weakref.finalize(self, _leave, link)
        self._channels, self._trim, self._rx_gain_db = 0, SoftwareTrim(0.0, 1.0), None
        return self._info

    def tune(self, frequency_hz: float, sample_rate_hz: float, channels: int) -> None:
        """This silences the radio."""
        link, info = self._connected()
        requests.check_tuning(link.place, info, frequency_hz, sample_rate_hz)
        if not 1 <= channels <= info.channels:
            raise SettingError(
                f"{link.place}: {channels} channels are asked of a radio with {info.channels}. Use fewer elements, or "
                "an RF switch."
            )
        if channels > link.family.old_module_channels:
            _require_current_module(link, f"stream {channels} channels")
        self.end_stream()
        self.silence()
        error_ppm, self._trim = self._trim.error_ppm, SoftwareTrim(frequency_hz, sample_rate_hz)
        self._trim.set(error_ppm)
        self._channels, self._tuned_sides, self._streamed_sides = channels, set(), set()
        if self._side == RX:
            self._tuned(RX)

    def trim(self, error_ppm: float) -> None:
        link, _ = self._connected()
        requests.check_trim(link.place, error_ppm)
        retune_receiver = self._trim.set(error_ppm)
        for side in self._tuned_sides if self._channels else ():
            if side == TX or retune_receiver:
                self._move_oscillator(link, side)

    def set_rx_gain(self, gain_db: float) -> float:
        link, _ = self._connected()
        low_db, step_db, high_db = link.call("reading its gains", lambda device: device.gains_db(RX))
        nearest_db = requests.nearest_rx_gain_db(link.place, gain_db, low_db, step_db or 1.0, high_db)
        found_db = self._put(link, "Gain", RX, nearest_db, tolerance=max(step_db, 1.0))
        self._rx_gain_db = nearest_db
        return found_db

    def transmit(self, waveform: Complexes, gain_db: float) -> None:
        """It returns once the waveform has reached the antenna. The gain is rounded down to one that the radio has."""
        link = self._ready()
        requests.check_waveform(link.place, waveform, self._channels, _MOST_SAMPLES // self._channels)
        self._tx_gain_db(link, gain_db)
        self._tuned(TX)
        gain_db = self._tx_gain_db(link, gain_db)  # Its range may have changed with the frequency.
        arguments = "" if link.feeder else self._stream_arguments(link, TX)

        def send(device: Device) -> None:
            _limit_tx_gain(device, self._channels, min(gain_db, device("getGain", TX, 0)))
            if link.feeder:
                link.feeder.replace(waveform)
            else:
                rate_hz = self._trim.rate_hz
                link.feeder = streams.Feeder(device, waveform, rate_hz, arguments, self._timeout_s, link.family)
            link.feeder.wait_until_on_air()
            _limit_tx_gain(device, self._channels, gain_db)

        link.call("transmitting", send, TUNING_S)

    def capture(self, samples: int) -> Capture:
        self.end_stream()
        taken = self._read(samples, endless=False)
        self.end_stream()
        return taken

    def read_stream(self, samples: int) -> Capture:
        return self._read(samples, endless=True)

    def end_stream(self) -> None:
        if self._link and self._link.alive and self._link.reader:
            self._link.call("ending a stream", self._link.end_reading, TUNING_S)

    def _read(self, samples: int, endless: bool) -> Capture:
        """The next samples of the Rx stream, which is opened if none is open."""
        link, rate_hz = self._tuned(RX), self._trim.rate_hz
        requests.check_capture(link.place, samples, _MOST_SAMPLES // self._channels)
        first_sample, arguments = link.reader.count if link.reader else 0, self._stream_arguments(link, RX)

        def read(device: Device) -> Capture | None:
            def restore_gain() -> None:
                if link.family.rx_gain_needs_stream and self._rx_gain_db is not None:
                    for channel in range(self._channels):
                        device("setGain", RX, channel, self._rx_gain_db)

            count = None if endless else int(samples)
            link.reader = link.reader or streams.Reader(
                device, self._clock, self._channels, count, rate_hz, arguments, restore_gain
            )
            return link.reader.read(int(samples), self._timeout_s)

        if (taken := link.call("capturing", read, samples / rate_hz + TUNING_S)) is None:
            self.end_stream()
            raise SamplesLost(
                f"{link.place}: the receiver overflowed, so samples are missing. Lower radio.sample_rate_hz, give it "
                "a USB 3 port of its own, or lighten the load on its host."
            )
        return Capture(self._trim.mixed(taken.samples, first_sample), taken.start_s)

    def attributes(self) -> dict[str, str]:
        link, _ = self._connected()

        def listing(device: Device) -> dict[str, str]:
            found = link.facts | {"driver": device.text("getDriverKey"), "clock": device.text("getClockSource")}
            for side, word in ((RX, "rx"), (TX, "tx")):
                for channel in range(device("getNumChannels", side)):
                    found[f"{word}{channel}/Antenna"] = device.text("getAntenna", side, channel)
                    for setting in ("Frequency", "SampleRate", "Bandwidth", "Gain"):
                        found[f"{word}{channel}/{setting}"] = repr(device(f"get{setting}", side, channel))
            return found

        return link.call("listing its attributes", listing, TUNING_S)

    def ping(self) -> None:
        link, _ = self._connected()
        if link.feeder and link.feeder.failure:
            raise link.fail(f"transmitting failed: {link.feeder.failure}. Check its cable and its power.")
        link.call("reading its gain", lambda device: device("getGain", self._side, 0))

    def silence(self) -> None:
        """After a fault the feeding of the transmitter has stopped already."""
        if self._link and self._link.alive:
            self._earlier_underruns = self.underruns
            self._link.call("silencing it", self._link.silence, streams.LONGEST_QUEUE_S)

    def close(self) -> None:
        lost = self._leave and self._link and not self._link.alive and TX in self._tuned_sides
        self._let_go()
        if lost:  # Its oscillator may still leak.
            try:
                self.connect()
            except (DeviceError, RuntimeError) as error:  # No thread can start while the interpreter shuts down.
                log.warning("%s could not be silenced; unplug it if it was transmitting. %s", self.name, error)
            self._let_go()

    def _module(self) -> Path | None:
        """One to load beside those that are installed."""
        return None

    def _let_go(self) -> None:
        self._earlier_underruns, self._tuned_sides = self.underruns, set()
        leave, self._leave = self._leave, None
        if leave:
            leave()
        if self._link and self._link.feeder:
            self._link.feeder.underruns = 0

    def _connected(self) -> tuple[Link, RadioInfo]:
        if not (self._link and self._link.alive and self._info):
            raise DeviceError(f"{self.name} ({self.uri}): the radio is not connected. Connect first.")
        return self._link, self._info

    def _ready(self) -> Link:
        link, _ = self._connected()
        if not self._channels:
            raise SettingError(f"{link.place}: the radio has not been tuned since it was connected. Tune first.")
        return link

    def _identify(self, device: Device) -> RadioInfo:
        assert self._link
        channels = device("getNumChannels", self._side)
        for channel in range(device("getNumChannels", RX)):
            if device("hasGainMode", RX, channel):
                device("setGainMode", RX, channel, False)
        spans = [channels and device.span(f"get{name}Range", self._side) for name in ("Frequency", "SampleRate")]
        tuning_hz, rates_hz = (span or (0.0, math.inf) for span in spans)
        return RadioInfo(device.text("getHardwareKey"), self._link.serial, channels, tuning_hz, rates_hz)

    def _choose_reference(self, link: Link) -> None:
        named = self.arguments.get("clock_source")
        if not (named or self._shared_clock):
            return
        _require_current_module(link, "choose a clock")
        sources = link.call("listing its clock sources", Device.clock_sources)
        if not (source := named or next((each for each in sources if each in _EXTERNAL_CLOCKS), None)):
            raise SettingError(
                f"{link.place}: radio.shared_clock needs an external reference, and its clock sources are "
                f"{', '.join(sources) or 'unknown'}. Add clock_source=NAME to its uri, or do without."
            )
        if sources and source not in sources:  # Some modules would take it for the internal one, without a word.
            raise SettingError(f"{link.place}: it has no clock {source}. Choose one of {', '.join(sources)}.")
        link.call("choosing its clock", lambda device: device("setClockSource", source.encode()), TUNING_S)

    def _tuned(self, side: int) -> Link:
        link, rate_hz = self._ready(), self._trim.rate_hz
        if side in self._tuned_sides:
            return link
        if side == TX:
            log.warning("%s: tuning the transmitter may calibrate it, with a short burst at high power", link.place)
        self._put(link, "SampleRate", side, rate_hz, _RATE_TOLERANCE * rate_hz, "radio.sample_rate_hz")
        if link.family.stream_moves_clock:
            link.call("settling its clock", lambda device: _settle_clock(device, side, self._channels), TUNING_S)
        if span := link.call("reading its bandwidths", lambda device: device.span("getBandwidthRange", side)):
            self._put(link, "Bandwidth", side, min(max(rate_hz, span[0]), span[1]), math.inf)
        self._move_oscillator(link, side)
        if antenna := self.arguments.get("tx_antenna" if side == TX else "rx_antenna"):
            link.call(
                f"choosing the antenna {antenna}",
                lambda device: [device("setAntenna", side, n, antenna.encode()) for n in range(self._channels)],
            )
        if side == RX and (link.family.hides_iq_tracking or link.call("reading its IQ balance", _tracks_iq_balance)):
            link.call("balancing I and Q", lambda device: _balance_iq(device, self._channels), TUNING_S)
        self._tuned_sides.add(side)
        return link

    def _move_oscillator(self, link: Link, side: int) -> None:
        found_hz = self._put(link, "Frequency", side, self._trim.wanted_hz, _TUNING_TOLERANCE_HZ, "radio.carrier_hz")
        if side == RX:
            self._trim.rx_oscillator_hz = found_hz

    def _put(self, link: Link, setting: str, side: int, value: float, tolerance: float, key: str = "gain_db") -> float:
        """On each channel in use. Gives what channel 0 took."""

        def action(device: Device) -> list[float]:
            channels = range(self._channels or device("getNumChannels", side))
            with contextlib.ExitStack() as stack:
                if setting == "Gain" and link.family.rx_gain_needs_stream and not link.reader:
                    stack.enter_context(streams.idle_stream(device, side, len(channels)))
                for channel in channels:
                    if setting != "Frequency":
                        device(f"set{setting}", side, channel, value)
                    elif link.family.tunes_oscillator:
                        device("setFrequencyComponent", side, channel, b"RF", value, None)
                    else:
                        device("setFrequency", side, channel, value, None)
                return [device(f"get{setting}", side, channel) for channel in channels]

        found = link.call(f"setting {setting} to {value:.10g}", action, TUNING_S)
        if wrong := [each for each in found if not abs(each - value) <= tolerance]:
            raise SettingError(
                f"{link.place}: {setting} reads {wrong[0]:.10g} after being set to {value:.10g}. Change {key} to a "
                "value that this radio has; `SoapySDRUtil --probe` lists them."
            )
        return found[0]

    def _tx_gain_db(self, link: Link, gain_db: float) -> float:
        """On the module's own scale."""
        low_db, step_db, high_db = link.call("reading its gains", link.tx_gains_db)
        limits = self._max_tx_gain_db, low_db - high_db, step_db or _FINEST_STEP_DB
        return high_db + requests.allowed_tx_gain_db(link.place, gain_db, *limits)

    def _stream_arguments(self, link: Link, side: int) -> str:
        first = side not in self._streamed_sides
        self._streamed_sides.add(side)
        return link.family.stream_arguments(side, self._channels, self._trim.rate_hz, first)


def _require_current_module(link: Link, purpose: str) -> None:
    """A module's age is told from its list of clock sources, since one that was built from git keeps an old number."""
    if (needed := link.family.current_module) and not link.call("listing its clock sources", Device.clock_sources):
        raise SettingError(
            f"{link.place}: its SoapySDR module is too old to {purpose}. Install {needed} or newer; "
            "`SoapySDRUtil --info` shows the version that is in use."
        )


def _settle_clock(device: Device, side: int, channels: int) -> None:
    """Let the master clock change now, before the filters and the oscillator are set."""
    with streams.idle_stream(device, side, channels):
        pass


def _tracks_iq_balance(device: Device) -> bool:
    return bool(device("hasIQBalanceMode", RX, 0))


def _balance_iq(device: Device, channels: int) -> None:
    """Track the IQ balance at the new frequency, and then freeze it, as tracking moves a channel's phase."""
    with streams.idle_stream(device, RX, channels):
        for channel in range(channels):
            device.track_iq_balance(channel, True)
        time.sleep(requests.IQ_TRACKING_S)
        for channel in range(channels):
            device.track_iq_balance(channel, False)


def _limit_tx_gain(device: Device, channels: int, gain_db: float) -> None:
    """A module may round to its nearest gain, which can be the one above."""
    for channel in range(channels):
        for trial_db in (gain_db, math.floor(gain_db), math.floor(gain_db) - 1):
            device("setGain", TX, channel, trial_db)
            if device("getGain", TX, channel) <= gain_db + 1e-3:
                break
        else:
            raise SoapyError(f"its Tx gain stays above {gain_db:g} dB")


def _leave(link: Link) -> None:
    with contextlib.suppress(DeviceError):
        link.call("silencing it", link.silence, streams.LONGEST_QUEUE_S)
    link.close(TUNING_S)
