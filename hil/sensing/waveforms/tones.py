"""Which tone each transmitting channel sends, or why none can work.

With a shared clock and no switches, tones stand close together on the capture's own frequency grid (a comb), where
they are exactly orthogonal. Otherwise they are spread over the band, so that a short filter separates them within one
switch slot and crystal drift cannot mix them. Both keep every tone off 0 Hz and off the other tones' mirror images.

A wired transmitter sends one tone on each element. The phase between two tones turns with the time at which a receiver
starts to listen, so it says nothing about the elements until that time is known. Such a transmitter therefore sends a
second tone on one element, the *timing tone*. Both tones of that element take the same paths, so the phase between
them gives the time. All of the transmitter's tones lie whole multiples of that pair's distance apart, which makes the
time unambiguous for every tone.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hil.arrays import Complexes, Floats, Ints
from hil.errors import InputError

TONE_AMPLITUDE = 0.2
"""Of full scale, which leaves room for beams: a beam from 16 elements raises one channel's peak by up to 4 times."""
TIMING_SHARE = 0.5
"""The timing tone's amplitude over that of the other tones. At 0.5 it adds 1 dB to the power of its element."""
DWELL_TOLERANCE = 0.005
"""How far a switch's slot may be from its nominal length: that of the ceramic resonator on an Arduino Uno."""
PILOT_CYCLES_PER_SAMPLE = 1 / 16
"""A judgement: clear of the spike at 0 Hz, and near enough to the middle that a large CFO keeps it in the band."""
DATA_CYCLES_PER_SAMPLE = 0.11
"""The centre of the downlink's OFDM data, which is half way to the nearest spread tone."""
PASSBAND = 0.44
"""The share of the sample rate, either side, that a radio's filters are taken to pass. A judgement."""
_SPREAD_PERIOD = 4096
"""Samples in the cyclic buffer. A judgement: quick to load, and it sets tones to 0.02% of the sample rate."""
_WINDOW_OF_DWELL = 0.66
"""The longest tone filter, over a switch's slot. A judgement: a third of each slot is then clear of its neighbours."""
_CRYSTAL_PPM = 50
"""How far apart two free crystals may be: twice the 25 ppm of a Pluto's."""


class TimingTone(NamedTuple):
    channel: int
    """The channel of the transmitter that sends it, beside that channel's own tone."""
    bin: int
    """Its frequency, in cycles per period."""


@dataclass(frozen=True, eq=False)
class TonePlan:
    sample_rate_hz: float
    samples: int
    """In one capture."""
    period: int
    """Samples in the cyclic waveform."""
    bins: tuple[Ints, ...]
    """For each Tx, each channel's tone in cycles per period."""
    max_doppler_hz: float
    window: int
    """The length of the filter that separates spread tones; 0 for a comb."""
    spacing_hz: float
    """From each tone to the nearest other tone, mirror image or 0 Hz."""
    timing: tuple[TimingTone | None, ...]
    """For each Tx, its timing tone. A transmitter with a switch or with one element needs none."""

    @property
    def cpi_s(self) -> float:
        return self.samples / self.sample_rate_hz

    @property
    def slow_samples(self) -> int:
        """Each stream is reduced to this many samples, an even number that holds the fastest Doppler."""
        return _slow_samples(self.max_doppler_hz, self.cpi_s)

    def sent_bins(self, tx: int) -> Ints:
        """Every tone of one transmitter, in cycles per period: each channel's, and then the timing tone."""
        timing = self.timing[tx]
        return self.bins[tx] if timing is None else np.append(self.bins[tx], timing.bin)

    def tones_hz(self, tx: int) -> Floats:
        """The frequencies of `sent_bins`, counted from the carrier."""
        return self.sent_bins(tx) * self.sample_rate_hz / self.period

    def waveform(self, tx: int, precoder: Complexes | None = None) -> Complexes:
        """(channels, period). A (channels, tones) precoder mixes the tones into beams."""
        tones = _tones(self, tx)
        if precoder is None:
            return tones
        mixed = precoder.astype(np.complex64) @ tones
        # Only if this bound exceeds 1 can the tones add up past full scale.
        if TONE_AMPLITUDE * (1 + TIMING_SHARE) * np.abs(precoder).sum(axis=1).max() > 1:
            mixed /= max(1.0, np.abs(mixed).max())
        return mixed


@lru_cache(64)
def _tones(plan: TonePlan, tx: int) -> Complexes:
    turns = plan.sent_bins(tx)[:, None] * np.arange(plan.period) % plan.period
    tones = (TONE_AMPLITUDE * np.exp(2j * np.pi / plan.period * turns)).astype(np.complex64)
    if timing := plan.timing[tx]:
        tones[timing.channel] += TIMING_SHARE * tones[-1]
        tones = tones[:-1]
    tones.flags.writeable = False
    return tones


def pilot(channels: int) -> Complexes:
    """One tone near the middle of the band, on channel 0, by which crystals are compared."""
    waveform = np.zeros((channels, _SPREAD_PERIOD), complex)
    waveform[0] = TONE_AMPLITUDE * np.exp(2j * np.pi * PILOT_CYCLES_PER_SAMPLE * np.arange(_SPREAD_PERIOD))
    return waveform


def _slow_samples(max_doppler_hz: float, cpi_s: float) -> int:
    return 2 * max(8, math.ceil(max_doppler_hz * cpi_s) + 3)


def _balanced_order(count: int) -> Ints:
    """Each element's rank in frequency, arranged so that a delay's phase slope is orthogonal to a bearing's.

    Mirrored elements take neighbouring tones, and the Thue-Morse sequence decides which takes the lower.
    """
    order = np.full(count, count - 1)
    for n in range(count // 2):
        flip = n.bit_count() % 2
        order[n], order[count - 1 - n] = 2 * n + flip, 2 * n + 1 - flip
    return order


def _ranks(channels: int, timed: bool) -> Ints:
    """The rank in frequency of each of a transmitter's tones: each channel's, and then the timing tone's.

    The timing tone goes near the middle, where an error in the timing turns the other tones least. It stands at an
    even rank, so that it parts no pair of mirrored elements.
    """
    order = _balanced_order(channels)
    middle = 2 * (channels // 4)
    return np.append(order + (order >= middle), middle) if timed else order


def _comb_bins(ranks: list[Ints], timed: Sequence[bool], spacing: int) -> list[Ints]:
    """Tones `spacing` apart on both sides of 0 Hz. The negative ones lie between the others' mirror images.

    That shift breaks the even spacing at 0 Hz, so a transmitter with a timing tone must lie wholly on one side.
    """
    starts = np.cumsum([0, *map(len, ranks)])
    zero = int(starts[np.abs(starts - starts[-1] / 2).argmin()] if any(timed) else starts[-1] // 2)
    places = [start + rank - zero for start, rank in zip(starts, ranks, strict=False)]
    return [np.where(place >= 0, (place + 1) * spacing, place * spacing - spacing // 2) for place in places]


def _spread_bins(ranks: list[Ints], timed: Sequence[bool], spacing: int, unused: int) -> list[Ints]:
    """Tone n lies n spacings from 0 Hz, after `unused` empty places, and the tones take the two sides in turn.

    A transmitter with a timing tone keeps to the side of its first tone, so that its tones are evenly spaced.
    """
    bins, start = [], 0
    for rank, one_sided in zip(ranks, timed, strict=True):
        sides = (-1) ** (start if one_sided else start + rank)
        bins.append((1 + unused + start + rank) * sides * spacing)
        start += len(rank)
    return bins


def plan_tones(
    tx_channels: Sequence[int],
    switches: Sequence[tuple[float, int]],
    sample_rate_hz: float,
    cpi_s: float,
    max_doppler_hz: float,
    free_tuning_hz: float | None,
    timed: Sequence[bool] = (),
) -> TonePlan:
    """Plan the tones of transmitters with so many channels each. `timed` says which of them send a timing tone.

    `switches` holds each switch's (dwell_s, elements). `free_tuning_hz` is None under a shared clock.
    Raises InputError with every reason why the settings cannot work.
    """
    timed = timed or [False] * len(tx_channels)
    ranks = [_ranks(count, has_timing) for count, has_timing in zip(tx_channels, timed, strict=True)]
    samples, total = round(sample_rate_hz * cpi_s), sum(map(len, ranks))
    slow = _slow_samples(max_doppler_hz, cpi_s)
    refusals = []

    def need_rate(rate_hz: float, reason: str) -> None:
        if sample_rate_hz < rate_hz:
            refusals.append(f"{reason}: raise radio.sample_rate_hz to {1.01 * rate_hz:.3g} or more")

    if max_doppler_hz * cpi_s < 3:
        refusals.append(
            f"a CPI of {cpi_s:g} s holds only {max_doppler_hz * cpi_s:.1f} cycles of the fastest Doppler, too few to "
            f"tell a target from the static paths: raise radio.cpi_s to {10 / max_doppler_hz:.2g} or so"
        )
    if slow > 1024:
        refusals.append(
            f"the fastest target crosses {slow // 2} Doppler bins, and the limit is 512: lower radio.cpi_s or "
            "area.max_speed_mps"
        )
    if free_tuning_hz is None and not switches:
        spacing = 4 * math.ceil((slow + 2) / 4)
        sent, period, window = _comb_bins(ranks, timed, spacing), samples, 0
        highest = np.abs(np.concatenate(sent)).max()
        need_rate((highest + spacing / 2) / cpi_s / 0.48, f"{total} tones do not fit, with room for Doppler")
    else:
        # Without switches, the place nearest to 0 Hz stays free for the downlink's data (`hil.downlink.ofdm`).
        unused = int(any(timed) and not switches)
        spacing = int(PASSBAND * _SPREAD_PERIOD / (total + unused))
        sent, period = _spread_bins(ranks, timed, spacing, unused), _SPREAD_PERIOD
        window = 4 * math.ceil(4.4 * (total + unused) / PASSBAND / 4)
        need_rate(window * slow / cpi_s, f"{total} tones lie too close together for their Doppler")
        if not switches:  # A longer filter is cheaper, and still passes a few kHz of drift.
            window = max(window, 4 * int(min(sample_rate_hz / 6250, samples / slow / 4) / 4))
        for dwell_s, elements in sorted(set(switches)):
            window = min(window, 4 * int(_WINDOW_OF_DWELL * dwell_s * sample_rate_hz / 4))
            need_rate(
                3.4 * total / PASSBAND / (_WINDOW_OF_DWELL * dwell_s),
                f"{total} tones cannot be told apart within a dwell of {dwell_s:g} s; lengthen switch.dwell_s, or",
            )
            longest_s = min(1 / (5 * max_doppler_hz), cpi_s / 32) / (elements + 1)
            if dwell_s > longest_s:
                refusals.append(
                    f"a switch with a dwell of {dwell_s:g} s visits its {elements} elements too seldom for this CPI "
                    f"and {max_doppler_hz:.0f} Hz of Doppler: lower switch.dwell_s to {0.95 * longest_s:.2g} or less"
                )
        if free_tuning_hz is not None:
            need_rate(
                _CRYSTAL_PPM * 1e-6 * free_tuning_hz / (0.5 - PILOT_CYCLES_PER_SAMPLE),
                "free crystals may be too far apart for one radio to hear another; share a clock, or",
            )
    if refusals:
        lines = [refusal.replace(", or: ", ", or ") for refusal in refusals]
        raise InputError("no tone plan works for this bench:\n  " + "\n  ".join(lines))
    bins = tuple(each[:count] for each, count in zip(sent, tx_channels, strict=True))
    timing = tuple(
        TimingTone(int(np.flatnonzero(rank == rank[-1] + 1)[0]), int(each[-1])) if has_timing else None
        for each, rank, has_timing in zip(sent, ranks, timed, strict=True)
    )
    spacing_hz = spacing * sample_rate_hz / period
    return TonePlan(sample_rate_hz, samples, period, bins, max_doppler_hz, window, spacing_hz, timing)
