"""The numbers that each kind of figure shows."""

from collections.abc import Sequence

import numpy as np

from hil.bench import derived
from hil.bus.messages import Report, TargetList, Track, Truth
from hil.errors import InputError
from hil.evaluation.occupancy import people, published_in
from hil.evaluation.spectra import Spectrum
from hil.evaluation.truth.walks import TrackRows
from hil.experiments.figures.arms import Arm, Warn
from hil.experiments.recorded import read_recorded
from hil.experiments.score import TruthOptions, score_run
from hil.plots.publication import Curve, Waterfall
from hil.plots.waterfalls import waterfall_db
from hil.recording.reader import Run

_GAP_STEPS = 2.5
"""A line is broken where two rows are further apart than this many times the usual step."""
_MOST_COLUMNS = 1000
"""A waterfall of more epochs is thinned evenly. This many give 300 dots an inch in one column."""
_USUAL_LINKS = 4
"""The number of waterfalls that are drawn if no link is named."""


def error_cdfs(arms: Sequence[Arm], warn: Warn) -> list[Curve]:
    """Each arm's empirical distribution function: F(e) is the share of its errors that are at most e."""
    curves = []
    for arm in arms:
        if count := len(arm.errors_m):
            curves.append(Curve(arm.label, np.sort(arm.errors_m), np.arange(1, count + 1) / count))
        else:
            warn(f"{arm.label} has no errors, and is not drawn")
    if not curves:
        raise InputError("no run has a scored track, so there is no error to draw")
    return curves


def _broken(label: str, rows: TrackRows, x: np.ndarray, y: np.ndarray) -> Curve:
    """One curve for all of a run's tracks, with a NaN between two tracks and in each gap."""
    order = np.lexsort((rows.t_s, rows.number))
    steps_s, is_new = np.diff(rows.t_s[order]), np.diff(rows.number[order]) != 0
    usual_s = np.median(steps_s[~is_new]) if not is_new.all() else np.inf
    breaks = np.flatnonzero(is_new | (steps_s > _GAP_STEPS * usual_s)) + 1
    return Curve(label, np.insert(x[order], breaks, np.nan), np.insert(y[order], breaks, np.nan))


def error_over_time(run: Run, label: str, options: TruthOptions, warn: Warn) -> list[Curve]:
    score = score_run(read_recorded(run), options)
    for words in score.document["warnings"]:
        warn(f"{run.folder}: {words}")
    rows = score.errors.rows
    return [_broken(label, rows, rows.t_s - run.info.start_s, score.errors.distance_m)]


def trajectory(run: Run, label: str, options: TruthOptions, warn: Warn) -> list[Curve]:
    """The published tracks, and the truth if there is one."""
    recorded = read_recorded(run)
    if not len(rows := recorded.published):
        raise InputError(f"{run.folder} has no track after its first two seconds, so there is no trajectory to draw")
    curves = [_broken(label, rows, rows.place_m.real, rows.place_m.imag)]
    if recorded.walks or options.path:
        score = score_run(recorded, options)
        for words in score.document["warnings"]:
            warn(f"{run.folder}: {words}")
        true_m = np.concatenate([np.append(line_m, np.nan) for line_m in score.lines_m])[:-1]
        curves.append(Curve("truth", true_m.real, np.where(np.isnan(true_m), np.nan, true_m.imag), is_truth=True))
    return curves


def occupancy(run: Run, label: str, options: TruthOptions, warn: Warn) -> list[Curve]:
    """The count of people, and the number of targets that the run's own truth has."""
    if options != TruthOptions():
        raise InputError("--kind occupancy shows the truth that the run recorded; leave out --truth and its flags")
    counted, true = [], []
    for message in run.messages(Track, TargetList, Truth):
        assert isinstance(message, Track | TargetList | Truth)
        t_s = message.t_s - run.info.start_s
        if isinstance(message, Truth):
            true.append((t_s, sum(map(bool, message.states or [message.state])) + message.hidden))
        elif (listed := published_in(message, run.bench)) is not None:
            counted.append((t_s, people(listed)))
    if not counted:
        raise InputError(f"{run.folder} holds no epoch, so there is no count to draw")
    series = (label, counted, False), ("true targets", true, True)
    return [Curve(name, np.array(rows)[:, 0], np.array(rows)[:, 1], flag) for name, rows, flag in series if rows]


def waterfalls(run: Run, wanted: Sequence[str], warn: Warn) -> list[Waterfall]:
    """The Doppler spectrum over the whole run, of the links that are named as TX:RX, or else of the first few."""
    aps = run.bench.ap
    links = {
        f"{aps[tx].name}:{aps[rx].name}": (aps[tx].name, aps[rx].name) for tx, rx in derived.layout(run.bench).links
    }
    for name in wanted:
        if name not in links:
            raise InputError(f"--link {name}: {run.folder} has no such link; choose from {', '.join(links)}")
    if not wanted and len(links) > _USUAL_LINKS:
        warn(f"only the first {_USUAL_LINKS} of {len(links)} links are drawn; choose others with --link TX:RX")
    spectra: dict[tuple[str, str], list[Spectrum]] = {links[name]: [] for name in wanted or list(links)[:_USUAL_LINKS]}
    period_s = derived.period_s(run.bench)
    stride = int(run.archive.length_s / period_s / _MOST_COLUMNS) + 1
    for report in run.messages(Report):
        for link in report.links if report.epoch % stride == 0 else ():
            if len(link.spectrum) > 1 and (link.tx, report.rx) in spectra:
                spectra[link.tx, report.rx].append(Spectrum(report.t_s, report.doppler_span_hz, link.spectrum))
    if not (every := [each for kept in spectra.values() for each in kept]):
        raise InputError(f'{run.folder} holds no Doppler spectra; a run has none if sim.level is "bound"')
    first_s, last_s, step_s = min(every).t_s, max(every).t_s, stride * period_s
    t_s = first_s + step_s * np.arange(min(max(round((last_s - first_s) / step_s) + 1, 2), 2 * _MOST_COLUMNS))
    doppler_hz = np.linspace(-every[0].span_hz, every[0].span_hz, len(every[0].half_decibels))
    return [
        Waterfall(f"{tx} to {rx}", t_s - run.info.start_s, doppler_hz, waterfall_db(kept, t_s, doppler_hz, step_s))
        for (tx, rx), kept in spectra.items()
    ]
