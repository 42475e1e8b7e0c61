"""The mistakes that `sim.faults` builds into a simulated bench."""

from hil.bench.schema import Bench
from hil.errors import InputError

Fault = tuple[str, *tuple[int | str, ...]]
ACTUATOR_FAULTS = ("stuck", "backwards", "swapped")
_FORMS = {
    "dead": "AP N",
    "reversed": "AP",
    "blocked": "TX RX",
    "stuck": "AP N",
    "backwards": "AP N",
    "swapped": "AP N N",
}


def faults_by_ap(bench: Bench) -> dict[str, list[Fault]]:
    """Such as {"rx0": [("dead", 3)], "tx0": [("blocked", "rx1")]}."""
    aps = {ap.name: ap for ap in bench.ap}
    found: dict[str, list[Fault]] = {name: [] for name in aps}
    for text in bench.sim.faults:
        kind, *words = text.split()
        form = _FORMS.get(kind, "").split()
        ap = aps.get(words[0]) if words else None
        if ap is None or len(words) != len(form):
            forms = ", ".join(f'"{name} {rest}"' for name, rest in _FORMS.items())
            raise InputError(f'sim.faults: cannot read "{text}"; write one of {forms}, with an AP of this bench')
        if kind == "blocked":
            if ap.role != "tx" or words[1] not in aps or aps[words[1]].role != "rx":
                raise InputError(f'sim.faults: "{text}" must name a transmitter and then a receiver')
            found[ap.name].append((kind, words[1]))
        elif not all(word.isdecimal() and int(word) < ap.elements for word in words[1:]):
            raise InputError(f'sim.faults: "{text}": {ap.name} has elements 0 to {ap.elements - 1}')
        elif kind in ACTUATOR_FAULTS and not ap.actuator:
            raise InputError(f'sim.faults: "{text}": {ap.name} has no actuator')
        else:
            found[ap.name].append((kind, *map(int, words[1:])))
    return found
