"""The pulses that an RF switch's edges leave in the filters of other tones, as they reach a link's channel."""

import numpy as np

from hil.arrays import Complexes, Floats
from sim_backend.kernels import compiled
from sim_backend.kernels.paths import phasors


@compiled
def add_pulses(
    areas: Complexes,
    rates: Floats,
    gates: Floats,
    first: float,
    dwell: float,
    blur: float,
    tick: float,
    before: Complexes,
    out: Complexes | None = None,
) -> Complexes:
    """Add one switch's pulses to N streams of L samples, `before`. Time counts in samples, from 0 to L.

    Edge e comes at t = `first` + e `dwell`, for e >= 0. It gives stream n a pulse of length `blur`, whose area is
    `areas[n, e mod S]` exp(2 pi j `rates[n]` t'), where t' is the nearest multiple of `tick`. Each sample is the mean
    of its stream over one unit of time.

    A stream that comes through a switch is read only in a gate that recurs, with `gates[n]` = [middle, cycle, width].
    A pulse in the gate counts cycle / width times, and is smeared over sqrt(2) cycles by the interpolation from gate
    to gate, though over one sample at most. A cycle of 0 means that there is no gate.
    """
    samples = before.shape[1]
    edge = np.arange(max(int((samples + 1 - first) / dwell), 0))
    t = first + dwell * edge
    middle, cycle, width = gates.T[..., None]
    gated = cycle > 0
    from_middle = np.abs((t - middle + cycle / 2) % np.where(gated, cycle, 1.0) - cycle / 2)
    weight = np.clip((width / 2 - from_middle) / blur + 0.5, 0, 1) * cycle / np.where(gated, width, 1.0)
    pulses = (
        np.where(gated, weight, 1.0)
        * areas[:, edge % areas.shape[1]]
        * phasors(rates[:, None] * tick * np.rint(t / tick))
    )
    border = np.rint(t).astype(int)
    after = np.clip((t - border) / np.clip(np.sqrt(2) * cycle, blur, 1.0) + 0.5, 0, 1)
    padded = np.zeros((samples + 2, len(before)), complex)
    for sample, share in ((border - 1, 1 - after), (border, after)):
        np.add.at(padded, np.clip(sample + 1, 0, samples + 1), (share * pulses).T)
    return np.add(before, padded[1:-1].T.astype(np.complex64), out=out)
