"""The tracker on the bus: reports in, a Track out. Live runs, replay and `hil track` all go through here."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Literal

import numpy as np
from msgspec import structs

from hil.arrays import Floats
from hil.bench import derived
from hil.bench.rooms.surroundings import surroundings_of
from hil.bench.schema import Bench
from hil.bus.messages import Cue, Prior, Report, Residual, Track
from hil.controller.looks import LookReader
from hil.model.motion import propagate, transition
from hil.twin import tracker
from hil.twin.birth import started_at
from hil.twin.clutter import clutter_places_m
from hil.twin.history import History
from hil.twin.model_error import ModelError, Sigma, bearing_per_phase, model_error
from hil.twin.motion import BREATH, RADIUS
from hil.twin.parameters import Parameters
from hil.twin.publication import HOLDS_S, could_be_target, is_held, stated_covariance
from hil.twin.scan import ARRIVAL, DEPARTURE, DOPPLER
from hil.twin.setting import Setting
from hil.twin.track import Track as TrackState

PARAMETERS = Parameters()
_FIRST_PHASE_ERROR_RAD, _FIRST_DOPPLER_ERROR_BINS = 0.1, 0.05
"""The model errors in a room with multipath, until the innovations show their real size. A reflection 17 dB below the
echo turns a phase and pulls a Doppler peak by about this much."""
_FOREIGN_BEARING_ERROR = Sigma(np.radians(2.0), np.radians(0.05))
"""The model error in bearings that come with no variances. It starts a little above the 1.2 degrees of the real
recordings in the figures."""
_FOREIGN_PATH_RATE_MPS = 0.2
"""The error that is assumed for imported Doppler measurements that state no variance, as a rate of change of the
bistatic path's length. That rate differs by about this much between a walker's limbs and trunk."""
_UNTRACKED_S = 3.0
"""A target that has no slot is reported once it has waited this long, which a track on a ghost seldom does."""
_CLEAR_BREATH_HZ = 0.5 / 60
"""A breathing rate is given once its standard deviation is below this, which is half a breath a minute."""
_REST_MPS = 0.25
"""A track that is slower than this is called standing. That is three times a standing person's sway."""
_FRESH_SHARE = 1 / 8
"""When the arrays are referenced anew, a track's place is taken to be known to this share of the area's size."""
_FOREIGN_HEADING_RAD = np.radians(1.0)
"""The bias that each array's bearings are taken to have, where they come from elsewhere."""
_DISTRUSTED_SHARE = 1 / 4
"""While the measurements contradict each other, a track's place is stated to no better than this share of the area."""
_CLUTTER_EPOCHS = 16
"""The places of the clutter are found anew once in so many epochs."""
_SWERVE_NIS = 8.0
"""A sudden turn fits its own motion model well. This much is added to its NIS, so that the schedule learns of it."""
_LARGEST_SHOWN = 1e6
"""The largest NIS or residual that a Track gives. Beyond this it says no more, and the bus limits its numbers."""
_KIND_NAMES: dict[int, Literal["departure", "arrival", "doppler"]] = {
    DEPARTURE: "departure",
    ARRIVAL: "arrival",
    DOPPLER: "doppler",
}


def _model_error(bench: Bench, prior: Prior) -> ModelError:
    layout, settings = derived.layout(bench), bench.twin
    if prior.foreign:
        # Imported Doppler is often smoothed or zeroed, so its innovations understate its error.
        least_hz = _FOREIGN_PATH_RATE_MPS / layout.wavelength_m
        bearing_rad, doppler_hz = _FOREIGN_BEARING_ERROR, Sigma(least_hz, least_hz)
    elif any(prior.phase_error_rad):
        bearing_rad = Sigma(_FIRST_PHASE_ERROR_RAD * float(np.median(bearing_per_phase(layout))), 0.0)
        doppler_hz = Sigma(_FIRST_DOPPLER_ERROR_BINS / bench.radio.cpi_s, 0.0)
    else:
        bearing_rad = doppler_hz = Sigma(0.0, 0.0)
    return model_error(
        layout,
        np.maximum(prior.phase_error_rad, np.array(prior.sine_error or 0.0) / bearing_per_phase(layout)),
        np.array(prior.bearing_error_rad or (_FOREIGN_HEADING_RAD if prior.foreign else 0.0,) * len(bench.ap)),
        PARAMETERS.coupling,
        np.array([ap.switch is None and ap.name not in prior.timed for ap in bench.ap]),
        bearing_rad if settings.bearing_floor_deg is None else Sigma(np.radians(settings.bearing_floor_deg)),
        doppler_hz if settings.doppler_floor_hz is None else Sigma(settings.doppler_floor_hz),
    )


class Twin:
    """The built-in tracker: a multi-Bernoulli filter whose tracks are iterated Kalman filters. It may be subclassed.

    Its output depends on nothing but the bench and the messages that it is given. Until it is given start-up's prior,
    it takes measurements to come from elsewhere, and adds a model error of its own to their variances.
    """

    def __init__(self, bench: Bench, prior: Prior | None = None) -> None:
        self._bench, self._epoch = bench, 0
        self._clutter_m: tuple[complex, ...] = ()
        self._setting = Setting(
            derived.layout(bench),
            surroundings_of(bench),
            derived.area_m(bench),
            derived.max_speed_mps(bench),
            bench.twin.process_noise,
            bench.twin.gate_sigmas,
            bench.twin.coast_s,
            bench.twin.standing_s,
            bench.radio.cpi_s,
            bench.area.target_radius_m,
            max_tracks=bench.twin.max_targets,
            parameters=PARAMETERS,
        )
        Twin.use_prior(self, prior or Prior(phase_error_rad=(0.0,) * len(bench.ap), foreign=True))

    def use_prior(self, prior: Prior) -> None:
        """Start afresh from what start-up found. The loop calls this before the first `step`, and again if it has had
        to reference the arrays anew. Tracks then keep their numbers and rough places."""
        self._reader = LookReader(self._bench, prior)
        self._setting = setting = replace(
            self._setting,
            deficit=0.0 if prior.foreign else None,
            is_foreign=prior.foreign,
            has_multipath=prior.foreign or any(prior.phase_error_rad),
            can_start=(prior.foreign or self._reader.viewpoints > 1)
            and not (prior.start and prior.start.dead_reckoning),
        )
        state = tracker.first_state(setting, _model_error(self._bench, prior))
        if before := getattr(self, "_history", None):
            state = replace(state, t_s=before.state.t_s, last_number=before.state.last_number)
            for track in self._published():
                sigma_m = _FRESH_SHARE * setting.area_size_m if setting.can_start else track.estimate.sigma_m
                state = started_at(setting, state, track.estimate.place_m, sigma_m, track)
        if start := prior.start:
            state = started_at(setting, replace(state, t_s=start.t_s), complex(*start.position_m), start.sigma_m)
        self._history: History = History(setting, state)

    def step(self, epoch: int, t_s: float, reports: Iterable[Report]) -> Track:
        """Fuse one epoch's reports, and any late ones. `t_s` is the epoch's time, for when none gives a measurement."""
        self._history.add([look for report in reports for look in self._reader.looks(report)], t_s)
        state, self._epoch = self._history.state, epoch
        if state.epochs % _CLUTTER_EPOCHS == 0:
            self._clutter_m = clutter_places_m(self._setting, state.errors, state.clutter)
        tentative = sorted(filter(self._is_tentative, state.tracks), key=lambda track: -track.existence)
        shown = self._published() or tentative
        message = (
            self._message(shown[0])
            if shown
            else Track(epoch=epoch, t_s=t_s, phase="searching", number=state.last_number)
        )
        # Someone who types is learnt as clutter until their breathing has been found.
        people_m = [each.estimate.place_m for each in state.tracks if each.is_target and each.estimate.moving < 1 / 2]
        apart_m = self._setting.parameters.travel_m
        clutter_m = [each for each in self._clutter_m if all(abs(each - at_m) > apart_m for at_m in people_m)]
        return structs.replace(
            message,
            concerns=state.signs.concerns(self._setting),
            clutter_m=tuple((each.real, each.imag) for each in clutter_m),
        )

    def other_tracks(self) -> list[Track]:
        """After `step`, the confirmed and coasting tracks besides the one that it gave."""
        return [self._message(track) for track in self._published()[1:]]

    def _published(self) -> list[TrackState]:
        return sorted((each for each in self._history.state.tracks if each.is_published), key=lambda each: each.number)

    def _is_tentative(self, track: TrackState) -> bool:
        t_s = self._history.state.t_s
        return track.updated_s == t_s and could_be_target(self._setting, track, t_s)

    def _message(self, track: TrackState) -> Track:
        state, (mean, covariance, moving, swerving) = self._history.state, track.estimate
        breathes = state.t_s - track.breathed_s < HOLDS_S and moving < 1 / 2
        is_fresh = (track.updated_s == state.t_s and track.fit is not None) or is_held(track, state.t_s)
        nis, residuals = self._describe(track)
        stated = stated_covariance(self._setting, track, state.t_s)
        if "contradictory" in state.signs.concerns(self._setting):
            stated[:2, :2] += (_DISTRUSTED_SHARE * self._setting.area_size_m) ** 2 * np.eye(2)
        waiting = [each for each in state.tracks if each.is_target and not each.is_published]
        return Track(
            epoch=self._epoch,
            t_s=state.t_s,
            phase=("confirmed" if is_fresh else "coasting") if track.is_published else "tentative",
            number=track.number if track.is_published else state.last_number,
            state=tuple(mean[:4].tolist()),
            covariance=tuple(stated.ravel().tolist()),
            staleness_s=0.0 if is_fresh else state.t_s - track.updated_s,
            surprise=nis + _SWERVE_NIS * swerving,
            residuals=residuals,
            standing=moving < 1 / 2 or math.hypot(*mean[2:4]) < _REST_MPS,
            radius_m=max(float(mean[RADIUS]), 0.0),
            untracked=sum(
                state.t_s - each.wanted_s >= _UNTRACKED_S and not each.is_small(self._setting) for each in waiting
            ),
            small=track.is_small(self._setting),
            breathing_hz=float(mean[BREATH]) if breathes and covariance[BREATH, BREATH] < _CLEAR_BREATH_HZ**2 else None,
        )

    def _cued(self) -> list[TrackState]:
        """The targets that the receivers can see in one window, those with a slot first."""
        state = self._history.state
        waiting = [each for each in state.tracks if each.is_target and not each.is_published]
        return [
            each for each in self._published() + waiting if each.estimate.moving > 1 / 2 or each.updated_s == state.t_s
        ]

    def cue(self, t_s: float) -> Cue | None:
        """Where the receivers should look at `t_s`, once a track is confirmed.

        With None they search the whole area, as they also do while the track stands unseen.
        """
        cued = self._cued()
        return self._cue(cued[0], t_s) if cued and cued[0] in self._published()[:1] else None

    def other_cues(self, t_s: float) -> list[Cue]:
        """Where else they should look: at each track that `cue` leaves out."""
        return [self._cue(track, t_s) for track in self._cued() if track not in self._published()[:1]]

    def _cue(self, track: TrackState, t_s: float) -> Cue:
        state, (mean, covariance) = self._history.state, track.estimate[:2]
        errors, ahead_s = state.errors, max(t_s - state.t_s, 0.0)
        variance = (
            errors.phase.value * errors.bearing_per_phase**2 + errors.phase_bias_rad**2 + errors.heading_bias_rad**2
        )
        # The error is doubled, since a phase error moves a bearing twice as far at 60 degrees as at broadside.
        error_rad = 2 * np.sqrt(variance)
        x, y, vx, vy = (transition(ahead_s) @ mean[:4]).tolist()
        covariance = propagate(covariance[:4, :4], ahead_s, self._setting.process_noise)
        return Cue(
            (x, y, vx, vy), tuple(covariance.ravel().tolist()), self._setting.gate_sigmas, tuple(error_rad.tolist())
        )

    def drop(self) -> None:
        """Delete every track, as the operator's `drop_track` asks. What they taught of the bench is kept."""
        state = self._history.state.only(np.zeros(len(self._history.state.tracks), bool))
        # With no track left, time may begin again, as it does in a second pass through a recording.
        self._history = History(self._setting, replace(state, t_s=-math.inf))

    def bias_sigmas_rad(self) -> Floats:
        # For each AP, how well the tracks so far have pinned down the bias of its phases. Not public.
        state, links = self._history.state, self._setting.layout.links
        errors, known = state.errors, state.beliefs.biases(state.bench, state.hypotheses.existence[None])
        shares = np.sqrt(known.moments()[1][0].diagonal())[errors.bias_slot]
        whole_rad = np.hypot(errors.phase_bias_rad, errors.heading_bias_rad) / errors.bearing_per_phase
        return whole_rad * [shares[links == ap].max() for ap in range(len(self._bench.ap))]

    def _describe(self, track: TrackState) -> tuple[float, tuple[Residual, ...]]:
        """The NIS of the measurements that the track took from direct echoes, and a residual for each measurement of
        its likeliest detection on each link."""
        if not (fit := track.fit):
            return 1.0, ()
        found, sigmas = fit.detections, np.clip(fit.sigmas, -_LARGEST_SHOWN, _LARGEST_SHOWN).round(3).tolist()
        best: dict[int, int] = {}
        for row in np.argsort(-fit.direct.sum(axis=1), kind="stable").tolist():
            if not found.is_long[row]:
                best.setdefault(int(found.link[row]), row)
        residuals = tuple(
            Residual(
                _KIND_NAMES[kind], *self._reader.pairs[link], float(found.value[row, kind]), sigmas[row][k], accepted
            )
            for link, row in sorted(best.items())
            for k, (kind, accepted) in enumerate(zip(fit.kinds, (fit.direct[row] > 1 / 2).tolist(), strict=True))
            if kind in _KIND_NAMES and found.has[row, kind]
        )
        taken = [each.sigmas**2 for each in residuals if each.accepted]
        return min(sum(taken) / len(taken), _LARGEST_SHOWN) if taken else 1.0, residuals
