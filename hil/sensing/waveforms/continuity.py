"""One link's clocks from block to block, which make its streams continuous in phase.

A block's streams still turn against each other with the transmitter's sample clock. Let n count the receiver's samples
at the rate f_s since its stream began. The transmitter has then reached the time n / f_s + lead(n) in its cyclic
waveform, and a tone that lies `apart_hz` from the reference tone has the extra phase

    2 pi apart_hz (n / f_s + lead(n)).

The slope of the lead is the sampling frequency offset (SFO), which is measured in every block. Its value carries over
from one block to the next. Where the transmitter sends a timing tone, that value is measured too, so the phases between
the transmitter's ports are those of the air and the cables alone.
"""

from dataclasses import dataclass, replace

import numpy as np

from hil.arrays import Complexes, Floats
from hil.sensing.waveforms.channels import LinkBlock, SlowTime
from hil.sensing.waveforms.clock import SampleClock, interrupted, measured_sfo
from hil.sensing.waveforms.spectrum import refined_tone, strongest_tone
from hil.sensing.waveforms.tones import TonePlan

_RINGING = 3
"""Number of samples at each end of a comb's streams in which its FFT rings, so that no step can be told there."""
_TIMING_LOOP_S = 4.0
"""The time constant with which the lead follows the timing tone. A shorter one would let a person who walks through the
direct path turn the tones fast enough to pass for a slow echo."""
_TIMING_JUMP_RAD = 0.5
"""A timing tone that is this far from its predicted phase shows that samples were lost, and a new stretch begins.
Multipath turns it by a few hundredths of a radian."""


@dataclass(frozen=True, eq=False)
class BlockPlace:
    """Where a block of samples lies in the receiver's stream, and which of its channel samples are new."""

    first_sample: int
    """The number of raw samples in the stream before the block."""
    middle_s: float
    """The time from the block's first sample to the time 0 of `time`."""
    time: SlowTime
    new: slice
    """The channel samples that no earlier block has given. The sample just before them is the last one given."""


@dataclass(frozen=True, eq=False)
class _Joint:
    """The end of the channel so far, from which the next block carries on."""

    lead_s: float
    reference: tuple[int, int] | None
    turn: complex
    """The unit phasor that has kept the phase continuous where the reference stream changed."""
    values: Complexes
    """(Rx ports, columns): the last sample."""
    common_phase_rad: float


class LinkContinuity:
    """Follows one link's clocks through the blocks of one receiver."""

    def __init__(self, plan: TonePlan, link: int, ports: int, tuning_hz: float) -> None:
        self.sample_clock = SampleClock()
        self._plan, self._tuning_hz, self._timing = plan, tuning_hz, plan.timing[link]
        tone_hz = plan.tones_hz(link)
        # All the elements behind a switch share the last tone.
        self.column_hz: Floats = tone_hz[np.minimum(np.arange(max(ports, len(tone_hz))), len(tone_hz) - 1)]
        """The frequency of each column of the link's streams, counted from the carrier."""
        self._joint: _Joint | None = None

    @property
    def reference(self) -> tuple[int, int] | None:
        """The reference stream of the last block, unless a gap has come since."""
        return self._joint.reference if self._joint else None

    def mark_gap(self) -> None:
        self._joint = None

    def follow(self, block: LinkBlock, place: BlockPlace, learn: bool) -> tuple[Complexes, Floats | None, bool] | None:
        """The block's new samples, (Rx ports, columns, n), their common phase, and whether a gap lies before them.

        The result is None if the link was not heard, or samples were lost within the block. `learn` says that the
        transmitter's elements stood still, so that the block may improve the lasting estimate of the SFO.
        """
        joint, self._joint = self._joint, None
        streams, time, new, free = block.streams, place.time, place.new, block.reference is not None
        judged = streams if free else streams[..., _RINGING:-_RINGING]
        if not streams.any() or interrupted(judged, not free, block.blanked):
            return None
        # Clock recovery has made every phase relative to the reference tone's. A comb's tones keep their own phases.
        apart_hz = self.column_hz - (self.column_hz[block.reference[1]] if block.reference else 0.0)
        sfo = self._sfo(block, time.t_s, apart_hz, learn) if free else 0.0
        begin_s, end_s = time.t_s[[new.start, new.stop - 1]] + [-time.step_s / 2, time.step_s / 2]
        lead_s, since_s = joint.lead_s if joint else 0.0, time.t_s - begin_s
        counted_s = place.first_sample % self._plan.period / self._plan.sample_rate_hz
        taken_out_s = block.sfo * (time.t_s + place.middle_s)
        streams = streams * _turns(apart_hz, counted_s + lead_s + sfo * since_s - taken_out_s)
        if timing := self._timing:
            error_rad = float(np.angle(np.vdot(streams[:, timing.channel], streams[:, -1])))
            error_s = error_rad / (2 * np.pi * (apart_hz[-1] - apart_hz[timing.channel]))
            if abs(error_rad) > _TIMING_JUMP_RAD:
                joint = None
            step_s, slope = (0.0, error_s / _TIMING_LOOP_S) if joint else (error_s, 0.0)
            streams *= _turns(apart_hz, step_s + slope * since_s)
            lead_s, sfo = lead_s + step_s, sfo + slope

        turn, phase_rad = joint.turn if joint else 1.0 + 0j, block.common_phase_rad
        if joint and joint.reference != block.reference:
            turn = complex(np.sign(np.vdot(streams[..., new.start - 1], joint.values)))
        if turn != 1:
            streams *= np.complex64(turn)
        if phase_rad is not None:
            phase_rad = (phase_rad + (joint.common_phase_rad - phase_rad[new.start - 1] if joint else 0.0))[new]
        last_rad = 0.0 if phase_rad is None else float(phase_rad[-1])
        lead_s += sfo * (end_s - begin_s)
        self._joint = _Joint(lead_s, block.reference, turn, streams[..., new.stop - 1], last_rad)
        return streams[..., new], phase_rad, joint is None

    def _sfo(self, block: LinkBlock, t_s: Floats, apart_hz: Floats, learn: bool) -> float:
        """The link's SFO in this block: the CFO over the carrier, plus the difference that `sample_clock` holds.

        An element that moves turns its tone just as an SFO does, and so does a strong echo. Neither turns the timing
        tone against its partner, so that pair is used wherever it gives the smaller variance. A block in which elements
        may have moved leaves `sample_clock` as it is.
        """
        by_cfo, clock = block.cfo_hz / self._tuning_hz, self.sample_clock if learn else replace(self.sample_clock)
        heard = block.streams[..., 0] != 0
        columns = heard.any(axis=0)
        streams = block.streams[heard[:, columns].all(axis=1)]  # These rows hear every tone, and so every echo alike.
        if len(set(apart_hz[columns])) < 2 or not len(streams):
            return by_cfo + clock.offset
        rough, estimates = block.sfo, []
        if self._timing:
            pair = [self._timing.channel, -1]
            beat = np.vecdot(*streams[:, pair].transpose(1, 2, 0))
            beat_hz = refined_tone(beat, strongest_tone(beat)[0])[0] / (t_s[1] - t_s[0])
            left = beat_hz / (apart_hz[-1] - apart_hz[pair[0]])
            rough, streams = rough + left, streams * _turns(apart_hz, left * t_s)
            estimates.append(measured_sfo(streams[:, pair], t_s, apart_hz[pair]))
        if learn or not estimates:
            estimates.append(measured_sfo(streams, t_s, apart_hz))
        left, variance = min(estimates, key=lambda estimate: estimate[1])
        return by_cfo + clock.update(rough - by_cfo + left, variance)


def _turns(apart_hz: Floats, delay_s: Floats) -> Complexes:
    """exp(-2 pi j apart_hz delay_s), (columns, L)."""
    return np.exp(-2j * np.pi * np.outer(apart_hz, delay_s)).astype(np.complex64)
