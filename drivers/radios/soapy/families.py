"""How the modules of the USRP, the bladeRF and the LimeSDR depart from what SoapySDR's interface suggests."""

import math
from dataclasses import dataclass

from drivers.radios.soapy.library import TX, Device

TX_QUEUE_S, RX_QUEUE_S = 0.08, 1.0
"""How long samples wait between the host and the radio, where the module lets that be chosen. A longer Tx queue
survives a busier host, but delays each new waveform by as much."""
_BLADERF_BUFFER, _MOST_BLADERF_BUFFERS = 4096, 4096
"""Samples in one buffer over all channels, which is the module's default, and the number of buffers in 64 MiB."""


@dataclass(frozen=True)
class Family:
    """The defaults describe a module that does just what the interface says."""

    current_module: str = ""
    """The first release that lists clock sources. A module of this family that lists none is older."""
    old_module_channels: float = math.inf
    """The most channels that such an older module can stream."""
    full_tx_gain_db: float = math.inf
    """The Tx gain of full power, if the module's range goes beyond it."""
    tunes_oscillator: bool = False
    """Whether to tune the component "RF" alone, and not the channel."""
    rx_gain_needs_stream: bool = False
    """Whether an Rx gain is dropped unless a stream is open."""
    stream_moves_clock: bool = False
    """Whether the first stream at a new rate may change the master clock, and so reset the analogue filters."""
    hides_iq_tracking: bool = False
    """Whether the receiver tracks its IQ balance although `hasIQBalanceMode` is false."""
    aligns_by_time: bool = False
    """Whether several Tx channels start together only if the first write of each burst has a time stamp."""
    reports_underruns: bool = True

    def stream_arguments(self, side: int, channels: int, rate_hz: float, first: bool) -> str:
        """For `setupStream`. `first` says that this side has had no stream since it was tuned."""
        return ""


class _BladeRf(Family):
    def stream_arguments(self, side: int, channels: int, rate_hz: float, first: bool) -> str:
        """The default buffers hold 41 ms of two channels at 1.6 MS/s, and their overflow is not reported."""
        samples = (TX_QUEUE_S if side == TX else RX_QUEUE_S) * rate_hz * channels
        buffers = min(max(math.ceil(samples / _BLADERF_BUFFER), 4), _MOST_BLADERF_BUFFERS)
        return f"buffers={buffers},buflen={_BLADERF_BUFFER}"


class _Lime(Family):
    def stream_arguments(self, side: int, channels: int, rate_hz: float, first: bool) -> str:
        """The default Tx queue holds 4,194,304 samples, which is seconds. Calibrating for every new stream would be
        slow, and would move the phases."""
        arguments = [f"bufferLength={round(TX_QUEUE_S * rate_hz)}"] if side == TX else []
        return ",".join(arguments if first else [*arguments, "skipCal=true"])


_USRP = Family(aligns_by_time=True)
_B200 = Family(aligns_by_time=True, stream_moves_clock=True, hides_iq_tracking=True)
_BLADERF = _BladeRf("SoapyBladeRF 0.4.2", old_module_channels=1, rx_gain_needs_stream=True, reports_underruns=False)
_BLADERF_1 = _BladeRf(reports_underruns=False)
# Above 52 dB, LimeSuite raises the baseband's drive past its calibrated level. Tuning two channels one after the other
# leaves the first one's digital mixer on, which no read-back shows.
_LIME = _Lime("LimeSuite 23.10", full_tx_gain_db=52.0, tunes_oscillator=True)


def family_of(device: Device) -> Family:
    """The family is told from what the device says of itself, which also holds behind SoapyRemote."""
    hardware = device.text("getHardwareKey")
    if device.text("getDriverKey") == "bladeRF":
        return _BLADERF_1 if hardware == "bladerf1" else _BLADERF
    if hardware.startswith("Lime"):
        return _LIME
    if "mboard_id" in device.facts():
        return _B200 if hardware.startswith("B2") else _USRP
    return Family()
