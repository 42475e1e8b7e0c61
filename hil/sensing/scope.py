"""What `hil scope` shows, from a receiver's samples and from its links' channels."""

from dataclasses import dataclass, field

import numpy as np
from scipy import fft

from hil.arrays import Complexes, Floats
from hil.sensing.channel import Channel, joined
from hil.sensing.clutter import cancel_phase_noise, cancel_static
from hil.sensing.occupancy import decibels
from hil.sensing.waveforms.spectrum import phasor

SPECTRUM_BINS, _MOST_AVERAGES = 512, 32
"""A spectrum has this many bins, and is the mean of up to so many stretches of samples."""
SPAN_S, COLUMNS = 12.0, 300
"""A waterfall reaches this far back, in so many columns."""
_WINDOW_S = 0.5
"""The length of the channel behind one column. A longer one resolves more than 2 Hz, but smears a walker's steps."""
DOPPLER_BINS, RANGE_DB = 256, 60.0
"""The rows of a waterfall, and the level above the noise that is drawn darkest."""


def spectrum_dbfs(samples: Complexes) -> Floats:
    """(channels, SPECTRUM_BINS), from the lowest frequency to the highest. A tone at full scale reads 0 dB."""
    whole = samples.shape[1] // SPECTRUM_BINS
    stretches = samples[:, : whole * SPECTRUM_BINS].reshape(len(samples), whole, SPECTRUM_BINS)
    taper = np.blackman(SPECTRUM_BINS).astype(np.float32)
    spectra = fft.fft(stretches[:, :: max(whole // _MOST_AVERAGES, 1)] * (taper / taper.sum()))
    return decibels(fft.fftshift((np.abs(spectra) ** 2).sum(axis=1) / max(spectra.shape[1], 1), axes=-1))


def slots_dbfs(samples: Complexes, frequency: float, length: int, dwell: float, slots: int) -> Floats:
    """The level of one tone over one cycle of a switch, beginning with its quietest slot, which should be the marker.

    The tone lies at `frequency` in cycles per sample, its filter is `length` samples long, and a slot has `dwell`.
    """
    cycle, width, taper = round(dwell * slots), max(round(dwell), 1), np.kaiser(length, 9)
    part = samples[: 2 * cycle + width + length]
    power = np.abs(np.convolve(part * phasor(-frequency, len(part)), taper / taper.sum(), "valid")) ** 2
    start = int(np.convolve(power[: cycle + width], np.ones(width), "valid").argmin())
    return decibels(power[start : start + cycle])


@dataclass(frozen=True, eq=False)
class ReceiverView:
    """One receiver's latest samples. The arrays have a row for each channel."""

    spectrum_dbfs: Floats
    peaks: Floats
    """The largest I or Q, over full scale."""
    rms_dbfs: Floats
    gain_db: float
    slots_dbfs: dict[str, Floats] = field(default_factory=dict)
    """For each AP whose switch this receiver hears: one cycle, as from `slots_dbfs`."""


@dataclass(frozen=True, eq=False)
class LinkView:
    """One link's last SPAN_S, in COLUMNS steps."""

    waterfall: Floats
    """(COLUMNS, DOPPLER_BINS): in dB above the noise, and 0 where nothing was measured."""
    span_hz: float
    """The waterfall's Doppler axis runs from -span_hz to +span_hz. This is 0 until the link has been heard."""
    phases_deg: Floats
    """(COLUMNS, elements - 1): the static field's phase at each Rx element, against element 0. NaN for none."""


class LinkHistory:
    """Turns one link's channel from its first Tx port into a `LinkView`. The receiver has so many `elements`."""

    def __init__(self, elements: int) -> None:
        self.view = LinkView(
            np.zeros((COLUMNS, DOPPLER_BINS), np.float32), 0.0, np.full((COLUMNS, elements - 1), np.nan)
        )
        self._elements = elements
        self._channel: Channel | None = None
        self._column_s: float | None = None
        """The time of the newest column."""

    def add(self, channel: Channel) -> None:
        self._channel = channel if self._channel is None else joined([self._channel, channel])

    def advance(self, until_s: float) -> None:
        """Add the columns up to this time."""
        step_s, view = SPAN_S / COLUMNS, self.view
        self._column_s = max(until_s - SPAN_S, until_s if self._column_s is None else self._column_s)
        if (count := min(int((until_s - self._column_s) / step_s), COLUMNS)) < 1:
            return
        spectra, span_hz = np.zeros((count, DOPPLER_BINS), np.float32), view.span_hz
        phases_deg = np.full((count, self._elements - 1), np.nan)
        for column in range(count) if self._channel else ():
            assert self._channel
            end_s = self._column_s + (column + 1) * step_s
            stretches = self._channel.between(end_s - _WINDOW_S, end_s).stretches()
            if stretches and len(part := max(stretches, key=len)) > 8:
                span_hz = 0.5 / float(part.t_s[1] - part.t_s[0])
                spectra[column], phases_deg[column] = _column(part, self._elements)
        self._column_s += count * step_s
        self._channel = self._channel and self._channel.between(self._column_s - _WINDOW_S, np.inf)
        self.view = LinkView(
            np.concatenate([view.waterfall[count:], spectra]),
            span_hz,
            np.concatenate([view.phases_deg[count:], phases_deg]),
        )


def _column(part: Channel, elements: int) -> tuple[Floats, Floats]:
    """The Doppler spectrum of one stretch over its noise, and its elements' static phases against the first's."""
    static, moving = cancel_static(part.values[:, :, 0, 0].T)
    turns = static[-elements:][1:] * static[-elements].conj()
    if part.common_phase_rad is not None:
        index = np.arange(len(part))
        left_rad = part.common_phase_rad - np.polyval(np.polyfit(index, part.common_phase_rad, 1), index)
        moving = cancel_phase_noise(static, moving, left_rad)[1]
    moving = moving[:, -DOPPLER_BINS:]
    power = (np.abs(fft.fft(moving * np.blackman(moving.shape[1]), DOPPLER_BINS)) ** 2).sum(axis=0)
    over_noise_db = decibels(fft.fftshift(power)) - decibels(np.quantile(power, 0.3))
    return over_noise_db, np.where(turns != 0, np.degrees(np.angle(turns)), np.nan)
