"""A study's curves as CSV."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from hil.files.sheets import write_sheet
from hil.model.array import Model
from sim_backend.experiments.paper.outcome import Outcome


def write_curves(path: Path, outcomes: Mapping[Model, Outcome]) -> None:
    """One row for each point."""
    rows = [
        (model, panel.title, curve.label, panel.x_label, float(x), panel.y_label, float(y), float(error))
        for model, outcome in outcomes.items()
        for panel in outcome.panels
        for curve in panel.curves
        for x, y, error in zip(
            curve.x, curve.y, np.zeros(len(curve.x)) if curve.error is None else curve.error, strict=True
        )
    ]
    write_sheet(path, ("model", "panel", "curve", "x_name", "x", "y_name", "y", "y_error"), rows)
