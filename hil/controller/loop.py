"""The loop: sense, fuse, plan and publish, once an epoch."""

import threading
import time
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from msgspec.structs import replace

from hil.arrays import Complexes, Floats
from hil.bench import derived
from hil.bench.schema import Bench
from hil.bench.streaming import streams
from hil.bench.users import slot_s
from hil.bus.messages import Activity, Confirmation, Control, Health, Plan, Report, RunInfo, Sense, Status, Track
from hil.bus.sockets import Hub
from hil.controller.backend import Backend
from hil.controller.blocks import Blocks
from hil.controller.downlink.control import DownlinkControl
from hil.controller.downlink.transfer import Transfer
from hil.controller.health import ClockWatch, device_health
from hil.controller.interference import InterferenceWatch
from hil.controller.nodes.fleet import Fleet
from hil.controller.parts import NamedTracker
from hil.controller.planner import Planner
from hil.controller.recalibration import after_retuning
from hil.controller.references import References, follow_cfo
from hil.controller.shading import ShadingWatch
from hil.controller.silent_transmitters import SilenceWatch
from hil.errors import HilError
from hil.evaluation.concerns import warnings_of
from hil.evaluation.scorer import Scorer
from hil.plugins import NO_FILES, POLICY, Plugins
from hil.policy.schedule import SCHEDULES
from hil.policy.shapes import ShapePolicy

Progress = Callable[[str], None]
"""Hears of each step of start-up, in words."""
OnEstimate = Callable[[Sequence[Track], Sequence[Floats | None] | None], None]
"""Hears of an epoch's tracks before the policy is asked, with the targets' true states if they are simulated."""
_CONTROL_POLL_S = 0.05
"""Controls wait no longer than this between epochs. A judgement: too short for an operator to notice."""
_HEALTH_S = 1.0
"""A judgement of how long a late subscriber may wait for the run's description."""
_LONGEST_LABEL = 80
"""The most characters in the label of an event mark."""
_MOST_LAG_S = 0.5
"""If a stream's window has been complete for longer than this, the loop leaves it out and takes the newest one. The
channel is still recorded. A longer lag would keep every epoch on a busy host, and show an older track."""


class Controller:
    """`paced` holds virtual time back to real time, for someone who watches. `transfers` are files for users."""

    def __init__(
        self,
        bench: Bench,
        backend: Backend,
        hub: Hub,
        stop: threading.Event,
        own_policy: ShapePolicy | None = None,
        paced: bool = False,
        plugins: Plugins = NO_FILES,
        transfers: Mapping[str, Transfer] | None = None,
    ) -> None:
        self.fleet = Fleet(bench, hub, backend, stop)
        self._bench, self._backend, self._hub, self._clock = bench, backend, hub, backend.clock
        self._stop, self._paced, self._transfers = stop, paced, transfers or {}
        self._planner, self._twin = Planner(bench, own_policy, plugins), NamedTracker(bench, plugins)
        self._plugins, self._shading, self._streams = plugins, ShadingWatch(), streams(bench, plugins)
        self._scorer = Scorer(bench, backend.oracle) if backend.oracle and not backend.truth else None
        self._interference, self._silences, self._host_clock = (
            InterferenceWatch(),
            SilenceWatch(),
            ClockWatch(self._clock),
        )
        self.on_estimate: OnEstimate | None = None
        self._activity: Activity = "starting"
        self.sample_sink: Callable[[Report, Complexes], None] | None = None
        """Where the receivers' samples go while the operator has them recorded."""
        self._reports: list[Report] = []
        self._last_health: tuple[float, Health | None] = (-np.inf, None)

    def start(self, start_up: Callable[[Fleet, Progress], References], progress: Progress) -> float:
        """Bring the bench up with `start_up`, and give the time of the first epoch."""
        bench, backend = self._bench, self._backend

        def step(text: str) -> None:
            """Controls wait in their queue until every node has joined, and so can confirm that it is silent."""
            progress(text)
            if self.fleet.statuses and not backend.virtual:
                self.fleet.on_idle = self._start_up_controls
                self._start_up_controls()

        self.references = start_up(self.fleet, step)
        self._use_references()
        if backend.users:
            progress("measuring the users' noise")
        self._downlink = DownlinkControl(bench, backend, self.fleet, self._hub, self.references, self._transfers)
        # Packets take the air between two windows, so a stream would carry nothing of use then, and only load the host.
        self._streams = self._streams and not self._downlink.has_slots
        self.fleet.on_idle = None
        self._clock.sleep_until(backend.first_epoch_s or 0.0)
        return self._clock.now()

    def _use_references(self) -> None:
        self._twin.use_prior(self.references.prior)
        self._planner.use_prior(self.references.prior)

    def run(self, info: RunInfo, duration_s: float, blocks: Blocks | None = None) -> None:
        """Until the time is up or `stop` is set. The caller silences the radios, by ending the backend."""
        self._info, self._activity, self._blocks = info, "running", blocks
        self._hub.publish(info)
        self._hub.publish(self.references.prior)
        self._lag_s = time.monotonic() - info.start_s
        epoch, next_s, end_s = 0, info.start_s, info.start_s + duration_s - 1e-6
        try:
            while next_s < end_s and self._wait(next_s):
                if self._activity == "running":
                    if blocks and (block := blocks.due(info.start_s, self._clock.now())):
                        self._planner.use_policy(blocks.benches[block.arm])
                        self._hub.publish(block)
                    plan = self._epoch(epoch, next_s)
                    next_s, epoch = min(plan.next_s, blocks.end_s(info.start_s) if blocks else np.inf), epoch + 1
                    if self._downlink.has_slots:
                        self._send_packets(plan, min(next_s, end_s), end_s)
                        next_s = max(next_s, self._clock.now())
                    else:
                        self._steer_after_move(plan, min(next_s, end_s))
                else:
                    next_s = self._clock.now() + _CONTROL_POLL_S
            self._wait(end_s)
            self._downlink.end(self._bench.radio.cpi_s)
        finally:
            self._activity = "ended"
            self._publish_health()

    def _epoch(self, epoch: int, due_s: float) -> Plan:
        """Sense one window, update the track, plan the shapes and beams, and publish it all."""
        bench, fleet, hub, cpi_s = self._bench, self.fleet, self._hub, self._bench.radio.cpi_s
        fleet.check_moves()
        after_retuning(fleet, self.references)
        if self._shading.retook(fleet, self.references, self._reports):
            self._use_references()
            hub.publish(self.references.prior)
        began_s = self._window_start_s(due_s)
        arrays = self.references.states(fleet, began_s)
        behind = {tx for tx in fleet.txs if fleet.behind(tx)}
        middle_s = began_s + cpi_s / 2
        task = Sense(epoch, arrays, self._twin.cue(middle_s), t_s=middle_s, other_cues=self._twin.other_cues(middle_s))
        if self._streams:
            task, due_s = replace(task, stream_from_s=max(fleet.steady_since_s, self._info.start_s)), began_s
        fleet.ask(self._downlink.before_capture(behind), task)
        self._reports = reports = fleet.take_reports()
        self._interference.add(reports)
        self._downlink.after_capture(began_s)
        self._clock.sleep_until(
            max([began_s + cpi_s, *(report.t_s + cpi_s / 2 for report in reports)]) * self._backend.virtual
        )

        track = self._twin.step(epoch, middle_s, reports)
        listed = self._twin.target_list(track)
        others = [other for other in listed.tracks if other.number != track.number] if listed else []
        if self.on_estimate:
            oracle = self._backend.oracle
            self.on_estimate([track, *others], oracle.truths(track.t_s) if oracle else None)
        notes = self.references.notes
        notes += [warning for warning in warnings_of(bench, self.references.prior, track) if warning not in notes]
        unsounded = self._downlink.unsounded()
        statuses = [self._planning_status(name, name in unsounded) for name in fleet.aps]
        plan = self._planner.plan(track, due_s, self._clock.now(), statuses, others, reports=reports)
        for ap, array in zip(bench.ap, plan.arrays, strict=True):
            if ap.actuator and array.commanded_m != fleet.setups[ap.name].shape_m:
                fleet.want(ap.name, shape_m=array.commanded_m)
        if not self._downlink.has_slots:
            self._steer(middle_s, plan)
        self._silences.add(fleet, self.references, [report for report in reports if report.epoch == epoch])
        self._follow_cfo(epoch, [*reports, *self._downlink.soundings], behind)
        fleet.flush()

        self._publish_frames()  # First, so that no later time comes between a track and its truth.
        for message in filter(None, (*reports, track, listed, plan)):
            hub.publish(message)
        if self._scorer:
            hub.publish(self._scorer.score(track, arrays))
        elif feed := self._backend.truth:
            hub.publish(feed.scorer.score(track))
        return plan

    def _window_start_s(self, due_s: float) -> float:
        """A capture begins now. A stream's window begins when it was due, even if the last epoch was still being worked
        out then, but not before the transmitters' signals last changed."""
        now_s, cpi_s = self._clock.now(), self._bench.radio.cpi_s
        if not self._streams:
            return now_s
        return max(due_s if now_s - due_s < cpi_s + _MOST_LAG_S else now_s - cpi_s, self.fleet.steady_since_s)

    def _planning_status(self, name: str, unsounded: bool) -> Status | None:
        """A move counts as under way until it is sounded, so that the next transmitter serves until then."""
        if self.fleet.faults(name):
            return None
        status = self.fleet.statuses[name]
        return replace(status, settles_s=status.settles_s or self._clock.now()) if unsounded else status

    def _steer(self, sounded_s: float, plan: Plan) -> None:
        if self._bench.user:
            next_s, twin = plan.next_s + self._bench.radio.cpi_s / 2, self._twin
            self._downlink.steer(sounded_s, plan, twin.cue(next_s), self._reports, twin.other_cues(next_s))

    def _steer_after_move(self, plan: Plan, before_s: float) -> None:
        """If a transmitter settles before the next epoch, sound the users again and give it beams at once."""
        settling_s = self._downlink.settling_s(before_s)
        if settling_s is not None and self._wait(settling_s) and self._activity == "running":
            self.fleet.check_moves()
            self._downlink.sound(plan.epoch)
            self._steer(self._clock.now(), plan)
            self.fleet.flush()

    def _send_packets(self, plan: Plan, next_s: float, end_s: float) -> None:
        """One data slot, and as many more as fit before `next_s`. The next epoch takes their CFOs, so they bear its
        number."""
        while (began_s := self._clock.now()) < end_s and self._wait(began_s) and self._activity == "running":
            self.fleet.check_moves()
            self._downlink.sound(plan.epoch + 1)
            self._steer(began_s, plan)
            self._downlink.send_packets(plan.epoch + 1)
            self.fleet.flush()
            if self._clock.now() + max(self._clock.now() - began_s, slot_s(self._bench)) > next_s:
                return
            self._wait(began_s + slot_s(self._bench))  # With nobody to serve, a slot takes no time of its own.

    def _follow_cfo(self, epoch: int, reports: list[Report], behind: set[str]) -> None:
        """Trim the crystals again if they have drifted apart.

        A late report, or a transmitter that was `behind` with its commands, may show an offset that is trimmed already.
        """
        left_out = {*self.references.prior.unusable_links, *self._silences.silent_links}
        left_out |= {(tx, rx) for tx in behind for rx in self.fleet.listeners}
        follow_cfo(self.fleet, (report for report in reports if report.epoch == epoch), left_out)

    def _wait(self, until_s: float) -> bool:
        """Attend to controls until then. False if the run is to stop."""
        while not self._stop.is_set():
            for control in self._hub.controls():
                self._hub.publish(Confirmation(t_s=self._clock.now(), control=control, refusal=self._obey(control)))
            self._publish_frames()
            self._publish_health()
            now_s = self._clock.now()
            if now_s >= until_s:
                return not self._stop.is_set()
            watched = self._paced or self._activity != "running"
            step_s = min(until_s, now_s + _CONTROL_POLL_S) if watched or not self._backend.virtual else until_s
            if self._backend.virtual:
                ahead_s = step_s + self._lag_s - time.monotonic()
                if watched and ahead_s > 0:
                    time.sleep(ahead_s)
                if not watched or ahead_s < -1:
                    self._lag_s -= ahead_s
            self.fleet.wait_until(step_s)
        return False

    def _start_up_controls(self) -> None:
        """Start-up transmits too, so it must be stoppable. It cannot be resumed, so the run ends."""
        for control in self._hub.controls():
            ending = control.action in ("silence", "stop")
            self.fleet.on_idle = None if ending else self.fleet.on_idle
            refusal = self._silence() if ending else "the bench is still starting"
            self._hub.publish(Confirmation(t_s=self._clock.now(), control=control, refusal=refusal))
            if ending:
                raise HilError("stopped during start-up, at an operator's request")

    def _silence(self) -> str:
        for name in self.fleet.txs:
            self.fleet.want(name, transmit="off")
        self.fleet.flush()
        lost = [tx for tx in self.fleet.txs if not self.fleet.silent(tx)]
        return f"the others are silent, but {', '.join(lost)} did not confirm it: cut the power" if lost else ""

    def _obey(self, control: Control) -> str:
        """Carry out an operator's control. Gives the reason for refusing it, or an empty string if it was done."""
        match control.action:
            case "pause":
                self._activity = "silenced" if self._activity == "silenced" else "paused"
            case "silence":
                self._downlink.end(0.0)
                self._activity = "silenced"
                return self._silence()
            case "resume":
                self._downlink.end(0.0)
                self._activity = "running"
                for name in self.fleet.txs:
                    self.fleet.want(name, transmit="tones")
                self.fleet.flush()
            case "drop_track":
                return "" if self._twin.drop() else f"the tracker {self._bench.twin.tracker} has no drop()"
            case "shapes" | "schedule" if self._blocks:
                return "a comparison is under way, and its blocks set the policy"
            case "shapes" if control.choice in self._plugins.names(POLICY):
                try:
                    self._planner.use_shapes(control.choice)
                except HilError as error:
                    return str(error)
            case "schedule" if control.choice in SCHEDULES:
                self._planner.schedule = control.choice
            case "shapes" | "schedule":
                choices = self._plugins.names(POLICY) if control.action == "shapes" else SCHEDULES
                return f"choose one of {', '.join(choices)}"
            case "drag_target":
                if self._backend.drag_target is None or control.position_m is None:
                    return "only a simulated target can be dragged, and it needs a position"
                self._backend.drag_target(np.clip(control.position_m, *derived.area_m(self._bench)))
            case "stop":
                self._stop.set()
            case "mark" if len(control.choice) > _LONGEST_LABEL:
                return f"a mark's label has {_LONGEST_LABEL} characters at most"
            case "record":
                return self._record(control.choice)
        return ""

    def _record(self, choice: str) -> str:
        """Begin or end keeping the receivers' samples. Gives the reason for refusing, or an empty string."""
        if choice not in ("on", "off"):
            return "choose on or off"
        if choice == "on":
            if self._backend.virtual and self._bench.sim.level != "iq":
                return 'this run is simulated without samples; it needs sim.level = "iq"'
            if self.sample_sink is None:
                return "this run has no folder"
            if reason := self.fleet.why_no_samples():
                return reason
        self.fleet.on_samples = self.sample_sink if choice == "on" else None
        return ""

    def _publish_frames(self) -> None:
        for frame in self._backend.truth.take() if self._backend.truth else ():
            self._hub.publish(frame)

    def _publish_health(self) -> None:
        """Health goes out when it changes, and each second with the run's description, for those who join late."""
        reports = self._reports + self._downlink.soundings
        notes = (
            self.references.notes + self._interference.warnings + self._silences.health() + self._host_clock.warnings()
        )
        devices = device_health(self._bench, self.fleet, notes, reports, self._downlink.unserved)
        devices += self._backend.truth.health() if self._backend.truth else ()
        published_s, published = self._last_health
        due = time.monotonic() - published_s > _HEALTH_S
        recording = self.fleet.on_samples is not None
        state = self._activity, devices, recording
        if due or published is None or (published.activity, published.devices, published.recording) != state:
            health = Health(
                t_s=self._clock.now(),
                activity=self._activity,
                devices=devices,
                dropped=self._hub.dropped,
                recording=recording,
            )
            if due and published:
                self._hub.publish(self._info)
            self._hub.publish(health)
            self._last_health = time.monotonic() if due else published_s, health
