"""From a window of a link's channel to one series for each pair of the bench's ports."""

from hil.arrays import Complexes


def narrowband(values: Complexes, rx_ports: int, tx_ports: int) -> Complexes:
    """(rx_ports, tx_ports, L) from a window of (L, R, T, F) channel values at one frequency."""
    return values[:, :rx_ports, :tx_ports, 0].transpose(1, 2, 0)
