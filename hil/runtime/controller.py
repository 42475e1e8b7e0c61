"""The loop: sense, fuse, plan and publish, once an epoch."""

import threading
import time
from collections.abc import Callable

import numpy as np
from msgspec.structs import replace

from hil.bench import derived
from hil.bench.schema import Bench
from hil.bus.messages import Activity, Confirmation, Control, Health, Plan, Report, RunInfo, Sense, Service, Status
from hil.bus.sockets import Hub
from hil.policy.schedule import SCHEDULES
from hil.policy.shapes import POLICIES, ShapePolicy
from hil.runtime.backend import Backend
from hil.runtime.calibration import Calibration
from hil.runtime.estimation import Twin
from hil.runtime.fleet import Fleet
from hil.runtime.health import device_health
from hil.runtime.planner import Planner
from hil.runtime.radio_downlink import RadioDownlink, open_downlink
from hil.runtime.references import array_states
from hil.runtime.scorer import Scorer
from hil.runtime.service import Downlink
from hil.runtime.startup import start_up, trim_crystals

_ATTENTION_S = 0.05
"""Controls wait no longer than this between epochs."""
_HEALTH_S = 1.0
_MOST_DRIFT_HZ = 1500.0


class Controller:
    """`paced` holds virtual time back to real time, for someone who watches."""

    def __init__(
        self,
        bench: Bench,
        backend: Backend,
        hub: Hub,
        stop: threading.Event,
        own_policy: ShapePolicy | None = None,
        paced: bool = False,
    ) -> None:
        self.fleet = Fleet(bench, hub, backend, stop)
        self._bench, self._backend, self._hub, self._clock = bench, backend, hub, backend.clock
        self._stop, self._paced = stop, paced
        self._planner = Planner(bench, own_policy)
        self._scorer = Scorer(bench, backend.oracle) if backend.oracle else None
        self._activity: Activity = "starting"
        self._reports: list[Report] = []
        self._soundings: list[Report] = []
        self._radio_downlink: RadioDownlink | None = None
        self._service: Service | None = None
        self._steered_s: float | None = None
        self._told: tuple[float, Health | None] = (-np.inf, None)

    def start(self, calibration: Calibration | None, progress: Callable[[str], None]) -> float:
        """Bring the bench up, and give the time of the first epoch."""
        bench, backend = self._bench, self._backend
        sampled = not backend.virtual or bench.sim.level == "iq"
        self.references = start_up(bench, self.fleet, calibration, sampled, progress)
        self._twin = Twin(bench, self.references.prior)
        aim = not any(self.references.prior.phase_error_rad) and backend.virtual and not bench.sim.cable_phase_deg
        self._downlink = Downlink(bench, backend.air, aim) if backend.air and bench.user else None
        if backend.users:
            progress("measuring the users' noise")
            self._downlink = self._radio_downlink = open_downlink(bench, self.fleet, self.references.weights)
        self._clock.sleep_until(backend.first_epoch_s or 0.0)
        return self._clock.now()

    def run(self, info: RunInfo, duration_s: float) -> None:
        """Until the time is up or `stop` is set. The caller silences the radios, by ending the backend."""
        self._info, self._activity = info, "running"
        self._hub.publish(info)
        self._hub.publish(self.references.prior)
        self._lag_s = time.monotonic() - info.start_s
        epoch, next_s, end_s = 0, info.start_s, info.start_s + duration_s - 1e-6
        try:
            while next_s < end_s and self._wait(next_s):
                if self._activity == "running":
                    plan = self._epoch(epoch, next_s)
                    next_s, epoch = plan.next_s, epoch + 1
                    self._sound_after_move(plan, min(next_s, end_s))
                else:
                    next_s = self._clock.now() + _ATTENTION_S
            self._end_service(end_s if next_s >= end_s else self._clock.now(), self._bench.radio.cpi_s)
        finally:
            self._activity = "ended"
            self._tell()

    def _epoch(self, epoch: int, due_s: float) -> Plan:
        bench, fleet, hub, cpi_s = self._bench, self.fleet, self._hub, self._bench.radio.cpi_s
        fleet.check_moves()
        began_s = self._clock.now()
        if not fleet.users:
            self._serve(began_s, cpi_s)
        arrays = array_states(fleet, self.references.weights)
        behind = {tx for tx in fleet.txs if fleet.behind(tx)}
        task = Sense(epoch, arrays, self._twin.cue(began_s + cpi_s / 2), t_s=began_s + cpi_s / 2)
        fleet.ask(fleet.rxs if behind and self._beams_on_air() else fleet.listeners, task)
        self._reports = reports = fleet.take_reports()
        self._hear_users(began_s, cpi_s)
        self._clock.sleep_until(
            max([began_s + cpi_s, *(report.t_s + cpi_s / 2 for report in reports)]) * self._backend.virtual
        )

        track = self._twin.step(epoch, began_s + cpi_s / 2, reports)
        unsounded = self._unsounded()
        statuses = [self._planning_status(name, name in unsounded) for name in fleet.aps]
        plan = self._planner.plan(track, due_s, self._clock.now(), statuses)
        for ap, array in zip(bench.ap, plan.arrays, strict=True):
            if ap.actuator and array.commanded_m != fleet.setups[ap.name].shape_m:
                fleet.want(ap.name, shape_m=array.commanded_m)
        self._steer(began_s + cpi_s / 2, plan)
        self._follow_drift(epoch, [*reports, *self._soundings], behind)
        fleet.flush()

        for message in (*reports, track, plan):
            hub.publish(message)
        if self._scorer:
            hub.publish(self._scorer.score(epoch, track.t_s, arrays))
        return plan

    def _unsounded(self) -> set[str]:
        """The transmitters whose present shape the users' radios have yet to hear."""
        if (radios := self._radio_downlink) is None:
            return set()
        return {
            tx for column, tx in enumerate(self.fleet.txs) if not radios.air.sounded(column, self.fleet.shape_m(tx))
        }

    def _planning_status(self, name: str, unsounded: bool) -> Status | None:
        """A move counts as under way until it is sounded, so that the next transmitter serves until then."""
        if self.fleet.faults(name):
            return None
        status = self.fleet.statuses[name]
        return replace(status, settles_s=status.settles_s or self._clock.now()) if unsounded else status

    def _steer(self, sounded_s: float, plan: Plan) -> None:
        if self._downlink:
            fleet = self.fleet
            moving = [
                bool(fleet.aps[tx].actuator) and fleet.shape_m(tx) != fleet.setups[tx].shape_m for tx in fleet.txs
            ]
            if unsounded := self._unsounded():
                moving = [moves or tx in unsounded for moves, tx in zip(moving, fleet.txs, strict=True)]
            cue = self._twin.cue(plan.next_s + self._bench.radio.cpi_s / 2)
            for name, changes in self._downlink.steer(sounded_s, moving, plan, cue, self._reports).items():
                fleet.want(name, **changes)
            self._steered_s = self._clock.now()

    def _sound_after_move(self, plan: Plan, until_s: float) -> None:
        """A transmitter that settles between epochs goes back to serving at once, if there is time to sound it."""
        if self.fleet.users:
            until_s -= 2 * self._bench.radio.cpi_s
        ends_s = [
            status.settles_s for tx in self.fleet.txs if (status := self.fleet.statuses.get(tx)) and status.settles_s
        ]
        if (
            self._downlink
            and ends_s
            and max(ends_s) < until_s
            and self._wait(max(ends_s))
            and self._activity == "running"
        ):
            self.fleet.check_moves()
            if self.fleet.users:
                began_s = self._clock.now()
                self.fleet.ask(self.fleet.users, Sense(plan.epoch, array_states(self.fleet, self.references.weights)))
                self._hear_users(began_s, 0.0)
            else:
                self._serve(self._clock.now(), 0.0)
            self._steer(self._clock.now(), plan)
            self.fleet.flush()

    def _beams_on_air(self) -> bool:
        """A user then needs the precoder that is really in force, to read its channel."""
        return any(self.fleet.setups[tx].beams for tx in self.fleet.txs)

    def _hear_users(self, began_s: float, then_sensing_s: float) -> None:
        """Users' radios judge the beams by the capture that ends their time. All of that time but the CPI counts."""
        if self._radio_downlink:
            fleet = self.fleet
            self._soundings = fleet.take_soundings()
            cut_off = self._beams_on_air() and any(fleet.behind(tx) and fleet.faults(tx) for tx in fleet.txs)
            lost = {name for name in fleet.users if cut_off or fleet.faults(name)}
            self._radio_downlink.air.take(self._soundings, lost, began_s)
            self._serve(max(began_s, self._clock.now() - then_sensing_s), then_sensing_s)

    def _end_service(self, until_s: float, then_sensing_s: float) -> None:
        """No capture ends these beams' time, so with users' radios it is not counted."""
        if self.fleet.users:
            self._steered_s = None
        self._serve(until_s, then_sensing_s)

    def _serve(self, until_s: float, then_sensing_s: float) -> None:
        """Publish what the users got since the beams were last set."""
        if self._downlink and self._steered_s is not None and until_s > self._steered_s:
            share = (until_s - self._steered_s) / (until_s - self._steered_s + then_sensing_s)
            self._service = self._downlink.serve(self._steered_s, until_s, share)
            self._hub.publish(self._service)
        self._steered_s = None

    def _follow_drift(self, epoch: int, reports: list[Report], behind: set[str]) -> None:
        """Trim again before a warming crystal carries its tones out of the receivers' filters.

        A late report, or a transmitter that was `behind` with its commands, may show an offset that is trimmed already.
        """
        unusable = self.references.prior.unusable_links
        offsets_hz = {
            (link.tx, report.rx): link.offset_hz
            for report in reports
            if report.epoch == epoch
            for link in report.links
            if (link.direct_snr_db or 0.0) > 40 and link.tx not in behind and (link.tx, report.rx) not in unusable
        }
        if any(abs(offset_hz) > _MOST_DRIFT_HZ for offset_hz in offsets_hz.values()):
            trim_crystals(self.fleet, offsets_hz, derived.tuning_hz(self._bench))

    def _wait(self, until_s: float) -> bool:
        """Attend to controls until then. False if the run is to stop."""
        while not self._stop.is_set():
            for control in self._hub.controls():
                self._hub.publish(Confirmation(t_s=self._clock.now(), control=control, refusal=self._obey(control)))
            self._tell()
            now_s = self._clock.now()
            if now_s >= until_s:
                return not self._stop.is_set()
            watched = self._paced or self._activity != "running"
            step_s = min(until_s, now_s + _ATTENTION_S) if watched or not self._backend.virtual else until_s
            if self._backend.virtual:
                ahead_s = step_s + self._lag_s - time.monotonic()
                time.sleep(max(ahead_s, 0.0) * watched)
                if not watched or ahead_s < -1:
                    self._lag_s -= ahead_s
            self.fleet.wait_until(step_s)
        return False

    def _obey(self, control: Control) -> str:
        """Why not, or nothing."""
        match control.action:
            case "pause":
                self._activity = "silenced" if self._activity == "silenced" else "paused"
            case "silence" | "resume":
                self._end_service(self._clock.now(), 0.0)
                self._activity = "silenced" if control.action == "silence" else "running"
                for name in self.fleet.txs:
                    self.fleet.want(name, transmit="off" if control.action == "silence" else "tones")
                self.fleet.flush()
                if control.action == "silence" and (lost := [tx for tx in self.fleet.txs if not self.fleet.silent(tx)]):
                    return f"the others are silent, but {', '.join(lost)} did not confirm it: cut the power"
            case "drop_track":
                self._twin.tracker.drop()
            case "shapes" if control.choice in POLICIES:
                self._planner.use_shapes(control.choice)
            case "schedule" if control.choice in SCHEDULES:
                self._planner.schedule = control.choice
            case "shapes" | "schedule":
                return f"choose one of {', '.join(POLICIES if control.action == 'shapes' else SCHEDULES)}"
            case "drag_target":
                if self._backend.drag_target is None or control.position_m is None:
                    return "only a simulated target can be dragged, and it needs a position"
                self._backend.drag_target(np.clip(control.position_m, *derived.area_m(self._bench)))
            case "stop":
                self._stop.set()
        return ""

    def _tell(self) -> None:
        """Health goes out when it changes, and each second with the run's description, for those who join late."""
        reports = self._reports + self._soundings
        devices = device_health(self._bench, self.fleet, self.references.notes, reports, self._service)
        told_s, told = self._told
        due = time.monotonic() - told_s > _HEALTH_S
        if due or told is None or (told.activity, told.devices) != (self._activity, devices):
            health = Health(t_s=self._clock.now(), activity=self._activity, devices=devices, dropped=self._hub.dropped)
            if due and told:
                self._hub.publish(self._info)
            self._hub.publish(health)
            self._told = time.monotonic() if due else told_s, health
