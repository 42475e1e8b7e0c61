"""The tracker on the bus: reports in, a Track out. Live runs, replay and `hil track` all go through here."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from hil.arrays import Floats
from hil.bench import derived
from hil.bench.schema import Bench
from hil.bus.messages import Cue, Echo, Link, Numbers, Prior, Report, Residual, Track
from hil.model.geometry import Layout
from hil.model.near_field import curvature_per_phase
from hil.policy.gain import gain_terms
from hil.twin import tracker
from hil.twin.glint import crowd_covariance, multipath_covariance, stated_covariance
from hil.twin.history import History
from hil.twin.initiation import area_grid
from hil.twin.model_error import ModelError, Sigma, bearing_per_phase, model_error
from hil.twin.scan import ARRIVAL, DEPARTURE, DOPPLER, KINDS, Row, Scan
from hil.twin.track import REST_MPS
from hil.twin.track import Track as TrackState
from hil.twin.update import Update

_FIRST_PHASE_ERROR_RAD = 0.1
"""In a room with multipath, until the innovations say better. A judgement: that of a reflection 17 dB below the
echo."""
_FIRST_DOPPLER_ERROR_BINS = 0.05
"""Likewise a judgement: that reflection pulls a Doppler peak by about this much."""
_FOREIGN_BEARING_ERROR = Sigma(np.radians(2.0), np.radians(0.05))
"""For measurements with no variances. It starts a little above the 1.2 degrees of the real recordings in the
figures."""
_FOREIGN_PATH_RATE_MPS = 0.2
"""Likewise in Doppler: about how unlike the path rates of a walker's limbs and trunk are."""
_JERK_PER_ROOT_Q = 6.0
"""In m/s^3 for q = 1. A judgement: about a walker's. Under a jerk j, the velocity that best fits a capture of length T
differs from that at its middle by j T^2 / 40."""
_NOTCH_BINS = 0.68
"""Clutter cancellation takes half of the energy of an echo 0.44 bins from zero Doppler. With this width, the curve in
`glint.py` halves there too."""
_UNTRACKED_HITS = 12
"""A target that has no place is reported after so many updates. A judgement: 3 s, which no ghost's track has lasted."""
_NEAREST_M = 1e-3
"""A range that is less, or negative, is no measurement."""
_LARGEST_SHOWN = 1e6
"""Of an NIS or a residual. Beyond this it says no more, and the bus limits its numbers."""


def _bias_rad(layout: Layout, prior: Prior) -> Floats:
    """(M,): the likely size of each array's bias, as the error in its phases that would turn its bearings as far."""
    return np.hypot(prior.phase_error_rad, np.array(prior.bearing_error_rad or 0.0) / bearing_per_phase(layout))


def _model_error(bench: Bench, prior: Prior) -> ModelError:
    layout, settings = derived.layout(bench), bench.twin
    if prior.foreign:
        # Other people's Doppler is often smoothed or zeroed, so its innovations understate its error.
        least_hz = _FOREIGN_PATH_RATE_MPS / layout.wavelength_m
        bearing_rad, doppler_hz = _FOREIGN_BEARING_ERROR, Sigma(least_hz, least_hz)
    else:
        multipath = any(prior.phase_error_rad)
        bearing_rad = Sigma(multipath * _FIRST_PHASE_ERROR_RAD * float(np.median(bearing_per_phase(layout))), 0.0)
        doppler_hz = Sigma(multipath * _FIRST_DOPPLER_ERROR_BINS / bench.radio.cpi_s, 0.0)
    return model_error(
        layout,
        _bias_rad(layout, prior),
        np.array([ap.switch is None and ap.name not in prior.timed for ap in bench.ap]),
        bearing_rad if settings.bearing_floor_deg is None else Sigma(np.radians(settings.bearing_floor_deg)),
        doppler_hz if settings.doppler_floor_hz is None else Sigma(settings.doppler_floor_hz),
        _JERK_PER_ROOT_Q * settings.process_noise**0.5 * bench.radio.cpi_s**2 / 40,
        _NOTCH_BINS / bench.radio.cpi_s,
    )


@lru_cache(256)
def _shape_terms(layout: Layout, ap: int, shape_m: Numbers) -> tuple[float, float]:
    """A scan's `shape_b` and `shape_c`. An array whose shape is not known counts as flat."""
    if not len(shape_m) == layout.elements[ap] > 1:
        return 0.0, 0.0
    b, c = gain_terms(layout.along_m[ap, : len(shape_m)], np.array(shape_m), "physical")
    return float(b), float(c)


class Twin:
    """The built-in tracker: an iterated extended Kalman filter with track management. It may be subclassed.

    Its output depends on nothing but the bench and the messages that it is given. Until it is given start-up's prior,
    it takes measurements to come from elsewhere, and adds a model error of its own to their variances.
    """

    def __init__(self, bench: Bench, prior: Prior | None = None) -> None:
        self._bench, layout = bench, derived.layout(bench)
        self._pairs = [(bench.ap[tx].name, bench.ap[rx].name) for tx, rx in layout.links]
        self._settings = tracker.Settings(
            layout,
            area_grid(layout, derived.area_m(bench)),
            derived.area_m(bench),
            derived.max_speed_mps(bench),
            bench.twin.process_noise,
            bench.twin.gate_sigmas,
            bench.twin.coast_s,
            bench.twin.standing_s,
            bench.area.target_radius_m,
            max_tracks=bench.twin.max_targets,
        )
        Twin.use_prior(self, prior or Prior(phase_error_rad=(0.0,) * len(bench.ap), foreign=True))

    def use_prior(self, prior: Prior) -> None:
        """Start afresh from what start-up found. The loop calls this before the first `step`, and again if it has had
        to reference the arrays anew. Tracks then keep their numbers and rough places."""
        self._prior, self._bias_rad = prior, _bias_rad(self._settings.layout, prior)
        # Other people's Dopplers are taken as the target's own.
        self._settings = replace(self._settings, deficit=0.0 if prior.foreign else None)
        self._links = {pair: k for k, pair in enumerate(self._pairs) if pair not in prior.unusable_links}
        state = tracker.first_state(_model_error(self._bench, prior))
        if before := getattr(self, "_history", None):
            state = tracker.carried_over(self._settings, before.state, state)
        if start := prior.start:
            state = tracker.start_at(self._settings, state, start.t_s, np.array(start.position_m), start.sigma_m)
        self._history = History(self._settings, state)

    def step(self, epoch: int, t_s: float, reports: Iterable[Report]) -> Track:
        """Fuse one epoch's reports, and any late ones. `t_s` is the epoch's time, for when none gives a measurement."""
        self._history.add(Scan.of([row for report in reports for row in self._rows(report)]), t_s)
        state, self._epoch = self._history.state, epoch
        if not state.tracks:
            nis, residuals = self._describe(state.refused, used=False)
            return Track(
                epoch=epoch, t_s=t_s, phase="searching", number=state.confirmed, surprise=nis, residuals=residuals
            )
        return self._message(state.tracks[0])

    def other_tracks(self) -> list[Track]:
        """After `step`, the confirmed and coasting tracks besides the one that it gave."""
        return [self._message(track) for track in self._history.state.tracks[1:] if track.number]

    def _message(self, track: TrackState) -> Track:
        """All the tracks of an epoch are given for one time: that of their last measurement, or else the epoch's."""
        state, epoch = self._history.state, self._epoch
        shown = [each for each in state.tracks if each.number] or [track]
        t_s = max((each.hit_s for each in shown if not each.misses), default=state.t_s)
        estimate = tracker.predicted(self._settings, track, t_s) if t_s > track.estimate.t_s else track.estimate
        nis, residuals = self._describe(track.update, used=not track.misses)
        covariance = stated_covariance(estimate)
        if track.update:
            seen = self._settings.layout, estimate, track.update.scan.only(track.update.accepted)
            covariance += multipath_covariance(*seen, state.errors.phase.value)
            if others := sum(each.phase == "confirmed" and each is not track for each in state.tracks):
                covariance += crowd_covariance(*seen, others)
        return Track(
            epoch=epoch,
            t_s=float(estimate.t_s),
            phase=track.phase if track.number else "tentative",
            number=track.number or state.confirmed,
            state=tuple(estimate.mean[:4].tolist()),
            covariance=tuple(covariance.ravel().tolist()),
            staleness_s=float(estimate.t_s - track.hit_s) if track.misses else 0.0,
            surprise=nis,
            residuals=residuals,
            standing=track.at_rest if track.misses else math.hypot(*estimate.mean[2:4]) < REST_MPS,
            radius_m=max(float(estimate.mean[4]), 0.0),
            untracked=sum(each.confirmed and not each.number and each.hits >= _UNTRACKED_HITS for each in state.tracks),
        )

    def cue(self, t_s: float) -> Cue | None:
        """Where the receivers should look at `t_s`, once a track is confirmed.

        With None they search the whole area, as they also do while the track stands unseen.
        """
        state = self._history.state
        if not (state.tracks and state.tracks[0].confirmed) or (state.tracks[0].misses and state.tracks[0].at_rest):
            return None
        return self._cue(state.tracks[0], t_s)

    def other_cues(self, t_s: float) -> list[Cue]:
        """Where else they should look: at each track that `cue` leaves out."""
        tracks = self._history.state.tracks
        return [self._cue(track, t_s) for track in tracks[self.cue(t_s) is not None :] if track.confirmed]

    def _cue(self, track: TrackState, t_s: float) -> Cue:
        estimate, errors = tracker.predicted(self._settings, track, t_s), self._history.state.errors
        # Doubled, since a phase error moves a bearing twice as far at 60 degrees as at broadside.
        error_rad = 2 * errors.bearing_per_phase * np.sqrt(errors.phase.value + np.square(self._bias_rad))
        x, y, vx, vy = estimate.mean[:4].tolist()
        covariance = tuple(estimate.covariance[:4, :4].ravel().tolist())
        return Cue((x, y, vx, vy), covariance, self._settings.gate_sigmas, tuple(error_rad.tolist()))

    def drop(self) -> None:
        """Delete every track, as the operator's `drop_track` asks. What they taught of the bench is kept."""
        self._history = History(self._settings, tracker.with_tracks(self._history.state, ()))

    def bias_sigmas_rad(self) -> Floats:
        # For each AP, how well the tracks so far have pinned down its bias. Not public.
        errors, links = self._history.state.errors, self._settings.layout.links
        sigmas = np.sqrt(np.append(self._history.state.biases.covariance.diagonal(), 0))[errors.bias_slot]
        return np.array([sigmas[links == ap].max() for ap in range(len(self._bench.ap))])

    def _rows(self, report: Report) -> Iterator[Row]:
        """Without the links and bearings that start-up found to be of no use."""
        for link in report.links:
            if (k := self._links.get((link.tx, report.rx))) is None:
                continue
            tx, rx = self._settings.layout.links[k].tolist()
            echoes: tuple[Echo | Link, ...] = link.detections or (link,)
            for rank, echo in enumerate(echoes):
                first, spread = (report.t_s, k, rank), echo.spread or 0.0
                for kind, ap, bearing, range_m in (
                    (DEPARTURE, tx, echo.departure_rad, echo.departure_range_m),
                    (ARRIVAL, rx, echo.arrival_rad, echo.arrival_range_m),
                ):
                    if self._bench.ap[ap].name in self._prior.unreferenced:
                        continue
                    if bearing:
                        shape_m = report.shapes_m[ap] if ap < len(report.shapes_m) else None
                        terms = _shape_terms(self._settings.layout, ap, tuple(shape_m or ()))
                        yield *first, kind, bearing.value, bearing.variance, spread, *terms, False
                    if range_m and range_m.value > _NEAREST_M:
                        error = curvature_per_phase(self._settings.layout)[ap] * self._prior.phase_error_rad[ap]
                        variance = range_m.variance / range_m.value**4 + error**2
                        yield *first, kind, 1 / range_m.value, variance, spread, 0.0, 0.0, True
                if echo.doppler_hz and self._bench.twin.doppler:
                    yield *first, DOPPLER, echo.doppler_hz.value, echo.doppler_hz.variance, spread, 0.0, 0.0, False

    def _describe(self, update: Update | None, used: bool) -> tuple[float, tuple[Residual, ...]]:
        if update is None:
            return 1.0, ()
        scan, sigmas = update.scan, np.clip(update.sigmas, -_LARGEST_SHOWN, _LARGEST_SHOWN).round(3)
        columns = (scan.kind, scan.link, scan.value, sigmas, update.accepted & used)
        return min(update.nis, _LARGEST_SHOWN), tuple(
            Residual(KINDS[kind], self._pairs[link][0], self._pairs[link][1], value, distance, accepted)
            for kind, link, value, distance, accepted in zip(
                *(column[~scan.is_curvature].tolist() for column in columns), strict=True
            )
        )
