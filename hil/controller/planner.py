"""After each epoch: when to sense next, and which arrays to reshape."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hil.arrays import Floats
from hil.bench import derived
from hil.bench.schema import Bench
from hil.bench.streaming import streams
from hil.bus.messages import ArrayPlan, Numbers, Plan, Prior, Report, Status, Track
from hil.controller.parts import checked_choice, open_policy
from hil.devices.mechanics import move_time_s
from hil.model.geometry import bearings
from hil.model.information import apertures
from hil.plugins import NO_FILES, Plugins
from hil.policy.moves import best_moves, keeps_a_link, stays_observable
from hil.policy.outlook import REGIMES, Choice, Outlook, PredictedTrack, ShapePolicy
from hil.policy.schedule import LONGEST_S, next_period
from hil.twin.ekf import predict

OWN = "own"
"""The name under which a policy passed from Python is shown."""
_DUTY_RESERVE = 1.5
"""A move must leave enough of the duty budget for the way back to flat, which after a reversal is half as far."""
_MOST_SNR_DB = 200.0
"""Beyond any receiver. It keeps a detector's wildest figure finite as a ratio."""


@dataclass(frozen=True)
class AsPlugin:
    """A policy from Python whose moves must repay their blind time, as those of a policy that the bench names must."""

    policy: ShapePolicy

    def __call__(self, outlook: Outlook) -> Choice:
        return self.policy(outlook)


class Planner:
    """Turns each epoch's tracks into a plan. Like the twin, it depends on nothing but its messages."""

    def __init__(self, bench: Bench, own_policy: ShapePolicy | None = None, plugins: Plugins = NO_FILES) -> None:
        self._plugins, self._streams = plugins, streams(bench, plugins)
        self._policy: ShapePolicy
        self._layout, self._area_m = derived.layout(bench), derived.area_m(bench)
        self._switched = np.array([ap.switch is not None for ap in bench.ap])
        self._commanded_m = self._layout.flat()
        self._regime = np.zeros(len(bench.ap), int)
        self._phase_error_rad = np.zeros(len(bench.ap))
        self._pairs = [(bench.ap[tx].name, bench.ap[rx].name) for tx, rx in self._layout.links]
        self._links = {pair: k for k, pair in enumerate(self._pairs)}
        self.use_policy(bench)
        if own_policy:
            self.shapes, self._policy = OWN, partial(checked_choice, own_policy)
            self._weighs_moves = isinstance(own_policy, AsPlugin)

    def use_prior(self, prior: Prior) -> None:
        self._phase_error_rad = np.array(prior.phase_error_rad)
        self._links = {pair: k for k, pair in enumerate(self._pairs) if pair not in prior.unusable_links}

    def use_policy(self, bench: Bench) -> None:
        """Take the [policy] of a bench that is otherwise the same."""
        self._bench, self._reach_m = bench, derived.reaches_m(bench)
        self._period_s, self._horizon_m = derived.period_s(bench), derived.horizon_m(bench)
        self.schedule: str = bench.policy.schedule
        self.use_shapes(bench.policy.shapes)

    def use_shapes(self, name: str) -> None:
        self._policy = open_policy(self._bench, self._plugins, name)
        self.shapes = name
        self._weighs_moves = True
        """Whether a move must repay its blind time. Only a policy passed as `policy=` is spared that test."""
        self._has_shaped = False
        """Whether this policy has ever asked for a shape. Until it has, an earlier policy's shapes are simply undone,
        so that switching to a flat policy does give flat arrays."""

    def plan(
        self,
        track: Track,
        began_s: float,
        now_s: float,
        statuses: Sequence[Status | None],
        others: Sequence[Track] = (),
        reports: Sequence[Report] = (),
    ) -> Plan:
        """For the epoch that began at `began_s`. `track` is the primary one, and `others` are any further ones.

        `statuses` has None for an AP that cannot be commanded.
        """
        tracks = [each for each in (track, *others) if each.phase in ("confirmed", "coasting")]
        period_s = min(self._period_for(each) for each in (track, *others))
        # A stream's next window may have begun already. A separate capture cannot begin before now.
        next_s = began_s + period_s if self._streams else max(began_s + period_s, now_s)
        idle_s = max(next_s - now_s, 0.0)
        state = self._bench_state(statuses, reports, idle_s, next_s)
        outlook = self._outlook([self._predicted(each, next_s) for each in tracks], period_s, state)
        choice = self._choose(outlook)
        if choice.delay_s > 0:
            delay_s = min(choice.delay_s, LONGEST_S)
            next_s, period_s = next_s + delay_s, period_s + delay_s
            idle_s = max(next_s - now_s, 0.0)
        self._regime, wanted_m = choice.regime, choice.shapes_m
        takes_s = self._durations_s(wanted_m, statuses)
        if (slow := takes_s > idle_s).any() and not choice.weighed:
            # Plan for where each target will be on arrival, with today's certainty: the other arrays keep it fresh.
            arrivals = [
                replace(
                    self._predicted(each, now_s + takes_s.max()), sigma_rad=now.sigma_rad, covariance=now.covariance
                )
                for each, now in zip(tracks, outlook.tracks, strict=True)
            ]
            wanted_m = np.where(
                slow[:, None], self._choose(self._outlook(arrivals, period_s, state)).shapes_m, wanted_m
            )
            takes_s = self._durations_s(wanted_m, statuses)
        if takes_s.any():
            states = np.array([each.state for each in tracks]).reshape(-1, 4)
            self._grant(wanted_m, takes_s, idle_s, period_s, states, statuses, choice.weighed)
        return Plan(
            epoch=track.epoch,
            t_s=now_s,
            next_s=next_s,
            arrays=self._describe(outlook, statuses),
            shapes=self.shapes,
            schedule=self.schedule,
        )

    def _period_for(self, track: Track) -> float:
        """The longest that this track can wait. One that was not updated, or is not yet confirmed, cannot."""
        if track.phase != "confirmed" or self.schedule == "fixed":
            return self._period_s
        bench = self._bench
        state, covariance = np.array(track.state), np.reshape(track.covariance or (), (4, 4))
        q = bench.twin.process_noise
        limits = self._period_s, bench.radio.cpi_s, self._horizon_m, track.surprise, bench.policy.model
        return float(next_period(self.schedule, self._layout, state, covariance, q, self._commanded_m, *limits))

    def _predicted(self, track: Track, t_s: float) -> PredictedTrack:
        """At the capture that begins at `t_s`. A bearing's variance is the paper's (29): H P H^T."""
        ahead_s, q = t_s + self._bench.radio.cpi_s / 2 - track.t_s, self._bench.twin.process_noise
        state, covariance = predict(np.array(track.state), np.reshape(track.covariance or (), (4, 4)), ahead_s, q)
        bearing, jacobian = bearings(self._layout, state[:2])
        sigma = np.sqrt((jacobian @ covariance[:2, :2] * jacobian).sum(axis=1))
        return PredictedTrack(
            track.number, state, covariance, bearing, sigma, jacobian @ state[2:], track.radius_m or 0.0
        )

    def _bench_state(
        self, statuses: Sequence[Status | None], reports: Sequence[Report], idle_s: float, next_s: float
    ) -> dict[str, Any]:
        """The fields of an Outlook that describe the links and the actuators."""
        link_snr = np.zeros(len(self._layout.links))
        for report in reports:
            for link in report.links:
                if link.snr_db is not None and (k := self._links.get((link.tx, report.rx))) is not None:
                    link_snr[k] = 10 ** (min(link.snr_db, _MOST_SNR_DB) / 10)
        settled_s = np.array([np.inf if status is None else status.settles_s or 0.0 for status in statuses])
        return {
            "link_snr": link_snr,
            "phase_error_rad": self._phase_error_rad,
            "duty_budget_s": np.array([status.duty_budget_s if status else 0.0 for status in statuses]),
            "busy_s": np.maximum(settled_s - next_s, 0.0),
            "idle_s": idle_s,
        }

    def _outlook(self, tracks: Sequence[PredictedTrack], period_s: float, state: dict[str, Any]) -> Outlook:
        layout, count = self._layout, len(self._bench.ap)
        bearing, sigma, rate = np.zeros(count), np.full(count, np.inf), np.zeros(count)
        if tracks:
            bearing, sigma, rate = tracks[0].bearing_rad, tracks[0].sigma_rad, tracks[0].bearing_rate_radps
        return Outlook(
            bearing,
            sigma,
            rate,
            self._commanded_m.copy(),
            self._regime,
            period_s,
            self._reach_m,
            layout.along_m,
            layout.present,
            layout.wavelength_m,
            tuple(tracks),
            **state,
        )

    def _choose(self, outlook: Outlook) -> Choice:
        """The policy's choice, clipped to what each actuator can reach."""
        choice = self._policy(outlook)
        self._has_shaped |= bool(choice.shapes_m.any())
        reach_m = self._reach_m[:, None] * self._layout.present
        return replace(choice, shapes_m=np.minimum(np.maximum(choice.shapes_m, -reach_m), reach_m) + 0.0)

    def _durations_s(self, wanted_m: Floats, statuses: Sequence[Status | None]) -> Floats:
        """The time that each array's move takes, (M,). It is 0 for an array that needs no move, or cannot make one
        now."""
        takes_s = np.zeros(len(statuses))
        for index in np.flatnonzero(
            (np.abs(wanted_m - self._commanded_m) > 1e-3 * self._reach_m[:, None]).any(axis=1)
        ).tolist():
            ap, status = self._bench.ap[index], statuses[index]
            if ap.actuator and status and status.shape_m is not None:
                time_s = move_time_s(ap.actuator, np.array(status.shape_m), wanted_m[index, : ap.elements])
                reserve = _DUTY_RESERVE if wanted_m[index].any() else 1.0
                takes_s[index] = max(time_s, 1e-9) * (reserve * time_s <= status.duty_budget_s)
        return takes_s

    def _grant(
        self,
        wanted_m: Floats,
        takes_s: Floats,
        gap_s: float,
        period_s: float,
        states: Floats,
        statuses: Sequence[Status | None],
        weighed: bool,
    ) -> None:
        """Decide which of the wanted moves to command.

        A move that fits between two captures costs nothing. The others are made in order of benefit, for as long as
        the arrays that stay still keep every target observable. Moves that the policy has `weighed` need only leave a
        link.
        """
        if self._bench.user and (txs := np.flatnonzero((takes_s > 0) & self._layout.is_tx)).size:
            # A moving transmitter carries no data, so they go one at a time, the longest move first.
            busy = any(
                status and status.settles_s for status, tx in zip(statuses, self._layout.is_tx, strict=True) if tx
            )
            takes_s = takes_s * (
                ~self._layout.is_tx | (np.arange(len(takes_s)) == txs[takes_s[txs].argmax()]) & (not busy)
            )
        blind_s = np.ceil(np.maximum(takes_s - gap_s, 0) / period_s) * period_s
        granted = (takes_s > 0) & (blind_s == 0)
        if blind_s.any():
            benefit = np.full(len(takes_s), 2.0)
            if len(states) and self._weighs_moves and self._has_shaped and not weighed:
                model = self._bench.policy.model
                better_m, benefit = best_moves(
                    self._layout, states, self._area_m, self._commanded_m, wanted_m, blind_s, model
                )
                wanted_m = np.where(blind_s[:, None] > 0, better_m, wanted_m)
                benefit = benefit * (wanted_m != self._commanded_m).any(axis=1)
            blind = np.array([self._in_place(index, status) is None for index, status in enumerate(statuses)])
            for index in np.argsort(-benefit, kind="stable"):
                trial = blind | (np.arange(len(blind)) == index)
                if not (blind_s[index] and benefit[index] > 1 and keeps_a_link(self._layout, trial, self._switched)):
                    continue
                if weighed or stays_observable(self._layout, states[:, :2], trial, self._switched):
                    blind, granted[index] = trial, True
        self._commanded_m[granted] = wanted_m[granted]

    def _in_place(self, index: int, status: Status | None) -> Numbers | None:
        """The shape that an array has now, or None while it moves or its node has a fault."""
        ap = self._bench.ap[index]
        return None if status is None else status.shape_m if ap.actuator else (0.0,) * ap.elements

    def _describe(self, outlook: Outlook, statuses: Sequence[Status | None]) -> tuple[ArrayPlan, ...]:
        both_m = np.stack([self._commanded_m, self._layout.flat()])
        shaped, flat = apertures(self._layout, outlook.bearing_rad, both_m, self._bench.policy.model) + 1e-3
        known = bool(np.isfinite(outlook.sigma_rad[0]))
        gains_db, shapes_m = (10 * np.log10(shaped / flat) * known).tolist(), self._commanded_m.tolist()
        return tuple(
            ArrayPlan(
                REGIMES[self._regime[index]],
                tuple(shapes_m[index][: ap.elements]),
                self._in_place(index, statuses[index]),
                gains_db[index],
                float(outlook.bearing_rad[index]) if known else None,
                float(outlook.sigma_rad[index]) if known else None,
            )
            for index, ap in enumerate(self._bench.ap)
        )
