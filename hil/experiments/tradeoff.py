"""Sensing against data, measured: the goodput and the tracking error at several values of `policy.data_share`."""

import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from hil.backends.paper import pareto_panel
from hil.backends.sweep import Case
from hil.experiments.arms import Arms, Summary
from hil.experiments.seeds import compare_seeds
from hil.files.writing import write_whole

FORMAT = 1
"""The version of tradeoff.json's format."""
KEY = "policy.data_share"


def tradeoff(arms: Arms, done: Mapping[Case, Summary]) -> Summary:
    """The document that `hil tradeoff --json` prints. Its gains pair each point with the first, by seed."""
    compared = compare_seeds(arms.key, arms.values, done)
    points = []
    for bench, arm in zip(arms.benches, compared["arms"], strict=True):
        by_user = arm.get("goodput_bps_by_user") or {user.name: 0.0 for user in bench.user}
        lost = [rate for rate in arm.get("packet_error_rate_by_user", {}).values() if rate is not None]
        points.append(
            {
                "data_share": bench.policy.data_share,
                "goodput_bps": sum(by_user.values()),
                "goodput_bps_by_user": by_user,
                "packet_error_rate": float(np.mean(lost)) if lost else None,
                "seed_rmse_m": arm["pair_rmse_m"],
            }
            | {key: arm.get(key) for key in ("position_rmse_m", "tracked_fraction", "gain_db", "gain_interval_db")}
        )
    about = {"format": FORMAT, "name": arms.benches[0].name, "seeds": compared["seeds"]}
    return about | {"points": points, "warnings": compared["warnings"]}


def save_tradeoff(document: Summary, folder: Path) -> None:
    """As tradeoff.json and tradeoff.png."""
    from hil.plots.tradeoff import draw_tradeoff

    write_whole(folder / "tradeoff.json", json.dumps(document, indent=2) + "\n")
    draw_tradeoff(document, pareto_panel(), folder / "tradeoff.png")
