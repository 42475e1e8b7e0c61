"""Users' radios, which nodes, drivers and the emulator handle as receivers of one element."""

from hil.bench.schema import Ap, Bench


def user_radios(bench: Bench) -> tuple[Ap, ...]:
    return tuple(
        Ap(name=user.name, role="rx", position_m=user.position_m, uri=user.uri, serial=user.serial)
        for user in bench.user
    )


def all_radios(bench: Bench) -> tuple[Ap, ...]:
    """The APs, and then the users."""
    return bench.ap + user_radios(bench)
