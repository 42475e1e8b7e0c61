"""The picture of `hil scan`: how busy each channel is, and when."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from hil.bench.band import Scan
from hil.plots.colours import BLUE, GREEN, RED
from hil.plots.common import plain, save

_ROWS = 400
"""The most rows of time, so that each has a pixel. Each shows the strongest of its slots."""


def draw_scan(scan: Scan, path: Path) -> None:
    centres_mhz, carrier_mhz = scan.centres_hz / 1e6, scan.bench.radio.carrier_hz / 1e6
    middles_mhz = (centres_mhz[1:] + centres_mhz[:-1]) / 2
    half_mhz = np.diff(centres_mhz).max(initial=scan.bench.radio.sample_rate_hz / 1e6) / 2
    edges_mhz = np.concatenate([centres_mhz[:1] - half_mhz, middles_mhz, centres_mhz[-1:] + half_mhz])
    figure = Figure(figsize=(9, 5.6), layout="constrained")
    share, times = figure.subplots(2, sharex=True, height_ratios=[1, 1.7])
    figure.suptitle(f"{plain(scan.bench.name)}: other senders in the band")

    share.bar(edges_mhz[:-1], 100 * scan.busy_fractions, np.diff(edges_mhz), align="edge", color=BLUE, ec="white")
    share.axvline(scan.quietest_hz / 1e6, color=GREEN, lw=3, label=f"quietest, {scan.quietest_hz / 1e6:g} MHz")
    share.axvline(carrier_mhz, color=RED, ls="--", label=f"the bench's carrier, {carrier_mhz:g} MHz")
    share.set(ylabel="busy (% of the time)", ylim=(0, max(110 * scan.busy_fractions.max(), 5)))
    share.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=2, frameon=False, fontsize=9)
    share.grid(axis="y", alpha=0.3)

    levels_db = np.concatenate(scan.levels_db, axis=1).T
    starts = np.unique(np.linspace(0, len(levels_db), _ROWS, endpoint=False).astype(int))
    edges_ms = 1e3 * scan.slot_s * np.append(starts, len(levels_db))
    strongest_db = np.maximum.reduceat(levels_db, starts)
    mesh = times.pcolormesh(
        edges_mhz, edges_ms, strongest_db, cmap="Blues", vmin=2, vmax=max(strongest_db.max(), 20), rasterized=True
    )
    times.set(xlabel="frequency (MHz)", ylabel="time listened on each channel (ms)")
    figure.colorbar(mesh, ax=times, label="above the noise (dB)", pad=0.01)
    save(figure, path)
