"""The nodes as the controller sees them: the state that each should be in, and what each last said."""

import time
from collections.abc import Callable, Iterable
from typing import Any

from msgspec.structs import replace

from hil.arrays import Complexes
from hil.bench.schema import Bench
from hil.bus.messages import Command, Listen, Numbers, Report, Sense, Setup, Status
from hil.bus.samples import MAX_SAMPLES_BYTES, SampledReport
from hil.bus.sockets import Hub
from hil.errors import HilError, InputError
from hil.runtime.backend import Backend

_JOIN_S = 30.0


class Fleet:
    def __init__(self, bench: Bench, hub: Hub, backend: Backend) -> None:
        self.aps = {ap.name: ap for ap in bench.ap}
        self.txs = [ap.name for ap in bench.ap if ap.role == "tx"]
        self.rxs = [ap.name for ap in bench.ap if ap.role == "rx"]
        self.setups = dict.fromkeys(self.aps, Setup())
        self.statuses: dict[str, Status] = {}
        self.on_samples: Callable[[Report, Complexes], None] | None = None
        """If set, it gets each epoch's reports with their (channels, n) captures, during `take_reports`."""
        self._capture_samples = bench.radio.sample_rate_hz * bench.radio.cpi_s
        self._hub, self._backend = hub, backend
        self._sent: dict[str, Setup] = {}
        self._reports: list[Report] = []
        self._serial = 0

    def join(self) -> None:
        """Wait for every node, and have it connect its devices. One error lists all that failed."""
        deadline = time.monotonic() + _JOIN_S
        while len(self.statuses) < len(self.aps) and time.monotonic() < deadline:
            self._hear(0.1)
        self.ask(self.statuses)
        if faults := [fault for name in self.aps for fault in self.faults(name)]:
            raise HilError("cannot start:\n  " + "\n  ".join(faults))

    def faults(self, name: str) -> list[str]:
        """What is wrong at one AP, each with advice. Empty if all is well."""
        if (status := self.statuses.get(name)) is None:
            return [f"{name}: its node does not answer"]
        return [fault for fault in (status.radio_fault, status.actuator_fault) if fault]

    def want(self, name: str, **changes: Any) -> None:
        """Change fields of a node's Setup. It hears of them at the next `ask` or `flush`."""
        self.setups[name] = replace(self.setups[name], **changes)

    def flush(self) -> None:
        self.ask([name for name, setup in self.setups.items() if setup != self._sent.get(name)])

    def ask(self, names: Iterable[str], task: Listen | Sense | None = None) -> dict[str, Status]:
        """Command these nodes at once, and give the answers that come in time."""
        if self.on_samples and isinstance(task, Sense) and task.epoch >= 0:
            task = self._with_samples(task)
        self._serial += 1
        waiting, answers = set(names), {}
        for name in sorted(waiting):
            self._sent[name] = self.setups[name]
            self._hub.command(Command(ap=name, serial=self._serial, setup=self.setups[name], task=task))
        while waiting:
            if (status := self._hear(0.1)) and status.answers == self._serial:
                waiting.discard(status.ap)
                answers[status.ap] = status
        for name in sorted(answers):
            self._hub.publish(replace(answers[name], report=None))
        return answers

    def wait_until(self, t_s: float) -> None:
        """Let time pass, keeping in touch with the nodes."""
        self._backend.clock.sleep_until(t_s)

    def take_reports(self) -> list[Report]:
        """All that came since the last call, late ones too, in a fixed order."""
        reports, self._reports = sorted(self._reports, key=lambda report: (report.epoch, report.rx)), []
        for index, report in enumerate(reports):
            if isinstance(report, SampledReport):
                reports[index] = report.plain()
                if self.on_samples and (samples := report.samples(self.aps[report.rx].channels)).size:
                    self.on_samples(reports[index], samples)
        return reports

    def shape_m(self, name: str) -> Numbers | None:
        """In place, by the node's own word. None while it moves or is unknown."""
        ap, status = self.aps[name], self.statuses.get(name)
        if ap.actuator is None:
            return (0.0,) * ap.elements
        return status.shape_m if status else None

    def check_moves(self) -> None:
        """Ask those whose move should have ended by now."""
        now_s = self._backend.clock.now()
        self.ask(
            [name for name, seen in self.statuses.items() if seen.settles_s is not None and seen.settles_s <= now_s]
        )

    def settle(self) -> None:
        """Carry out the wanted moves, and wait for them."""
        self.flush()
        while ends_s := [status.settles_s for status in self.statuses.values() if status.settles_s is not None]:
            self.wait_until(max(*ends_s, self._backend.clock.now() + 0.01))
            self.check_moves()

    def _with_samples(self, task: Sense) -> Sense:
        size_bytes = 8 * self._capture_samples * max(self.aps[name].channels for name in self.rxs)
        if size_bytes > MAX_SAMPLES_BYTES:
            raise InputError(
                f"a capture takes {size_bytes / 2**20:.0f} MiB, and the bus carries {MAX_SAMPLES_BYTES // 2**20} at "
                "most: lower radio.cpi_s or radio.sample_rate_hz, or do without raw samples"
            )
        return replace(task, with_samples=True)

    def _hear(self, timeout_s: float) -> Status | None:
        if (status := self._hub.status(timeout_s)) is None:
            self._backend.supervise()
        elif status.ap in self.aps:
            self.statuses[status.ap] = status
            if status.report:
                self._reports.append(status.report)
        return status
