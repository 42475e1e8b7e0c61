"""Start-up for arrays that hear nothing but their own radio, whose leakage cannot serve as a phase reference."""

from collections.abc import Collection, Mapping

import numpy as np

from hil.arrays import Complexes
from hil.bench import derived
from hil.bench.schema import Ap, Bench
from hil.calibration.looks import Pair
from hil.calibration.stored import ArrayCalibration


def lone_arrays(bench: Bench, own: Collection[Pair], others: Collection[Pair]) -> list[Ap]:
    """The arrays that are on one of the `own` links, and on none of the `others`."""
    names = {name for pair in own for name in pair} - {name for pair in others for name in pair}
    return [ap for ap in bench.ap if ap.name in names and ap.elements > 1]


def stored_weights(bench: Bench, lone: list[Ap], stored: Mapping[str, ArrayCalibration]) -> dict[str, Complexes]:
    """The weights of those lone arrays that have stored phases. Nothing at start-up can confirm them."""
    return {
        ap.name: np.exp(-1j * np.radians(stored[ap.name].phases_deg))
        for ap in lone
        if ap.name in stored and (ap.role == "rx" or ap.switch or derived.timing_tone(bench, ap))
    }


def uncalibrated_words(name: str) -> str:
    return (
        f"{name} gives no bearings, since it hears only its own radio and has no stored phases; measure them with "
        "`hil calibrate --reference all`"
    )
