"""`hil survey`: one person walks, and the APs' poses are corrected from the echoes and the direct paths."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from msgspec.structs import replace

from hil.backends.nodes import open_backend
from hil.bench.schema import Bench
from hil.calibration.poses.adjustment import adjust, coverage, unexplained
from hil.calibration.poses.mistakes import find_mistakes, stray_arrays
from hil.calibration.poses.posterior import averaged_posterior, posterior, rigid_fit
from hil.calibration.poses.sightings import Sightings, sightings_of
from hil.calibration.procedure import record_walk
from hil.calibration.startup import start_up
from hil.calibration.stored import calibration_for
from hil.calibration.views import UNTRUSTED_RAD
from hil.controller.nodes.fleet import Fleet
from hil.errors import HilError
from hil.node.process import lean_numerics
from hil.plugins import Plugins
from hil.session import open_hub

FORMAT = 1
"""The version of the format of what `hil survey --json` prints."""
_FEWEST_EPOCHS = 25
"""With an echo. A judgement: six seconds, which is one crossing of a room."""
_LEAST_COVERAGE, _MOST_UNEXPLAINED = 0.4, 0.7
"""Beyond these, a walk is refused. Within them, a poor walk gives wide uncertainties and poses near the listed ones."""
_UNSEEN_SHARE = 0.25
"""A position or a heading is called unobserved if the walk leaves it this share of a wide prior's standard deviation,
which is 0.12 m or 5 degrees in a room. A judgement: a tape measure does far better."""
_ALWAYS_UNOBSERVED = (
    "where the whole bench stands and how it is turned: these stay as the bench file has them, on average",
    "the heights, which stay as they are",
)


def watch_walk(
    bench: Bench,
    backend: str,
    duration_s: float,
    seed: int,
    plugins: Plugins,
    stop: threading.Event,
    progress: Callable[[str], None],
) -> tuple[Sightings, list[str]]:
    """With start-up's warnings. The arrays stay flat, and search the whole area."""
    if calibration := calibration_for(bench, backend):  # Phases from a walk hold the errors of the old poses.
        calibration = replace(calibration, arrays=calibration.against_partners())
    calibration = calibration if calibration and calibration.arrays else None
    with (
        lean_numerics(),
        open_hub(bench, False) as hub,
        open_backend(backend, bench, seed, hub, plugins=plugins) as nodes,
    ):
        fleet = Fleet(bench, hub, nodes, stop)
        references = start_up(bench, calibration, True, fleet, progress, rough_poses=True)
        epochs = record_walk(bench, fleet, references, duration_s, stop, progress)
    if stop.is_set():
        raise HilError("the survey was interrupted, and nothing was written")
    reports = [report for epoch in epochs for report in epoch]
    seen = sightings_of(bench, references.prior, references.static, references.weights, reports)
    return seen, [note.words for note in references.notes]


def surveyed(bench: Bench, seen: Sightings) -> dict[str, Any]:
    """Raises HilError if the walk does not suffice, or shows a mistake that no pose mends."""
    advice = "let one person walk all over the area, with nobody else moving, and give a longer --duration"
    if (epochs := len(np.unique(seen.echoes.epoch))) < _FEWEST_EPOCHS:
        raise HilError(f"only {epochs} captures held an echo, and a survey needs {_FEWEST_EPOCHS}; {advice}")
    if seen.arrays < 2:
        raise HilError("fewer than two arrays gave bearings, so there is nothing to survey by; see the warnings")
    fit, names, listed = adjust(seen), [ap.name for ap in bench.ap], seen.listed
    if coverage(seen, fit) < _LEAST_COVERAGE:
        raise HilError(f"the echoes came from too small a part of the area; check its unit, {advice}")
    for stray in list(stray_arrays(seen, names, fit)):
        if seen.phase_error_rad[index := names.index(stray.name)] > UNTRUSTED_RAD and seen.arrays > 2:
            seen = seen.without_bearings(index)  # Its phases are to blame, and its pose is then listed as unobserved.
            fit = adjust(seen)
    if mistakes := [each.words for each in find_mistakes(seen, names, fit) if not each.of_pose]:
        raise HilError("mend this, then survey again:\n  " + "\n  ".join(mistakes))
    if unexplained(seen, fit) > _MOST_UNEXPLAINED:
        raise HilError(f"no poses near the bench file's explain these echoes; check it, run `hil calibrate`, {advice}")
    found, within = averaged_posterior(fit, listed, seen.scale), rigid_fit(listed)
    relative, unaided = (
        np.sqrt(np.abs((within @ each.covariance @ within.T).diagonal())).reshape(-1, 3)
        for each in (found, posterior(fit, listed, np.tile(seen.wide, (len(names), 1))))
    )
    aps, unobserved = [], list(_ALWAYS_UNOBSERVED)
    for index, ap in enumerate(bench.ap):
        change, sigmas, unseen = found.change[index], found.sigmas[index], unaided[index] > _UNSEEN_SHARE * seen.wide
        turn_deg = float(np.degrees(change[2])) * (ap.elements > 1)
        facing_deg = ap.facing_deg + turn_deg
        aps.append(
            {
                "name": ap.name,
                "position_m": [*(listed[index, :2] + change[:2]).round(3).tolist(), *ap.position_m[2:]],
                "facing_deg": round(facing_deg if abs(facing_deg) <= 360 else facing_deg % 360, 2),
                "position_sigma_m": sigmas[:2].tolist(),
                "facing_sigma_deg": float(np.degrees(sigmas[2])),
                "relative_position_sigma_m": relative[index, :2].tolist(),
                "relative_facing_sigma_deg": float(np.degrees(relative[index, 2])),
                "moved_m": float(np.hypot(*change[:2])),
                "turned_deg": turn_deg,
            }
        )
        if parts := ["position"] * bool(unseen[:2].any()) + ["heading"] * bool(unseen[2]):
            unobserved.append(f"{ap.name}'s {' and '.join(parts)}, for which it rests much on the bench file")
    return {"format": FORMAT, "epochs": epochs, "aps": aps, "unobserved": unobserved}
