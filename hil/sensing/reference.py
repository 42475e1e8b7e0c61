"""An array's cable phases, from the static paths of its links taken as direct paths.

`views` is (links, N): each link's static field at the array's elements, divided by the direct path's known response.
"""

import numpy as np

from hil.arrays import Bools, Complexes, Floats

SILENT_AMPLITUDE = 10 ** (-15 / 20)
"""In amplitude. A judgement: it lies between a few dB of ripple from multipath, and the -25 dB or less that an
unplugged antenna leaks."""


def silent_elements(views: Complexes) -> Bools:
    """(links, N): far weaker than the array's stronger elements."""
    size = np.abs(views)
    return size < SILENT_AMPLITUDE * np.quantile(size, 0.75, axis=1, keepdims=True, method="higher")


def dead_candidates(silent: Bools) -> list[Bools]:
    """Behind a switch, any silent slot may be the marker. Each choice gives one set of dead elements."""
    slots = np.concatenate([[True], silent])
    sets = {tuple(np.roll(slots, -marker)[1:].tolist()) for marker in np.flatnonzero(slots)}
    return [np.array(dead) for dead in sorted(sets)]


def common_phases(views: Complexes, weights: Floats) -> tuple[Complexes, float]:
    """The unit phasors that the views share, each up to a phase of its own, and how well: 1 is perfectly."""
    scaled = views / (np.abs(views) + 1e-300) * np.sqrt(weights)[:, None]
    values, vectors = np.linalg.eigh(scaled.T @ scaled.conj())
    return np.exp(1j * np.angle(vectors[:, -1] * vectors[0, -1].conj())), float(values[-1] / values.sum())


def ripple(views: Complexes) -> float:
    """The variance of log amplitude across elements. Multipath bends phase by as much."""
    return float(np.log(np.abs(views) + 1e-300).var(axis=1, ddof=1).mean())
