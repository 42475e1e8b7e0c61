"""The spurs that a transmitter's RF switch makes in the streams of every other tone.

Each edge of the switch is a step in its tone. At the sample rate f_s, a receiver's filter for a tone that lies f away
turns a step of size h into a short pulse of area h / (2 f_s sin(pi f / f_s)). As at the sample level, an edge takes
effect at a whole sample. The pulses recur with the switch, so they form lines, and some of those fall into the band of
a target's Doppler. A receiver's own switch makes none, as it is read between its edges.
"""

import math

import numpy as np

from hil.arrays import Complexes, Floats
from sim_backend.kernels.pulses import add_pulses
from sim_backend.world.station import Station, Switch
from sim_backend.world.streams import LinkStreams

PULSE_SHARE = 0.5
"""The length of a pulse over that of the tone filter. A box of this length has the spread of a Kaiser window."""


def gate_s(switch: Switch, filter_s: float) -> float:
    """The time for which each slot is read: the part of it in which a tone filter of this length holds no edge."""
    return switch.dwell_s - filter_s


class Crosstalk:
    """From the switch of `source` into the streams of `victim`. Both links end at the same receiver.

    The receiver's tone filters are `filter_s` long, and its channel has a sample every `step_s`.
    """

    def __init__(self, source: LinkStreams, victim: LinkStreams, filter_s: float, step_s: float) -> None:
        assert source.tx.switch
        self._source, self._victim, self._switch, self._step_s = source, victim, source.tx.switch, step_s
        self._blur = PULSE_SHARE * filter_s / step_s
        # The streams of the switch's own tone come last, and are left out.
        self._rows, columns = victim.pairs[victim.column_hz[victim.pairs[:, 1]] != source.column_hz[-1]].T
        self._tone_hz = victim.column_hz[columns]
        self._gates = np.zeros((len(columns), 3))
        for switch, slot in ((victim.rx.switch, self._rows - 1), (victim.tx.switch, columns - 1)):
            if switch:
                gate = switch.origin_s + switch.settling_s / 2, switch.cycle_s, gate_s(switch, filter_s)
                self._gates[slot >= 0] = np.add(gate, np.outer(slot[slot >= 0] + 0.5, [switch.dwell_s, 0, 0])) / step_s
        self._tick = 1 / (victim.rx.sample_rate_hz * step_s)
        self._area_of_step = self._tick / (
            2j * np.sin(np.pi * (source.column_hz[-1] - self._tone_hz) * self._tick * step_s)
        )
        self._static: Complexes | None = None
        self.density_mw_per_hz = np.zeros(len(victim.pairs))
        """The mean spectral density of the latest pulses in each of the victim's streams, before any gate."""

    def cut_density_mw_per_hz(self, edges_hz: float) -> Floats:
        """The white noise that the pulses leave in each stream if blanking cuts their train so often.

        The pulses of a whole train nearly cancel. Each cut leaves about the energy of one of them, density x dwell.
        """
        return self.density_mw_per_hz * self._switch.dwell_s * edges_hz

    def add_to(self, streams: Complexes, start_s: float) -> None:
        """Add the spurs to the victim's (N, L) streams, which begin `start_s` after the world's origin."""
        switch, step_s = self._switch, self._step_s
        source_hz, source_cycles = _tone(self._source.tx, self._source.column_hz[-1], start_s)
        victim_hz, victim_cycles = _tone(self._victim.tx, self._tone_hz, start_s)
        if self._source.static is not self._static:
            self._static, fields = self._source.static, self._source.static.mean(axis=0)[self._rows, 1:]
            self._areas = (np.roll(fields, 1, axis=1) - fields) * self._area_of_step[:, None]
            self.density_mw_per_hz[: len(fields)] = (
                np.vecdot(self._areas, self._areas).real * step_s**2 / switch.cycle_s
            )
        areas = (self._areas * np.exp(2j * np.pi * (source_cycles - victim_cycles))[:, None]).astype(np.complex64)
        first_s = math.fmod(switch.origin_s - start_s, switch.cycle_s) - 2 * switch.cycle_s
        timing = first_s / step_s, switch.dwell_s / step_s, self._blur, self._tick
        gates, spoilt = self._gates - (start_s / step_s, 0, 0), streams[: len(areas)]
        add_pulses(areas, (source_hz - victim_hz) * step_s, gates, *timing, spoilt, out=spoilt)


def _tone(tx: Station, tone_hz: Floats, t_s: float) -> tuple[Floats, Floats]:
    """The true frequency of each tone that is planned at `tone_hz` from the carrier, and its phase in cycles.

    Both leave out the nominal carrier, which all transmitters share.
    """
    error, lead_s = tx.crystal.error(t_s), tx.crystal.lead_s(t_s)
    return tone_hz * (1 + error) + tx.tuning_hz * error, tone_hz * (t_s + lead_s) + tx.tuning_hz * lead_s
