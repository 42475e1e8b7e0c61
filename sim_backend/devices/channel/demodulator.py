"""All the links of one receiver, as its waveform would give them."""

from collections.abc import Sequence

import numpy as np

from hil.arrays import Complexes, Floats
from hil.bus.messages import Level
from hil.sensing.waveforms.channels import AntennaArray, SlowTime
from hil.sensing.waveforms.demodulator import Heard
from hil.sensing.waveforms.switch import find_marker
from hil.sensing.waveforms.tones import TonePlan
from sim_backend.devices.channel.blanking import interference, senders
from sim_backend.devices.channel.levels import level, peaks
from sim_backend.devices.channel.link import SimLink
from sim_backend.world.crosstalk import Crosstalk
from sim_backend.world.scene import World
from sim_backend.world.station import Station


class SimDemodulator:
    """Stands in for the samples and the `Demodulator` of the receiver `rx`, whose windows have the times `time`."""

    def __init__(self, world: World, rx: Station, plan: TonePlan, time: SlowTime, rng: np.random.Generator) -> None:
        self._world, self._rx, self._plan, self._time = world, rx, plan, time
        txs = [station for station in world.stations.values() if station.ap.role == "tx"]
        self._links = [SimLink(world, tx, rx, plan, index, time, rng) for index, tx in enumerate(txs)]
        self._crosstalk: list[list[Crosstalk]] = []
        """For each link, what each switched transmitter adds to it."""
        self._statics: list[Complexes | None] = [None] * len(txs)
        """Each link's static field when the peak level, `_peak`, was last computed."""
        self._peak = 0.0
        self.blanked_fraction = 0.0
        """The share of the latest block's samples that the receiver would have blanked."""

    def mark_gap(self) -> None:
        for link in self._links:
            link.mark_gap()

    def hear(self, t_s: Floats, rx: AntennaArray, txs: Sequence[AntennaArray]) -> list[Heard]:
        """Each link's channel at these times, which follow those before unless a gap has been marked."""
        self._refresh()
        links = self._links
        clean = [link.paths(t_s) for link in links]  # All come first, since each link's spurs need the others' fields.
        step_s, all_streams = self._time.step_s, [link.streams for link in links]
        heard = senders(self._world, self._rx, self._plan, all_streams, t_s[0] - step_s / 2, len(t_s) * step_s)
        wifi = interference(heard, self._plan, step_s, len(t_s))
        self.blanked_fraction = wifi.holes.fraction if wifi.holes else 0.0
        blocks = [
            link.received(streams, t_s, by, wifi)
            for link, streams, by in zip(links, clean, self._crosstalk, strict=True)
        ]
        powers = [_powers(block.streams, link) for link, block in zip(links, blocks, strict=True)]
        rx_marker = _marker(rx, np.add.reduce([through_rx for through_rx, _ in powers]))
        return [
            link.heard(block, t_s, rx_marker, _marker(tx, through_tx))
            for link, block, tx, (_, through_tx) in zip(links, blocks, txs, powers, strict=True)
        ]

    def listen(self, start_s: float) -> Level:
        """What a capture that starts at this time would show of its strength and of a pilot."""
        self._refresh()
        for link in self._links:
            link.streams.update_static(start_s, self._plan.cpi_s)
        return level(self._world, self._rx, self._plan, [link.streams for link in self._links], start_s)

    def peak(self, t_s: float) -> float:
        """The largest real or imaginary part of any sample in the latest window, at `t_s`, over full scale."""
        streams = [link.streams for link in self._links]
        if any(each.static is not known for each, known in zip(streams, self._statics, strict=True)):
            self._statics = [each.static for each in streams]
            self._peak = float(peaks(self._world, self._rx, self._plan, streams, t_s).max())
        return self._peak

    def _refresh(self) -> None:
        if sum(link.refresh() for link in self._links):
            timing_s = self._plan.window / self._plan.sample_rate_hz, self._time.step_s
            sources = [link.streams for link in self._links if link.tx.switch]
            self._crosstalk = [[Crosstalk(each, link.streams, *timing_s) for each in sources] for link in self._links]


def _powers(streams: Complexes | None, link: SimLink) -> tuple[Floats, Floats]:
    """The energy in each row and in each column of a link's (N, L) streams."""
    rows, columns = link.streams.pairs.T
    energy = np.zeros(len(rows)) if streams is None else np.vecdot(streams, streams).real
    return np.bincount(rows, energy), np.bincount(columns, energy)


def _marker(end: AntennaArray, powers: Floats) -> int | None:
    """The slot of this end's switch that a receiver takes for the marker. A dead element can pass for it."""
    return find_marker(powers[1:], end.live) if end.dwell_s else None
