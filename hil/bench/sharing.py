"""A transmitting AP and a receiving AP may be the two halves of one radio. Each is then the other's *sibling*.

The link between siblings is the radio's *own link*. It hears echoes like any other link, but its static field is the
leakage from transmitter to receiver, which says nothing of the arrays' phases or places.
"""

from collections.abc import Iterable

from hil.bench.schema import Ap, Bench
from hil.files.text import folded


def radio_address(remote: bool, uri: str | None, serial: str | None) -> tuple[bool, str] | None:
    """What two APs on one radio have in common. A remote AP's uri is local to its host, so its serial number counts."""
    address = serial if remote else uri
    return (remote, folded(address)) if address else None


def sibling(bench: Bench, ap: Ap) -> Ap | None:
    """The AP of the other role on this AP's radio, if there is one."""
    if address := radio_address(ap.remote, ap.uri, ap.serial):
        for other in bench.ap:
            if other.role != ap.role and radio_address(other.remote, other.uri, other.serial) == address:
                return other
    return None


def on_its_radio(bench: Bench, ap: Ap) -> tuple[Ap, ...]:
    """This AP and any sibling, with the receiver first."""
    other = sibling(bench, ap)
    return (ap,) if other is None else (ap, other) if ap.role == "rx" else (other, ap)


def radio_name(bench: Bench, ap: Ap) -> str:
    """The name by which this AP's radio goes, which is that of its receiving AP if it has two."""
    return on_its_radio(bench, ap)[0].name


def by_radio(bench: Bench, aps: Iterable[Ap]) -> list[tuple[Ap, ...]]:
    """For each radio that serves any of these APs, all of its APs."""
    return list(dict.fromkeys(on_its_radio(bench, ap) for ap in aps))


def own_links(bench: Bench) -> set[tuple[str, str]]:
    """The (Tx, Rx) names of each link whose two ends are one radio."""
    return {(aps[1].name, aps[0].name) for aps in by_radio(bench, bench.ap) if len(aps) == 2}


def is_one_radio(bench: Bench) -> bool:
    """Whether the whole bench is one radio, which sees a target from one place and so cannot give its position."""
    return len(by_radio(bench, bench.ap)) == 1
