"""The amplitudes between a link's ports, and the two arrays' view of them.

They form up to three blocks, each with a complex gain of its own: array to array, fixed antenna to array, and fixed to
fixed. K counts one receiver's links.
"""

import numpy as np

from hil.arrays import Complexes, Floats
from hil.sensing.bearing import Arrays, scan_step_rad
from hil.sensing.series import End, Series


def _arrays(ends: list[End], ports: int, wavelength_m: float) -> Arrays:
    size = max(len(end.along_m) for end in ends)
    along_m, shape_m = np.zeros((2, len(ends), size))
    mixing, step_rad = np.zeros((len(ends), size, ports), complex), np.ones(len(ends))
    for row, end in enumerate(ends):
        if row and end is ends[row - 1]:
            for table in (along_m, shape_m, mixing, step_rad):
                table[row] = table[row - 1]
        elif end.shape_m is not None:
            count = len(end.along_m)
            along_m[row, :count], shape_m[row, :count] = end.along_m, end.shape_m
            feed = np.eye(count) if end.precoder is None else end.precoder
            mixing[row, :count, end.fixed_ports : end.ports] = feed * (end.weights != 0)[:, None]
            step_rad[row] = scan_step_rad(end.along_m, end.shape_m, wavelength_m)
    return Arrays(along_m, shape_m, mixing, wavelength_m, step_rad)


class Ports:
    """Both ends of every link, as 2 K arrays with square amplitude matrices: the receiver K times, then each Tx."""

    def __init__(self, series: Series, rx: End, txs: list[End], direct: Complexes, wavelength_m: float) -> None:
        self.links, self._rows, self._columns = series.observed.shape
        self.size = max(self._rows, self._columns)
        self.ends = [rx] * self.links + txs
        self.arrays = _arrays(self.ends, self.size, wavelength_m)
        self.observed = self.square(series.observed)
        self.fixed = np.zeros((2 * self.links, self.size), complex)
        self.fixed[:, 0] = [end.fixed_ports for end in self.ends]
        self._weights = self.fixed.copy()
        for row, end in enumerate(self.ends):
            self._weights[row, end.fixed_ports : end.ports] = end.weights
        self._direct = (direct[:, None] @ self.arrays.mixing)[:, 0]
        self._wired_tx = np.array([not tx.fixed_ports for tx in txs])[:, None]

    def square(self, values: Complexes) -> Complexes:
        values = values.reshape(self.links, self._rows, self._columns)
        if self._rows == self._columns:
            return values
        return np.pad(values, ((0, 0), (0, self.size - self._rows), (0, self.size - self._columns)))

    def streams(self, matrices: Complexes) -> Complexes:
        return matrices[:, : self._rows, : self._columns].reshape(self.links, -1)

    def correction(self, static: Complexes) -> Complexes:
        """Unit phasors (K, ports, ports) that undo the cables.

        A wired transmitter's tones also turn with the capture's start time, so each capture's direct path sets them.
        """
        at_rx, at_tx = self._weights[: self.links], self._weights[self.links :]
        if self._wired_tx.any():
            towards_tx = self._direct[: self.links].conj() * at_rx + 1e-3 * self.fixed[: self.links]
            heard = (towards_tx[:, None] @ self.square(static))[:, 0]
            at_tx = np.where(
                self._wired_tx, at_tx * np.exp(1j * np.angle(self._direct[self.links :] * heard.conj())), at_tx
            )
        return at_rx[:, :, None] * at_tx[:, None, :]

    def both_ways(self, matrices: Complexes) -> Complexes:
        return np.concatenate([matrices, matrices.swapaxes(1, 2)])

    def groups(self, steering: Complexes) -> Complexes:
        """(2 K, ports, 2): the array's steering vector, and the fixed antenna."""
        return np.stack([steering, self.fixed], axis=-1)

    def snapshots(self, matrices: Complexes, groups: Complexes) -> Complexes:
        """(2 K, ports, 2): each end's ports, with the other end beamformed."""
        return self.both_ways(matrices) @ np.concatenate([groups[self.links :], groups[: self.links]]).conj()

    def gains(self, matrices: Complexes, groups: Complexes) -> Complexes:
        """(K, 2, 2): one for each block."""
        return groups[: self.links].conj().swapaxes(1, 2) @ matrices @ groups[self.links :].conj()

    def model(self, gains: Complexes, groups: Complexes) -> Complexes:
        return groups[: self.links] @ gains @ groups[self.links :].swapaxes(1, 2) * self.observed

    def block_sizes(self, steering: Complexes) -> Floats:
        """(K, 2, 2): how many observed streams each block has."""
        return self.gains(self.observed, self.groups(steering != 0)).real
