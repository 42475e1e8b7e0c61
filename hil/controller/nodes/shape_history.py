"""When each array's shape was in place, as its own node reported, and which measurements that confirms."""

from collections import deque

from msgspec.structs import replace

from hil.bench.schema import Bench
from hil.bus.messages import Link, Numbers, Report, Status

_REMEMBERED = 256
"""Statuses kept for each AP. A judgement: some seconds' worth, which is longer than any report is late."""


class ShapeHistory:
    def __init__(self, bench: Bench) -> None:
        self._half_s = bench.radio.cpi_s / 2
        self._index = {ap.name: index for index, ap in enumerate(bench.ap) if ap.actuator}
        self._seen: dict[str, deque[tuple[Numbers, float, float]]] = {
            name: deque(maxlen=_REMEMBERED) for name in self._index
        }

    def note(self, status: Status) -> None:
        if status.ap in self._seen and status.shape_m is not None and status.vigil and status.vigil.shape_s:
            self._seen[status.ap].append((status.shape_m, *status.vigil.shape_s))

    def unconfirmed(self, report: Report) -> set[str]:
        """The APs whose shape this report relies on, and which have not shown it both before and after the capture."""
        half_s = report.duration_s / 2 or self._half_s
        start_s, end_s = report.t_s - half_s, report.t_s + half_s
        shapes_m = dict(enumerate(report.shapes_m))
        return {
            name
            for name in self._index.keys() & {report.rx, *(link.tx for link in report.links)}
            if (taken_m := shapes_m.get(self._index[name])) is not None
            and not any(
                shape_m == taken_m and since_s <= start_s and end_s <= until_s
                for shape_m, since_s, until_s in reversed(self._seen[name])
            )
        }

    def without_unconfirmed(self, report: Report) -> Report:
        """Drop the links of such APs. Their Doppler goes too, since it is measured through the whole array."""
        if not (unconfirmed := self.unconfirmed(report)):
            return report
        places = {self._index[name] for name in unconfirmed}
        return replace(
            report,
            links=tuple(Link(link.tx) if unconfirmed & {report.rx, link.tx} else link for link in report.links),
            shapes_m=tuple(None if index in places else shape_m for index, shape_m in enumerate(report.shapes_m)),
        )
