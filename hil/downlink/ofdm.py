"""The downlink's waveform on a wired transmitter, and what a user's radio reads from it.

An OFDM frame repeats in the cyclic buffer: one QPSK symbol on each of 256 subcarriers, in a band that the receivers'
filters reject. Every stream uses all of them, with a sequence that is orthogonal to the others. The first streams are
probes, one for each tone, which go through the sensing precoder. They share their subcarriers, so a capture's start
time turns them all alike, and the phase between the transmitter's channels survives. The rest are the users' data.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from hil.arrays import Complexes, Ints
from hil.kernels.bartlett import parabola_peak
from hil.sensing.waveforms.spectrum import phasor, refined_tone, strongest_tone
from hil.sensing.waveforms.tones import DATA_CYCLES_PER_SAMPLE, TONE_AMPLITUDE, TonePlan

SUBCARRIERS = 256
"""A power of two, for the Walsh sequences. A judgement: in the usual frame they fill a sixteenth of the band, which
fits between the tones."""
PROBE_SHARE = 0.05
"""The share of the sensing power that goes to the probes. A judgement: it costs the tones 0.2 dB."""
_USUAL_LENGTH = 4096
"""The preferred length of an OFDM frame, in samples. With SUBCARRIERS it sets the bandwidth of the data."""
_MOST_FRAMES = 16
"""The most frames that a user demodulates. A judgement, which trades the scatter of its SINR against time."""
_FILTER_LOBE = 4.4
"""The greatest half-width, in bins, of the main lobe of the receivers' tone filters in `waveforms.spread`."""
_MAX_CFO = 0.01
"""The carrier frequency offset (CFO) up to which a tone is sought, in cycles per sample. A judgement: it is 16 kHz
at 1.6 MS/s, ten times the offset at which the crystals are trimmed again."""
_WEAKEST_TONE_SNR = 100.0
"""20 dB, as start-up asks of a pilot. The strongest of thousands of bins of noise is about 10 dB up."""
_OVERSAMPLING = 8
"""Of the search in delay. A judgement: fine enough for a parabola to fit the peak."""


@dataclass(frozen=True)
class Demodulated:
    field: Complexes
    """(channels,): each channel's tone at the user under isotropic sensing, up to one common phase; or zeros."""
    sinr: float = 0.0
    """The power of the user's own symbols, over that of all else in the capture."""
    offset_hz: float = 0.0
    snr: float = 0.0
    """The energy of the stronger tone over the noise density; 0 under a shared clock, where none is sought."""


def frame_length(plan: TonePlan) -> int | None:
    """In samples. None if no frame divides the cyclic buffer, fits twice in a capture and stays clear of the tones."""
    lengths = [
        n for n in range(_USUAL_LENGTH // 2, 2 * _USUAL_LENGTH) if plan.period % n == 0 and n <= plan.samples / 2
    ]
    if not lengths:
        return None
    length = min(lengths, key=lambda n: abs(n - _USUAL_LENGTH))
    tones = np.concatenate([plan.sent_bins(tx) for tx in range(len(plan.bins))]) / plan.period
    gap = np.abs(np.abs(tones) - DATA_CYCLES_PER_SAMPLE).min() - SUBCARRIERS / 2 / length
    return length if gap > (_FILTER_LOBE / plan.window if plan.window else 0.0) + _MAX_CFO else None


@lru_cache(8)
def symbols(streams: int) -> Complexes:
    """(streams, SUBCARRIERS): Walsh rows, shuffled and scrambled so that no delay turns one into another."""
    index, state, noise = np.arange(SUBCARRIERS), 1, []
    for _ in index:  # Spelt out, since every host must draw the same, whatever its numpy.
        noise.append(state := state * 48271 % (2**31 - 1))
    signs = (-1.0) ** np.bitwise_count(np.arange(streams)[:, None] & np.argsort(noise))
    return signs * np.exp(0.5j * np.pi * (np.array(noise) // 256 % 4 + 0.5))


class OfdmFrame:
    """Makes and demodulates the OFDM frame, for a plan with one transmitter and a `frame_length`."""

    def __init__(self, plan: TonePlan, length: int) -> None:
        self._plan, self._length = plan, length
        self._bins: Ints = round(DATA_CYCLES_PER_SAMPLE * length) + np.arange(SUBCARRIERS) - SUBCARRIERS // 2
        self.samples = length * min(plan.samples // length, _MOST_FRAMES)
        """What a user has to capture."""

    def waveform(self, precoder: Complexes, beams: Complexes) -> Complexes:
        """(channels, period), for a (channels, tones) precoder and (users, channels) beams, both in units of a tone."""
        weights = np.hstack([np.sqrt(PROBE_SHARE) * precoder, beams.T])
        spectrum = np.zeros((len(weights), self._length), complex)
        spectrum[:, self._bins] = weights @ symbols(weights.shape[1]) * (TONE_AMPLITUDE / np.sqrt(SUBCARRIERS))
        frames = np.tile(fft.ifft(spectrum, norm="forward"), self._plan.period // self._length)
        # The users hear a timing tone as interference too, so it takes its power from the tone that it accompanies.
        tones = self._plan.waveform(0)
        tones = tones * (TONE_AMPLITUDE / np.sqrt(np.mean(np.abs(tones) ** 2, axis=1, keepdims=True)))
        mixed = frames + np.sqrt(1 - PROBE_SHARE) * precoder @ tones
        return mixed / max(1.0, np.abs(mixed).max())

    def read(self, samples: Complexes, precoder: Complexes, user: int, users: int) -> Demodulated:
        """From one channel's capture. It takes nothing from the beams: only the precoder and the symbols are known."""
        channels, signal = len(precoder), samples[: self.samples] - samples[: self.samples].mean()
        offset, snr = self._offset(signal) if self._plan.window else (0.0, 0.0)
        frames = (signal * phasor(-offset, len(signal))).reshape(-1, self._length)
        received = fft.fft(frames, norm="forward")[:, self._bins] * np.sqrt(SUBCARRIERS)
        gains = _stream_gains(received, symbols(channels + users))
        if gains is None:
            return Demodulated(np.zeros(channels, complex))
        own, total = abs(gains[channels + user]) ** 2, float(np.mean(np.abs(signal) ** 2))
        field = np.linalg.solve(precoder.T, gains[:channels]) / np.sqrt(PROBE_SHARE)
        return Demodulated(field, own / max(total - own, 1e-9 * total), offset * self._plan.sample_rate_hz, snr)

    def _offset(self, signal: Complexes) -> tuple[float, float]:
        """The CFO in cycles per sample, from the stronger tone; and that tone's SNR."""
        found = []
        for place in self._plan.bins[0] / self._plan.period:
            coarse, snr = strongest_tone(signal, place - _MAX_CFO, place + _MAX_CFO)
            found.append((snr, coarse, place))
        snr, coarse, place = max(found)
        return (refined_tone(signal, coarse)[0] - place, snr) if snr > _WEAKEST_TONE_SNR else (0.0, 0.0)


def _stream_gains(received: Complexes, reference: Complexes) -> Complexes | None:
    """Each stream's gain in (frames, SUBCARRIERS), or None in noise alone. Every frame may have a phase of its own."""
    size = _OVERSAMPLING * SUBCARRIERS
    energy = (np.abs(fft.fft(received[:, None] * reference.conj(), size)) ** 2).sum(axis=(0, 1))
    peak = int(energy.argmax())
    delay = peak + parabola_peak(*energy.take([peak - 1, peak, peak + 1], mode="wrap"))
    aligned = received * np.exp(-2j * np.pi * delay * np.arange(SUBCARRIERS) / size)
    gains = aligned @ reference.conj().T / SUBCARRIERS
    noise = np.mean(np.abs(aligned - gains @ reference) ** 2) / (SUBCARRIERS - len(reference))
    values, vectors = np.linalg.eigh(gains.T @ gains.conj() / len(gains))
    # Noise alone has a largest eigenvalue near the edge of the Marchenko-Pastur law.
    if values[-1] <= 4 * noise * (1 + np.sqrt(len(reference) / len(gains))) ** 2:
        return None
    return vectors[:, -1] * np.sqrt(values[-1] - noise)
