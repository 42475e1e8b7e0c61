"""Import of channel state information (CSI) logs: each becomes one link's channel, and all are put on one clock."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from hil.arrays import Complexes, Floats
from hil.bench import derived
from hil.bench.schema import Bench
from hil.controller.dead_reckoning import keeping_tracks
from hil.errors import InputError
from hil.files.csi import read_log
from hil.files.csi.log import PacketLog
from hil.sensing.channel import Channel
from hil.sensing.csi import phases
from hil.sensing.csi.clocks import on_reference_clock
from hil.sensing.csi.lamps import cancel_flicker
from hil.sensing.csi.resampling import even_step_s, resampled
from hil.sensing.windows import FEWEST_SAMPLES, plain_slow_time

_CARRIER_TOLERANCE = 0.01
"""A log's carrier may differ from the bench's by this share. The size of the track is wrong by the same share."""
_OVERSAMPLING = 4
"""A fast log is averaged down, but keeps at least this many samples in each cycle of the fastest target's Doppler."""
_MOST_WINDOW_SAMPLES = 1024
"""The longest window, in samples of the channel. A live run has the same limit."""
_SPARE_BINS = 3.5
"""The Doppler filters, with the neighbours that they need, must span this many bins less than a window has samples."""
_SLOWEST_WALK_MPS = 0.7
"""A log is refused if its packets are too far apart to show this speed without ambiguity."""
_LONGEST_S = 86400.0
"""The longest time from the first packet of all the logs to the last."""
_MISSING_S = 1.0
"""The user is told of a log that has no packets for longer than this in all, while the run lasts."""


@dataclass(frozen=True, eq=False)
class ImportedLink:
    channel: Channel
    step_s: float
    """The time from one sample of the channel to the next, within a stretch."""


@dataclass(frozen=True, eq=False)
class Imported:
    bench: Bench
    """The user's bench, with the changes that the logs call for."""
    links: dict[str, ImportedLink]
    """By the receiver's name. Time 0 is that of the earliest sample."""
    warnings: list[str]

    @property
    def length_s(self) -> float:
        return max(float(link.channel.t_s[-1]) + link.step_s / 2 for link in self.links.values())


def import_logs(bench: Bench, paths: Mapping[str, Path]) -> Imported:
    """Read one log for each named receiver. Raises InputError if a log is unreadable or does not fit the bench."""
    tx, warnings = _transmitter(bench, paths), _bench_warnings(bench, paths)
    links: dict[str, ImportedLink] = {}
    clock = _Clock(warnings)
    for rx, path in paths.items():  # One at a time, so that only one log is in memory twice.
        log = read_log(path)
        warnings += log.notes
        _check_carrier(bench, log)
        links[rx] = _link(bench, tx, rx, log, clock.times_s(log), warnings)
    first_s = min(float(link.channel.t_s[0]) - link.step_s / 2 for link in links.values())
    for link in links.values():
        link.channel.t_s[:] -= first_s
    imported = Imported(_fitted_bench(bench, links, paths, warnings), links, warnings)
    if imported.length_s > _LONGEST_S:
        raise InputError(
            f"the logs {', '.join(map(str, paths.values()))} span {imported.length_s / 3600:.3g} hours, and the limit "
            f"is {_LONGEST_S / 3600:g}; check that they are of one recording, and that their times are in seconds"
        )
    for rx, link in links.items():
        if (missing_s := imported.length_s - len(link.channel) * link.step_s) > _MISSING_S:
            warnings.append(f"{paths[rx]} has no packets for {missing_s:.1f} s of the run's {imported.length_s:.1f} s")
    return imported


def _transmitter(bench: Bench, paths: Mapping[str, Path]) -> str:
    """The name of the bench's only transmitter. It also checks that every log belongs to a receiver of its own."""
    txs, rxs = ([ap.name for ap in bench.ap if ap.role == role] for role in ("tx", "rx"))
    if len(txs) != 1:
        raise InputError(f"a CSI log is of one transmitter, and the bench has {', '.join(txs)}; keep the one that sent")
    owners: dict[Path, str] = {}
    for rx, path in paths.items():
        if rx not in rxs:
            raise InputError(f"--csi {rx}={path}: the bench has no receiver called {rx}; choose from {', '.join(rxs)}")
        if (owner := owners.setdefault(path.resolve(), rx)) != rx:
            raise InputError(f"--csi: {path} is given for both {owner} and {rx}; each receiver has a log of its own")
    return txs[0]


def _bench_warnings(bench: Bench, paths: Mapping[str, Path]) -> list[str]:
    warnings = []
    if arrays := [ap.name for ap in bench.ap if ap.elements > 1]:
        warnings.append(
            f"a CSI log gives Doppler alone, since a card's antennas have unknown phases, so the run takes "
            f"elements = 1 for {', '.join(arrays)}"
        )
    if len(paths) == 1:
        warnings.append("one link measures one component of the velocity, so the track needs a second receiver's log")
    return warnings


def _check_carrier(bench: Bench, log: PacketLog) -> None:
    if log.carrier_hz is not None and abs(log.carrier_hz / bench.radio.carrier_hz - 1) > _CARRIER_TOLERANCE:
        raise InputError(
            f"{log.path} was measured at {log.carrier_hz:.6g} Hz, and the bench's radio.carrier_hz is "
            f"{bench.radio.carrier_hz:.6g}; correct the one that is wrong"
        )


class _Clock:
    """The clock of the first log's receiver, counted from its first packet."""

    def __init__(self, warnings: list[str]) -> None:
        self._warnings = warnings
        self._first: tuple[Path, Floats, bool] | None = None

    def times_s(self, log: PacketLog) -> Floats:
        """The times of a log's packets on this clock."""
        self._first = self._first or (log.path, log.t_s, log.synchronised)
        path, first_s, synchronised = self._first
        if log.t_s is first_s or (log.synchronised and synchronised):
            return log.t_s - first_s[0]
        if (t_s := on_reference_clock(log.t_s, first_s - first_s[0])) is not None:
            return t_s
        self._warnings.append(
            f"the packets of {log.path} could not be matched with those of {path} by their intervals, so both logs "
            "are taken to begin at the same moment; check that they are of one recording"
        )
        return log.t_s - log.t_s[0]


def _without_packet_factors(log: PacketLog, warnings: list[str]) -> Complexes:
    """The log's values, which are overwritten, with one phase and one gain for all of its packets."""
    values = np.ascontiguousarray(log.values)
    pairs = values.reshape(len(values), -1, len(log.offset_hz))  # A view, so changes to it reach `values`.
    if log.coherent:
        phases.normalise(pairs, log.offset_hz)
    elif np.count_nonzero(pairs.any(axis=(0, 2))) < 2:
        raise InputError(
            f"{log.path} has the CSI of one antenna and one stream, and two of either are needed to cancel each "
            "packet's random phase; log with more antennas. A NumPy file that has no such phase can say coherent=True"
        )
    elif log.separate_gains and values.shape[2] > 1:
        for streams in values.swapaxes(0, 1):
            phases.remove_packet_factors(streams, log.offset_hz)
    else:
        phases.undo_quarter_turns(values)
        phases.remove_packet_factors(pairs, log.offset_hz)
        if log.separate_gains:
            warnings.append(f"{log.path}: each antenna's gain control adds noise, which two Tx streams would cancel")
    return values


def _link(bench: Bench, tx: str, rx: str, log: PacketLog, t_s: Floats, warnings: list[str]) -> ImportedLink:
    """The channel of one log, whose packets arrived at `t_s`."""
    values = _without_packet_factors(log, warnings)
    if (glitches := phases.glitches(values)).any():
        t_s, values = t_s[~glitches], values[~glitches]
        if glitches.mean() > 0.01:
            warnings.append(f"{log.path}: left out {glitches.sum()} packets that are unlike their neighbours")
    step_s = even_step_s(t_s)
    step_s *= max(int(1 / (_OVERSAMPLING * derived.max_doppler_hz(bench) * step_s)), 1)
    _check_step(bench, log.path, step_s)
    t_s, values, after_gap = resampled(t_s, values, step_s)
    frequency_hz = np.tile(bench.radio.carrier_hz + log.offset_hz, (values.shape[2], 1))
    channel = Channel(tx, rx, t_s, values, frequency_hz, after_gap)
    for stretch in channel.stretches():
        cancel_flicker(stretch.values, step_s)
    longest = max(map(len, channel.stretches()))
    if longest <= len(plain_slow_time(step_s, bench.radio.cpi_s).t_s):
        raise InputError(
            f"{log.path} lasts {longest * step_s:.2g} s at most without an outage, and a window needs "
            f"{bench.radio.cpi_s:g} s; record for longer, or lower radio.cpi_s"
        )
    return ImportedLink(channel, step_s)


def _fastest_mps(bench: Bench, step_s: float) -> float:
    """The highest speed whose Doppler, 2 v / wavelength, fits the filters of a window with this step."""
    time = plain_slow_time(step_s, bench.radio.cpi_s)
    return (len(time.t_s) - _SPARE_BINS) / (2 * time.length_s) * derived.wavelength_m(bench) / 2


def _check_step(bench: Bench, path: Path, step_s: float) -> None:
    rate = f"{path} gives {1 / step_s:.3g} samples a second"
    if _fastest_mps(bench, step_s) < min(_SLOWEST_WALK_MPS, derived.max_speed_mps(bench)):
        needed = 4 * _SLOWEST_WALK_MPS / derived.wavelength_m(bench) + _SPARE_BINS / bench.radio.cpi_s
        raise InputError(f"{rate}, and a slow walker's Doppler needs at least {needed:.0f}; send more packets")
    if not FEWEST_SAMPLES <= bench.radio.cpi_s / step_s + 1e-3 <= _MOST_WINDOW_SAMPLES:
        raise InputError(
            f"{rate}, so set radio.cpi_s to between {1.05 * FEWEST_SAMPLES * step_s:.2g} and "
            f"{0.95 * _MOST_WINDOW_SAMPLES * step_s:.2g}"
        )


def _fitted_bench(
    bench: Bench, links: Mapping[str, ImportedLink], paths: Mapping[str, Path], warnings: list[str]
) -> Bench:
    """The bench with single antennas, windows that follow each other, and no speed that the logs cannot show."""
    fastest_mps, rx = min((_fastest_mps(bench, link.step_s), rx) for rx, link in links.items())
    if fastest_mps < derived.max_speed_mps(bench):
        bench = replace(bench, area=replace(bench.area, max_speed_mps=fastest_mps))
        warnings.append(
            f"{paths[rx]} gives {1 / links[rx].step_s:.0f} samples a second, so speeds above {fastest_mps:.1f} m/s "
            "may be mistaken"
        )
    return replace(
        keeping_tracks(bench),
        ap=tuple(replace(ap, elements=1, switch=None, actuator=None) for ap in bench.ap),
        user=(),
        policy=replace(bench.policy, period_s=bench.policy.period_s or bench.radio.cpi_s),
    )
