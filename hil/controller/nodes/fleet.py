"""The nodes as the controller sees them: the state that each should be in, and what each last said.

In virtual time every node answers every command. On the wall clock a node may be late or gone: start-up waits for it,
and the loop does not.
"""

import math
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

from msgspec.structs import replace

from hil.arrays import Complexes
from hil.bench.schema import Bench
from hil.bench.sharing import own_links
from hil.bus.channels import ChannelSink, without_channel
from hil.bus.messages import Command, Listen, Numbers, Report, Sense, Setup, Status
from hil.bus.samples import MAX_SAMPLES_BYTES, SampledReport
from hil.bus.sockets import BUG, Hub
from hil.controller.backend import Backend
from hil.controller.nodes.liveness import Liveness
from hil.controller.nodes.report_times import ReportTimes
from hil.controller.nodes.shape_history import ShapeHistory
from hil.errors import HilError, InputError, PluginError
from hil.node.node import condition

_JOIN_S = 30.0
"""For every node to appear. A judgement, with time to start a remote one by hand."""
_START_UP_ANSWER_S = 20.0
"""Beyond the CPI. A generous judgement, as connecting a radio or a board takes seconds."""
_SETUP_ANSWER_S = 0.3
"""In the loop, for a command with no capture. A judgement: a slow node delays an epoch by no more."""
_LONGEST_ANSWER_S = 1.5
"""In the loop, beyond the CPI: for a first report, or for a transmitter to confirm that it is silent. It equals
`liveness.DEAD_S`."""
_TASK_BEGINS_S = 0.5
"""A capture that has not begun by then is dropped, as its cue is stale. A judgement."""
_MOST_AT_ONCE = 1000
"""Statuses read in one go, so that a flood cannot hold up the loop. A judgement, far above an epoch's."""


class Fleet:
    """On the wall clock, `stop` breaks off start-up with an error."""

    def __init__(self, bench: Bench, hub: Hub, backend: Backend, stop: threading.Event | None = None) -> None:
        self.bench = bench
        self.aps = {ap.name: ap for ap in bench.ap}
        self.txs = [ap.name for ap in bench.ap if ap.role == "tx"]
        self.rxs = [ap.name for ap in bench.ap if ap.role == "rx"]
        self.users = [radio.name for radio in backend.users]
        self.nodes = self.aps | {radio.name: radio for radio in backend.users}
        self.listeners = self.rxs + self.users
        self.setups = dict.fromkeys(self.nodes, Setup())
        self.statuses: dict[str, Status] = {}
        self.on_samples: Callable[[Report, Complexes], None] | None = None
        """If set, it gets each epoch's reports with their (channels, n) captures, during `take_reports`."""
        self.on_channel: ChannelSink | None = None
        """If set, it gets each new stretch of each link's channel, during `take_reports`."""
        self.steady_since_s = -math.inf
        """When the last change to any transmitter's signal had been made. A stream is of use from then on."""
        self._settled_s: dict[str, float] = {}
        """For each array, when its last move ended."""
        self._radio, self._hub, self.backend, self._stop = bench.radio, hub, backend, stop
        self._live = not backend.virtual
        self._liveness, self._shape_history = Liveness(bench.radio.cpi_s, self.rxs), ShapeHistory(bench)
        self.report_times = ReportTimes(bench.radio.cpi_s, backend.virtual)
        self._looping = False
        self.on_idle: Callable[[], None] | None = None
        """On the wall clock, called whenever a wait for a status times out. It may raise."""
        self._sent: dict[str, Setup] = {}
        self._reports: list[Report] = []
        self._soundings: list[Report] = []
        self._serial = 0

    def join(self) -> None:
        """Wait for every node, and have it connect its devices. One error lists all that failed."""
        self.gather(self.nodes, _JOIN_S)
        faults = [fault for name in self.nodes for fault in self.faults(name)]
        if self._live:
            faults += shared_radios(self.bench, {name: status.radio_serial for name, status in self.statuses.items()})
        if faults:
            raise HilError("cannot start:\n  " + "\n  ".join(faults))

    def gather(self, names: Iterable[str], timeout_s: float) -> None:
        """Wait for these nodes, and command those that come."""
        wanted, deadline = set(names), time.monotonic() + timeout_s
        while wanted - self.statuses.keys() and time.monotonic() < deadline:
            self._receive(0.1)
        self.ask(self.statuses)

    def faults(self, name: str) -> list[str]:
        """What is wrong at one AP, each with advice. Empty if all is well."""
        status = self.statuses.get(name)
        if status is None or (self._live and name not in self._liveness.present):
            if self.nodes[name].remote and self.backend.name == "hardware":
                advice = f"run `hil node BENCH {name}` on its host, and check bus.address, the keys and the network"
                if self._hub.wrong_keys:
                    advice = "a node with a key that does not fit was turned away, so copy node.key to its host again"
            else:
                advice = "it is restarted if it has crashed; otherwise lighten the load on this host"
            return [f"{name}: its node does not answer; {advice}"]
        faults = [fault for fault in (status.radio_fault, status.actuator_fault) if fault]
        if self._live and not faults:
            if status.transmitting and self._sent.get(name, Setup()).transmit == "off":
                return [f"{name} has not confirmed that it is silent; cut its power if this lasts"]
            if self._liveness.overdue(name):
                return [f"{name}: its node does not answer in time; check its devices, and the load on its host"]
        return faults

    def behind(self, name: str) -> bool:
        """Whether this node has yet to answer its last command."""
        return self._liveness.reply_pending(name)

    def lag_s(self, name: str) -> float:
        """How far a slow receiver's reports come after the others'. No epoch waits for it. It is 0 for the rest."""
        return self._liveness.lag_s(name) if self._live else 0.0

    def silent(self, name: str) -> bool:
        """Whether its node reports that it is silent, whatever is wrong with its board."""
        status = self.statuses.get(name)
        if status is None or self.behind(name) or (self._live and name not in self._liveness.present):
            return False
        return not (status.transmitting or status.radio_fault)

    def want(self, name: str, **changes: Any) -> None:
        """Change fields of a node's Setup. It hears of them at the next `ask` or `flush`."""
        self.setups[name] = replace(self.setups[name], **changes)

    def flush(self) -> None:
        self.ask([name for name, setup in self.setups.items() if setup != self._sent.get(name)])

    def ask(
        self, names: Iterable[str], task: Listen | Sense | None = None, timeout_s: float = 0.0
    ) -> dict[str, Status]:
        """Command these nodes at once, and give the answers that come in time: `timeout_s`, or each node's usual."""
        if isinstance(task, Sense) and task.epoch >= 0:
            task = replace(self._with_samples(task) if self.on_samples else task, with_channel=bool(self.on_channel))
            self.report_times.asked(task)
        names = sorted(names)
        before = [self._signal(name) for name in names]
        if self._live:
            answers = self._ask_in_time({name: self.setups[name] for name in names}, task, timeout_s)
        else:
            answers = self._ask_all(names, task)
        if before != [self._signal(name) for name in names]:
            self.steady_since_s = self.backend.clock.now()
        return answers

    def _signal(self, name: str) -> Setup | None:
        """All that a transmitter has been told to send. It is None for a receiver."""
        return replace(self._sent[name], shape_m=None) if name in self.txs and name in self._sent else None

    def _ask_all(self, names: list[str], task: Listen | Sense | None) -> dict[str, Status]:
        """In virtual time, where every node answers."""
        self._serial += 1
        waiting, answers = set(names), {}
        for name in sorted(waiting):
            self._sent[name] = self.setups[name]
            self._hub.command(Command(ap=name, serial=self._serial, setup=self.setups[name], task=task))
        if waiting:
            self.backend.supervise()
        while waiting:
            if (status := self._receive(0.1)) and status.answers == self._serial:
                waiting.discard(status.ap)
                answers[status.ap] = status
        for name in sorted(answers):
            self._hub.publish(replace(answers[name], report=None))
        return answers

    def wait_until(self, t_s: float) -> None:
        """Let time pass, keeping in touch with the nodes."""
        clock = self.backend.clock
        while self._live and (left_s := t_s - clock.now()) > 0.001:
            self._receive(min(left_s, 0.1))
        clock.sleep_until(t_s)

    def take_reports(self) -> list[Report]:
        """All that came since the last call, late ones too, in a fixed order."""
        reports, self._reports = sorted(self._reports, key=lambda report: (report.epoch, report.rx)), []
        reports = [without_channel(report, self.on_channel) for report in reports]
        if self._live:
            reports = self._with_confirmed_shapes(reports)
        for index, report in enumerate(reports):
            if isinstance(report, SampledReport):
                reports[index] = report.plain()
                if self.on_samples and (samples := report.samples(self.aps[report.rx].channels)).size:
                    self.on_samples(reports[index], samples)
        return reports

    def take_soundings(self) -> list[Report]:
        """Likewise the users' reports, in the order of their coming."""
        soundings, self._soundings = self._soundings, []
        return self._with_confirmed_shapes(soundings) if soundings and self._live else soundings

    def shape_m(self, name: str, since_s: float = math.inf) -> Numbers | None:
        """The shape that an array's node reports to be in place. It is None while the array moves, if it is unknown,
        or if the array has moved after `since_s`."""
        ap, status = self.aps[name], self.statuses.get(name)
        if ap.actuator is None:
            return (0.0,) * ap.elements
        if self._settled_s.get(name, -math.inf) > since_s:
            return None
        if self._live and status:
            unheeded = self._liveness.reply_pending(name) and self._sent[name].shape_m != status.shape_m
            if unheeded or name not in self._liveness.present:
                return None
        return status.shape_m if status else None

    def check_moves(self) -> None:
        """Learn which moves have ended. On the wall clock the nodes say so themselves."""
        if self._live:
            self._catch_up()
            return
        now_s = self.backend.clock.now()
        self.ask(
            [name for name, seen in self.statuses.items() if seen.settles_s is not None and seen.settles_s <= now_s]
        )

    def settle(self) -> None:
        """Carry out the wanted moves, and wait for them."""
        self.flush()
        while ends_s := [
            status.settles_s
            for name, status in self.statuses.items()
            if status.settles_s is not None and (not self._live or name in self._liveness.present)
        ]:
            soon_s = self.backend.clock.now() + 0.01
            self.wait_until(soon_s if self._live else max(*ends_s, soon_s))
            self.check_moves()

    def _with_confirmed_shapes(self, reports: list[Report]) -> list[Report]:
        unconfirmed = {name for report in reports for name in self._shape_history.unconfirmed(report)}
        self._ask_in_time({name: self._sent[name] for name in sorted(unconfirmed & self._sent.keys())}, None)
        return [self._shape_history.without_unconfirmed(report) for report in reports]

    def _ask_in_time(
        self, setups: dict[str, Setup], task: Listen | Sense | None, timeout_s: float = 0.0
    ) -> dict[str, Status]:
        """In the loop, a node whose reply is still pending gets no task, and nobody waits for it."""
        self._catch_up()
        self._looping |= isinstance(task, Sense) and task.epoch >= 0
        liveness, began_s = self._liveness, time.monotonic()
        self._serial += 1
        serials, until_s = dict.fromkeys(setups, self._serial), {}
        answers: dict[str, Status] = {}
        for name, setup in setups.items():
            silencing = setup.transmit == "off" != self._sent.get(name, setup).transmit
            if name in liveness.present and (silencing or not (self._looping and liveness.reply_pending(name))):
                wait_s = timeout_s or self._reply_timeout_s(name, task, silencing)
                until_s[name] = began_s + wait_s - self._head_start_s(name, task)
                self._send(name, serials[name], setup, task)
            elif setup != self._sent.get(name):
                self._send(name, serials[name], setup, None)
        # When the whole host is slow, an epoch with no reports at all would gain nothing.
        first_s = began_s + (self._radio.cpi_s + _LONGEST_ANSWER_S if task else 0.0)
        while True:
            now_s = time.monotonic()
            until_s = {name: end_s for name, end_s in until_s.items() if name in liveness.present}
            if not until_s or now_s >= max(first_s * any(name in self.aps for name in until_s), *until_s.values()):
                break
            status = self._receive(0.02)
            if status is None or status.ap not in until_s or (status.answers or 0) < serials[status.ap]:
                continue
            if status.report or status.level:
                first_s *= status.ap in self.users
            elif task and not self._looping and not status.radio_fault:  # The node lost the controller for a moment.
                serials[status.ap] = self._serial = self._serial + 1
                self._send(status.ap, self._serial, setups[status.ap], task)
                continue
            del until_s[status.ap]
            answers[status.ap] = status
        if task and not self._looping:
            self._require_radios()
        return answers

    def _require_radios(self) -> None:
        """What start-up measures stands for the whole run, so a missing radio must not pass for a blocked path."""
        liveness = self._liveness
        lost = [
            name
            for name, status in self.statuses.items()
            if status.radio_fault or name not in liveness.present or liveness.overdue(name)
        ]
        if lost:
            raise HilError("start-up failed:\n  " + "\n  ".join(fault for name in lost for fault in self.faults(name)))

    def _reply_timeout_s(self, name: str, task: Listen | Sense | None, silencing: bool) -> float:
        if not self._looping:
            return _START_UP_ANSWER_S + self._radio.cpi_s
        return self._liveness.reply_timeout_s(name) if task else _LONGEST_ANSWER_S if silencing else _SETUP_ANSWER_S

    def _head_start_s(self, name: str, task: Listen | Sense | None) -> float:
        """How much of its window a streaming receiver has heard already. Its answer is due that much sooner."""
        if not isinstance(task, Sense) or task.stream_from_s is None or task.t_s is None or name not in self.rxs:
            return 0.0
        return min(max(self.backend.clock.now() - task.t_s + self._radio.cpi_s / 2, 0.0), self._radio.cpi_s)

    def _send(self, name: str, serial: int, setup: Setup, task: Listen | Sense | None) -> None:
        deadline_s = self.backend.clock.now() + _TASK_BEGINS_S if task and self._looping else None
        self._sent[name] = setup
        self._liveness.sent(name, serial, task is not None, time.monotonic(), self._head_start_s(name, task))
        self._hub.command(Command(ap=name, serial=serial, setup=setup, task=task, deadline_s=deadline_s))

    def why_no_samples(self) -> str:
        """Why the receivers' samples cannot come over the bus. It is empty if they can."""
        channels = max(self.aps[name].channels for name in self.rxs)
        size_bytes = 8 * self._radio.sample_rate_hz * self._radio.cpi_s * channels
        if size_bytes <= MAX_SAMPLES_BYTES:
            return ""
        return (
            f"a capture takes {size_bytes / 2**20:.0f} MiB, and the bus carries {MAX_SAMPLES_BYTES // 2**20} at "
            "most: lower radio.cpi_s or radio.sample_rate_hz, or do without raw samples"
        )

    def _with_samples(self, task: Sense) -> Sense:
        if reason := self.why_no_samples():
            raise InputError(reason)
        return replace(task, with_samples=True)

    def _catch_up(self) -> None:
        for _ in range(_MOST_AT_ONCE):
            if self._receive(0.0) is None:
                return

    def _receive(self, timeout_s: float) -> Status | None:
        if (status := self._hub.status(timeout_s)) is None:
            self.backend.supervise()
            if self._live:
                self._liveness.review(time.monotonic())
                if self._stop and self._stop.is_set() and not self._looping:
                    raise HilError("stopped during start-up")
                if self.on_idle:
                    self.on_idle()
            elif self._hub.last_drop_reason:
                raise HilError(f"{self._hub.last_drop_reason}. {BUG}")
        elif status.ap in self.nodes:
            if status.plugin_error:
                raise PluginError(f"{status.ap}: {status.plugin_error}")
            if self._live:
                status = self._note_status(status)
            self.statuses[status.ap] = status
            if status.vigil and status.vigil.shape_s:
                self._settled_s[status.ap] = status.vigil.shape_s[0]
            elif status.settles_s is not None:
                self._settled_s[status.ap] = status.settles_s
            report = status.report  # One with a reception goes only to whoever asked for it.
            if report and not report.reception and self.report_times.admits(report, self.backend.clock.now()):
                (self._reports if status.ap in self.aps else self._soundings).append(report)
        return status

    def _note_status(self, status: Status) -> Status:
        name, before, now_s = status.ap, self.statuses.get(status.ap), time.monotonic()
        if status.report and status.report.rx != name:
            status = replace(status, report=None)
        self._liveness.heard(status, now_s)
        self._shape_history.note(status)
        if name in self._sent and self._liveness.needs_resend(status, now_s):
            self._serial += 1
            self._send(name, self._serial, self._sent[name], None)
        if before is None or status.answers != before.answers or condition(status) != condition(before):
            self._hub.publish(replace(status, report=None))
        return status


def shared_radios(bench: Bench, serials: dict[str, str]) -> list[str]:
    """A fault for each radio that several APs reach without the bench saying so, from each AP's serial number."""
    users, meant = defaultdict(list), [set(link) for link in own_links(bench)]
    for name, serial in sorted(serials.items()):
        users[serial].append(name)
    return [
        f"{' and '.join(names)} reach one radio, serial number {serial}; give each AP the uri of its own"
        for serial, names in users.items()
        if serial and len(names) > 1 and set(names) not in meant
    ]
