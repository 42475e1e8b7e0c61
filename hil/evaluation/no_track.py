"""Why a run tracked nothing: what its receivers saw, and the likeliest reason."""

from hil.bench.schema import Bench
from hil.bus.messages import Message, Prior, Report, Track

_SELDOM = 0.2
"""Something that happens in a smaller share of the epochs cannot confirm a track."""


class NoTrack:
    """Give it every message in order. An epoch's reports come before its Track."""

    def __init__(self, bench: Bench) -> None:
        self._bench = bench
        self._prior = Prior(phase_error_rad=())
        self._epochs = self._with_echo = self._with_fix = 0
        self._saw_clutter = False
        self._has_echo = False
        """Whether any usable link has given an echo in this epoch."""
        self._arrays: set[str] = set()
        """The names of the arrays that have given a bearing in this epoch."""

    def add(self, message: Message) -> None:
        if isinstance(message, Prior):
            self._prior = message
        elif isinstance(message, Report):
            for link in message.links:
                pair, bearings = (link.tx, message.rx), (link.departure_rad, link.arrival_rad)
                if pair not in self._prior.unusable_links and (link.doppler_hz or any(bearings)):
                    self._has_echo = True
                    self._arrays |= {name for name, bearing in zip(pair, bearings, strict=True) if bearing}
        elif isinstance(message, Track):
            self._epochs += 1
            self._saw_clutter |= bool(message.clutter_m)
            self._with_echo += self._has_echo
            self._with_fix += len(self._arrays.difference(self._prior.unreferenced)) > 1
            self._has_echo, self._arrays = False, set()

    def saw_motion(self) -> bool:
        """Whether something moved for long enough that a track was to be expected."""
        return not self._saw_clutter and self._with_echo >= max(_SELDOM * self._epochs, 12)

    def words(self, told_to_calibrate: bool = False, interfered: bool = False) -> str:
        seen = f"nothing was tracked; {self._with_echo} of {self._epochs} epochs held a moving echo"
        arrays = [ap.name for ap in self._bench.ap if ap.elements > 1 and ap.name not in self._prior.unreferenced]
        if interfered:
            return f"{seen}; the likeliest reason is the interference, of which another warning tells"
        if self._with_echo < _SELDOM * self._epochs:
            return f"{seen}, so either nobody moved in the area or the echo is too weak; `hil check` shows its strength"
        if self._saw_clutter:
            return f"{seen}, from something that moves and goes nowhere, such as a fan; the report's map shows where"
        if not self.saw_motion():
            return f"{seen}, which is too few to confirm a track; give a longer --duration"
        if len(arrays) < 2:
            only = f"only {arrays[0]} gives" if arrays else "no array gives"
            return f"{seen}, but a position needs bearings from two arrays, and {only} any; see the other warnings"
        if self._with_fix < _SELDOM * self._epochs:
            return (
                f"{seen}, but only {self._with_fix} held bearings from two arrays; turn the arrays towards the walker, "
                "or let `hil design` place them"
            )
        seen += ", but the bearings never agreed on one place in the area"
        if told_to_calibrate:
            return f"{seen}; the likeliest reason is the uncertain phases, of which another warning tells"
        if any(self._prior.bearing_error_rad):
            return f"{seen}; check each AP's position_m and facing_deg, or add an AP that sees the area from elsewhere"
        return f"{seen}; check each AP's position_m and facing_deg, and run `hil calibrate --reference all`"
