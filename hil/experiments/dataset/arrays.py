"""One run as the arrays of a data set. `variables` gives their axes and units."""

import io
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike, NDArray

from hil.arrays import Complexes, Floats
from hil.bench import derived
from hil.bench.schema import Bench, Bus
from hil.bench.writer import bench_toml
from hil.bus.messages import Echo, Link, Plan, Report, TargetList, Track, Truth
from hil.errors import InputError
from hil.evaluation.occupancy import published_in
from hil.experiments.dataset.variables import MEASURED, VARIABLES
from hil.experiments.recorded import read_recorded
from hil.experiments.score import TruthOptions, score_run
from hil.model.geometry import bearings, dopplers
from hil.node.process import lean_numerics
from hil.plugins import DETECTOR, TRACKER, Plugins
from hil.recording import provenance
from hil.recording.reader import NO_CHANNEL, Run, open_run
from hil.recording.replay import Replay
from hil.recording.results import check_written
from hil.sensing.detection import Detection
from hil.sensing.snapshots import Snapshots
from hil.session import Monitor, run_session

Data = Literal["snapshots", "channel", "labels"]
Arrays = dict[str, NDArray[Any]]
Pieces = dict[str, dict[tuple[int, ...], ArrayLike]]
"""For each variable, its values at some indices along its first axes."""
_VELOCITY_SPAN_S = 0.1
"""A captured body's velocity is its mean over this time. A shorter one would amplify the cameras' noise."""


def _padded(pieces: Mapping[tuple[int, ...], ArrayLike]) -> NDArray[Any]:
    """The smallest array that has each piece at its index. The rest is NaN, or -1 if the pieces are integers."""
    arrays = {index: np.asarray(piece) for index, piece in pieces.items()}
    size = np.max([[*(n + 1 for n in index), *piece.shape] for index, piece in arrays.items()], axis=0)
    kind = next(iter(arrays.values())).dtype
    whole = np.full(size, -1 if kind.kind == "i" else np.nan, kind)
    for index, piece in arrays.items():
        where: tuple[Any, ...] = (*index, *map(slice, piece.shape))
        whole[where] = piece
    return whole


def _parts(values: Complexes) -> NDArray[np.float32]:
    """netCDF has no complex numbers, so a last axis holds the real and the imaginary part."""
    return np.stack([values.real, values.imag], axis=-1).astype(np.float32)


def _floats(values: ArrayLike) -> Floats:
    return np.asarray(values, float)


def _description(run: Run, source: str) -> dict[str, ArrayLike]:
    bench, layout, made = run.bench, derived.layout(run.bench), run.folder / provenance.FILE_NAME
    described: dict[str, ArrayLike] = {
        "source": source.encode(errors="backslashreplace").decode(),
        "backend": run.info.backend,
        "seed": run.info.seed,
        "bench": bench_toml(replace(bench, bus=Bus())),
        "provenance": made.read_text("utf-8", "replace") if made.is_file() else "",
        "start_s": float(run.info.start_s),
        "wavelength_m": layout.wavelength_m,
        "area_m": _floats(derived.area_m(bench)),
        "ap_name": [ap.name for ap in bench.ap],
        "ap_position_m": _floats(layout.centres_m),
        "ap_facing_rad": _floats(layout.facing_rad),
        "ap_fixed_ports": [int(ap.switch is not None) for ap in bench.ap],
        "element_along_m": np.where(layout.present, layout.along_m, np.nan),
        "link_tx": layout.links[:, 0],
        "link_rx": layout.links[:, 1],
    }
    return described | ({"outline_m": _floats(bench.room.outline_m)} if bench.room else {})


def _add_messages(pieces: Pieces, run: Run, links: Mapping[tuple[str, str], int], rows: Mapping[int, int]) -> None:
    for message in run.messages(Report, Track, TargetList, Plan, Truth):
        assert isinstance(message, Report | Track | TargetList | Plan | Truth)
        if (row := rows.get(message.epoch)) is None:
            continue
        if isinstance(message, Report):
            _add_report(pieces, message, links, row)
        elif isinstance(message, Plan):
            for ap, array in enumerate(message.arrays):
                pieces["commanded_m"][row, ap] = _floats(array.commanded_m)
        elif isinstance(message, Truth):
            for target, state in enumerate(message.states or [message.state]):
                pieces["true_state"][row, target] = _floats(state or [np.nan] * 4)
        else:
            for slot, track in enumerate(published_in(message, run.bench) or ()):
                pieces["track_number"][row, slot] = track.number
                pieces["track_state"][row, slot] = _floats(track.state or ())
                pieces["track_covariance"][row, slot] = _floats(track.covariance or ()).reshape(4, 4)


def _add_report(pieces: Pieces, report: Report, links: Mapping[tuple[str, str], int], row: int) -> None:
    for ap, shape_m in enumerate(report.shapes_m):
        if shape_m is not None:
            pieces["shape_m"][row, ap] = _floats(shape_m)
    for link in report.links:
        if (k := links.get((link.tx, report.rx))) is None:
            continue
        echoes: Sequence[Echo | Link] = link.detections or (link,)
        for n, echo in enumerate(echoes):
            pieces["detected_snr_db"][row, k, n] = np.nan if echo.snr_db is None else float(echo.snr_db)
            for name in MEASURED:
                measured = getattr(echo, name)
                pieces[f"detected_{name}"][row, k, n] = float(measured.value) if measured else np.nan
                pieces[f"sigma_{name}"][row, k, n] = measured.variance**0.5 if measured else np.nan


def _add_snapshots(pieces: Pieces, run: Run, links: Mapping[tuple[str, str], int], rows: Mapping[int, int]) -> None:
    """The channel is replayed to a detector that keeps what it is given, so a plug-in will be given the same."""
    given: dict[str, Snapshots] = {}

    def keep(snapshots: Snapshots) -> list[Detection]:
        given[snapshots.tx_name] = snapshots
        return []

    sensing = replace(run.bench.sensing, detector=next(iter(DETECTOR.built_in)), breathing=False)
    bench = replace(run.bench, sensing=sensing, twin=replace(run.bench.twin, tracker=next(iter(TRACKER.built_in))))
    for report in Replay(run, bench, "channel", detector=keep):
        if not isinstance(report, Report):
            continue
        for link in report.links:
            # A link without a spectrum was left out by the run, because its array may have moved.
            if (each := given.get(link.tx)) and link.spectrum and each.observed.any() and report.epoch in rows:
                at = rows[report.epoch], links[link.tx, report.rx]
                pieces["snapshots"][at], pieces["static"][at] = _parts(each.echoes), _parts(each.static)
                pieces["noise_power"][at], pieces["snapshot_t_s"][at[1:]] = each.noise_power, each.t_s
        given.clear()


def _add_channel(pieces: Pieces, run: Run, links: Mapping[tuple[str, str], int]) -> None:
    for link, channel in run.channels.items():
        if link in links:
            at = (links[link],)
            pieces["channel"][at], pieces["frequency_hz"][at] = _parts(channel.values), channel.frequency_hz
            pieces["channel_t_s"][at] = channel.t_s - run.info.start_s
            pieces["after_gap"][at] = channel.after_gap.astype(np.int8)


def _captured_states(run: Run, options: TruthOptions, warn: Callable[[str], None]) -> Floats:
    """(epochs, bodies, 4): a motion capture in the run's frame and at its epochs, aligned as by `hil score`."""
    score, t_s = score_run(read_recorded(run), options), run.epochs["t_s"]
    if score.positions_m is None:
        raise InputError(f"{options.path} is a path with no times, so it cannot label the epochs")
    for words in score.document["warnings"]:
        warn(f"{run.folder}: {words}")
    now_m, later_m, earlier_m = (score.positions_m(t_s + share * _VELOCITY_SPAN_S) for share in (0, 0.5, -0.5))
    both = np.stack([now_m, (later_m - earlier_m) / _VELOCITY_SPAN_S], axis=-1)
    return np.ascontiguousarray(np.where(np.isnan(both), complex(np.nan, np.nan), both)).view(float)


def run_arrays(run: Run, source: str, data: Data, options: TruthOptions, warn: Callable[[str], None]) -> Arrays:
    """A variable of which the run has no value at all is left out."""
    if not len(run.epochs):
        raise InputError(f"{run.folder} holds no epoch, so there is nothing to export")
    layout, names = derived.layout(run.bench), [ap.name for ap in run.bench.ap]
    links = {(names[tx], names[rx]): k for k, (tx, rx) in enumerate(layout.links.tolist())}
    rows = {epoch: row for row, epoch in enumerate(run.epochs["epoch"].tolist())}
    pieces: Pieces = defaultdict(dict)
    _add_messages(pieces, run, links, rows)
    if data != "labels" and not run.has_channel:
        warn(f"{source} holds no channel, so only its labels are exported; {NO_CHANNEL}")
    elif data == "snapshots":
        with lean_numerics():
            _add_snapshots(pieces, run, links, rows)
    elif data == "channel":
        _add_channel(pieces, run, links)
    if not (run.complete and run.channel_file.complete):
        warn(f"{source} is cut short or damaged, and only its first part is exported")
    arrays = {name: np.asarray(value) for name, value in _description(run, source).items()}
    arrays |= {name: _padded(each) for name, each in pieces.items()} | {"t_s": run.epochs["t_s"] - run.info.start_s}
    if options != TruthOptions():
        arrays["true_state"] = _captured_states(run, options, warn)
    if (states := arrays.get("true_state")) is not None:
        arrays["true_bearing_rad"] = bearings(layout, states[..., :2])[0]
        arrays["true_doppler_hz"] = dopplers(layout, states)[0]
    return {name: arrays[name] for name in VARIABLES if name in arrays}


def packed(arrays: Arrays) -> bytes:
    """The arrays as an .npz file, which is the part that `write_dataset` takes for one run."""
    named: dict[str, Any] = arrays
    np.savez(content := io.BytesIO(), **named)
    return content.getvalue()


def simulated_part(bench: Bench, *, duration_s: float, seed: int, data: Data, files: Sequence[str]) -> dict[str, Any]:
    """Run one case of a sweep, and give its summary with its part of the data set as the "attachment"."""
    bench = replace(bench, sensing=replace(bench.sensing, record_channel=data != "labels"))
    with TemporaryDirectory() as folder:
        arguments = duration_s, seed, Path(folder), True, None, Monitor(wants_picture=False)
        check_written(summary := run_session(bench, "sim", *arguments, plugins=Plugins(files)))
        arrays = run_arrays(open_run(folder), bench.name, data, TruthOptions(), lambda words: None)
    return summary | {"attachment": packed(arrays)}
