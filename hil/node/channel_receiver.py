"""A receiver from the channel onwards: windows of its links' channels go in, and a Report comes out.

Live runs, the simulator's channel level, replays and imported logs all pass through here.
"""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np
from msgspec.structs import replace

from hil.arrays import Complexes
from hil.bench import derived
from hil.bench.schema import Bench
from hil.bench.sharing import is_one_radio
from hil.bus.channels import packed
from hil.bus.messages import ArrayState, Breath, Echo, Link, Numbers, Report, Sense, pack, unpack
from hil.model.geometry import Layout, foreshortening, paths_to
from hil.model.near_field import direct_coupling
from hil.node.echoes import checked_echoes
from hil.node.gates import Gates
from hil.sensing.bearing import Manifold, manifold_of
from hil.sensing.breathing import LongWindow
from hil.sensing.channel import Channel, joined
from hil.sensing.detection import Detection
from hil.sensing.detector import Detector
from hil.sensing.doppler import filter_bank
from hil.sensing.estimator import energy
from hil.sensing.snapshots import Snapshots, link_end, link_snapshots
from hil.sensing.waveforms.channels import AntennaArray, SlowTime
from hil.sensing.waveforms.demodulator import Heard
from hil.sensing.windows import Window, cut_window

_MAX_ACCELERATION_MPS2 = 4.0
"""The filter bank's chirps cover accelerations up to this. A brisk walker who stops within one step brakes as hard."""


@lru_cache(2)
def _arrays(
    layout: Layout, dwells_s: tuple[float | None, ...], states: tuple[ArrayState, ...], target_m: Numbers
) -> list[tuple[AntennaArray, Manifold]]:
    """Each AP's array, as a target at `target_m` sees it. The receivers in one process share the result."""
    shapes_m = layout.padded([state.shape_m for state in states])
    if layout.height_m.any():
        shapes_m = shapes_m * foreshortening(layout, np.array(target_m))[:, None]
    arrays = [
        AntennaArray(
            along_m[:count],
            None if state.shape_m is None else shape_m[:count],
            dwell_s,
            unpack(state.weights) if state.weights else np.ones(count, complex),
            unpack(state.precoder).reshape(count, -1) if state.precoder else None,
            state.timed and not state.precoder,  # Beams mix the elements, so a port has no cable of its own.
            state.faded,
        )
        for along_m, count, shape_m, dwell_s, state in zip(
            layout.along_m, layout.elements.tolist(), shapes_m, dwells_s, states, strict=True
        )
    ]
    columns = max(array.ports for array, is_tx in zip(arrays, layout.is_tx, strict=True) if is_tx)
    return [
        (array, manifold_of(array, layout.wavelength_m, columns if is_tx else array.ports))
        for array, is_tx in zip(arrays, layout.is_tx, strict=True)
    ]


class ChannelReceiver:
    """The receiver `name`. `slow_time` gives the times of the channel samples in one window."""

    def __init__(self, bench: Bench, name: str, detector: Detector, slow_time: SlowTime) -> None:
        self._bench, self._layout, self._detector, self._time = bench, derived.layout(bench), detector, slow_time
        self._name, self._index = name, [ap.name for ap in bench.ap].index(name)
        self._links = np.flatnonzero(self._layout.links[:, 1] == self._index)
        self._txs = self._layout.links[self._links, 0].tolist()
        self.names = [(bench.ap[tx].name, name) for tx in self._txs]
        """Each link's (Tx, Rx) names, in the order of the bench's transmitters."""
        self._gates = Gates(self._layout, derived.area_m(bench), self._links)
        self._area_middle_m = tuple(derived.area_m(bench).mean(axis=0).tolist())
        self._dwells_s = tuple(ap.switch.dwell_s if ap.switch else None for ap in bench.ap)
        self._direct = lru_cache(1)(self._direct_paths)
        max_chirp_hz_per_s = 2 * _MAX_ACCELERATION_MPS2 / self._layout.wavelength_m
        self._bank = filter_bank(slow_time, derived.max_doppler_hz(bench), max_chirp_hz_per_s)
        self._overlap = max(bench.radio.cpi_s / derived.period_s(bench), 1.0)
        """In how many windows each sample lies. A tracker takes the windows' errors to be independent."""
        self._is_one_radio = is_one_radio(bench)
        self._long_windows = [LongWindow() for _ in self._txs]
        self._channels: dict[str, Channel] = {}
        """By transmitter: the part of its channel that a later window may still need."""

    def add(self, channels: Iterable[Channel]) -> None:
        """Take the next samples of any of this receiver's links. Samples that go back in time replace all before."""
        for channel in filter(len, channels):
            before = self._channels.get(channel.tx)
            follows = before is not None and len(before) and before.t_s[-1] < channel.t_s[0]
            self._channels[channel.tx] = joined([before, channel]) if before and follows else channel

    def arrays(self, task: Sense) -> list[tuple[AntennaArray, Manifold]]:
        """This receiver's array and then each transmitter's, as the task describes them."""
        target_m = self._area_middle_m if task.cue is None else task.cue.state[:2]
        arrays = _arrays(self._layout, self._dwells_s, task.arrays, target_m)
        return [arrays[ap] for ap in (self._index, *self._txs)]

    def snapshots(self, task: Sense, middle_s: float) -> tuple[Window, list[Snapshots]]:
        """The window at `middle_s`, and each of its links as the detector takes it. Older samples are then let go."""
        (rx, own), *txs = self.arrays(task)
        channels = [self._channels.get(tx) for tx, _ in self.names]
        window = cut_window(channels, self._time, middle_s, rx, [tx for tx, _ in txs])
        oldest_s = middle_s - self._time.length_s / 2 - 2 * self._time.step_s
        self._channels = {tx: channel.between(oldest_s, math.inf) for tx, channel in self._channels.items()}
        direct = self._direct(tuple(array.shape_m for array in task.arrays))
        ends = [
            (link_end(rx, own, at_rx), link_end(tx, manifold, at_tx))
            for (tx, manifold), (at_tx, at_rx, _) in zip(txs, direct, strict=True)
        ]
        gates = self._gates.for_cues([cue for cue in (task.cue, *task.other_cues) if cue])
        settings = self._bench.twin.max_targets, self._bank, self._bench.sensing.false_alarm_rate
        return window, link_snapshots(window, ends, gates, *settings, self.names, task.epoch)

    def report(self, task: Sense, middle_s: float) -> Report:
        """The detections in the window at `middle_s`, from the channel that has been added.

        Raises TypeError or ValueError if the detector gives anything but a list of finite Detections.
        """
        window, snapshots = self.snapshots(task, middle_s)
        return Report(
            rx=self._name,
            epoch=task.epoch,
            t_s=window.middle_s,
            links=tuple(self._link(task, window, link, each) for link, each in enumerate(snapshots)),
            shapes_m=tuple(array.shape_m for array in task.arrays),
            doppler_span_hz=float(self._bank.doppler_hz[-1]),
        )

    def report_heard(self, heard: Sequence[Heard], task: Sense, middle_s: float) -> Report:
        """Add what a radio has newly heard of each link, and report on it, with the links' clocks and channels."""
        for lost in (each.channel for each in heard if not len(each.channel)):
            self._channels.pop(lost.tx, None)
        self.add(each.channel for each in heard)
        report = self.report(task, middle_s)
        links = tuple(
            replace(
                link,
                direct_snr_db=10 * math.log10(min(max(each.direct_snr, 1e-9), 1e30)) if each.direct_snr else None,
                offset_hz=each.cfo_hz,
                channel=packed(each.channel, self._time.step_s) if task.with_channel else (),
            )
            for link, each in zip(report.links, heard, strict=True)
        )
        return replace(report, links=links)

    def _direct_paths(
        self, shapes_m: tuple[Numbers | None, ...]
    ) -> list[tuple[Complexes, Complexes, Complexes | None]]:
        """Each link's direct path at the Tx and the Rx elements, and its `direct_coupling` between wired arrays."""
        layout, padded_m, ends = self._layout, self._layout.padded(shapes_m), self._layout.links[self._links]
        found = []
        for tx, (at_tx, at_rx) in zip(
            self._txs, paths_to(layout, padded_m, ends, layout.centres_m[ends[:, ::-1]]), strict=True
        ):
            switched = self._dwells_s[tx] or self._dwells_s[self._index]
            coupling = None if switched else direct_coupling(layout, padded_m, tx, self._index)
            found.append((at_tx if coupling is None else coupling * at_tx[: coupling.shape[1]], at_rx, coupling))
        return found

    def _link(self, task: Sense, window: Window, link: int, snapshots: Snapshots) -> Link:
        detections = self._detector(snapshots)
        echoes = checked_echoes(detections, self._overlap)
        first, echo = (detections[0], echoes[0]) if echoes else (Detection(), Echo())
        tx = self._txs[link]
        half_decibels = 20 * np.log10(snapshots.spectrum + 1e-9)
        ports = self._bench.ap[tx].elements + snapshots.tx.manifold.fixed_ports
        static = (
            window.streams[link, :, :ports].mean(axis=-1) if task.with_static and snapshots.observed.any() else None
        )
        if static is not None and not task.arrays[tx].precoder:
            coupling = self._direct(tuple(array.shape_m for array in task.arrays))[link][2]
            static = static if coupling is None else static / coupling
        power = energy(snapshots.static) / max(int(snapshots.observed.sum()), 1)
        # One stream beside the clock's gives a rate and no bearing, which serves one radio's readings and no tracker.
        searches = self._bench.sensing.breathing and task.epoch >= 0 and (snapshots.streams > 1 or self._is_one_radio)
        arrays = task.arrays[tx], task.arrays[self._index]
        still = self._long_windows[link].add(snapshots, arrays) if searches else None
        return Link(
            self._bench.ap[tx].name,
            echo.doppler_hz,
            echo.departure_rad,
            echo.arrival_rad,
            echo.snr_db,
            spectrum=np.minimum(np.maximum(half_decibels, 0), 255).astype(np.uint8).tobytes(),
            arrival_view=_packed(first.arrival_view if echo.arrival_rad else None),
            # Through beams, a transmitter's ports are no longer its elements.
            departure_view=_packed(
                first.departure_view if echo.departure_rad and not task.arrays[tx].precoder else None
            ),
            static=_packed(static),
            detections=echoes if len(echoes) > 1 else (),
            spread=echo.spread,
            departure_range_m=echo.departure_range_m,
            arrival_range_m=echo.arrival_range_m,
            static_dbfs=round(10 * math.log10(power), 1) if 0 < power < math.inf else None,
            power_dbfs=echo.power_dbfs,
            breaths=None if still is None else tuple(Breath(*each) for each in still),
        )


def _packed(values: Complexes | None) -> bytes:
    return b"" if values is None else pack(values)
