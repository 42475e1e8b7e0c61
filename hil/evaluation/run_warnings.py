"""The warnings of a run's summary. None is dropped, however long the run is and whatever happens later."""

import re

_MOST_WORDINGS = 100
"""Beyond so many warnings, one that differs from an earlier one only in its figures is not listed again. That bounds
the memory of a long run with a flapping device."""
_FIGURE = re.compile(r"(?<![\w.])\d[\d.e+-]*")
"""A number that is no part of a name such as rx0."""
_REPEATED = "some of these warnings came again with other figures; run.mcap has them all"


class RunWarnings:
    """Each warning once, in the order of their coming."""

    def __init__(self) -> None:
        self._listed: dict[str, None] = {}
        self._kinds: set[str] = set()

    def add(self, words: str) -> None:
        if words in self._listed:
            return
        kind = _FIGURE.sub("", words)
        is_repeated = len(self._listed) >= _MOST_WORDINGS and kind in self._kinds
        self._listed[_REPEATED if is_repeated else words] = None
        self._kinds.add(kind)

    def listed(self) -> list[str]:
        return list(self._listed)
