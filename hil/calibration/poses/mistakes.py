"""What a walk shows to be wrong at a bench. An AP is named only if a fault of its own explains what the others saw."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from hil.arrays import Floats
from hil.calibration.direct_paths import exchanged, exchanged_words
from hil.calibration.poses.adjustment import Adjustment, adjust
from hil.calibration.poses.elements import element_faults
from hil.calibration.poses.posterior import posterior
from hil.calibration.poses.sightings import Sightings
from hil.calibration.views import UNTRUSTED_RAD
from hil.calibration.wiring import reversed_words

BENCH = "bench"
"""Stands for the name of an AP, in a mistake that is no one AP's."""
_TAPE = np.array([0.04, 0.04, np.radians(2.0)])
"""The standard deviations of a sound bench's x, y and heading: those of a careful survey with a tape measure."""
_DECISIVE = 4.6
"""The logarithm of a Bayes factor of 100, which is Jeffreys's "decisive"."""
_CLEAR_LEAD = 2.3
"""Likewise of 10: how far the best account must lead that of any other AP."""
POOR_COST, _BETTER_COST = 1.7, 0.12
"""A fit above the first cost is poor, and another account must cost the second less. Sound simulated benches cost 0.3
to 1.6, by their target and their arrays."""
_MOST_TRIALS = 24
"""Of other accounts, since each is a whole adjustment. It covers every exchange among six APs."""
_STRAYS, _LEAST_STRAY, _SELDOM = 4.0, 0.04, 0.25
"""An array does not follow the walker if its residuals are so many times the others', and above this sine while theirs
are below; or if it gives this share of the echoes that the others do. Judgements."""
_FOOT_M = 0.3048
"""Exact, by definition."""
_SURVEY = "measure it again, or run `hil survey`"


@dataclass(frozen=True)
class Mistake:
    name: str
    words: str
    of_pose: bool = False
    """Whether a survey mends it."""


def wiring_mistakes(seen: Sightings, names: list[str], fit: Adjustment) -> list[Mistake]:
    """Find dead elements, crossed cables and faulty actuators. `fit` is the adjustment of these sightings."""
    return [Mistake(*fault) for fault in element_faults(seen, names, fit.bearings_rad)]


def find_mistakes(seen: Sightings, names: list[str], fit: Adjustment) -> list[Mistake]:
    """`fit` is the adjustment of these sightings."""
    if faults := wiring_mistakes(seen, names, fit):
        return faults
    # The run has already been told to calibrate. Phases as uncertain as these can pass for any wrong pose.
    trusted = [name for name, error_rad in zip(names, seen.phase_error_rad, strict=True) if error_rad < UNTRUSTED_RAD]
    poses = list(_wrong_poses(seen, names, fit)) if trusted == names else []
    strays = [mistake for mistake in stray_arrays(seen, names, fit) if mistake.name in trusted]
    poor = fit.cost > POOR_COST or (fit.misfits > 2 * _LEAST_STRAY).any()
    if (poses or strays or poor) and (other := _other_account(seen, names, fit)):
        return [other]
    return strays or ([] if poor else poses)


def _wrong_poses(seen: Sightings, names: list[str], fit: Adjustment) -> Iterator[Mistake]:
    """One AP at a time is let turn, or move, or both, while the rest keep to a tape measure's errors."""
    listed, tape, wide = seen.listed, _TAPE * seen.scale, seen.wide
    sigmas = np.tile(tape, (len(names), 1))
    found: list[int] = []
    gain = 0.0
    for _ in range((len(names) - 1) // 2):  # Most must be sound, or there is no telling which.
        sound, trials = posterior(fit, listed, sigmas), []
        for ap in set(range(len(names))) - set(found):
            for free in ([0, 0, 1], [1, 1, 0], [1, 1, 1]):
                loose = sigmas.copy()
                loose[ap] = np.where(free, wide, tape)
                trials.append((posterior(fit, listed, loose).log_evidence - sound.log_evidence, ap, loose))
        gain, ap, loose = max(trials, key=lambda trial: trial[0])
        if gain < _DECISIVE or any(other != ap and rival > gain - _CLEAR_LEAD for rival, other, _ in trials):
            break
        found, sigmas = [*found, ap], loose
    named = posterior(fit, listed, sigmas)
    rough = posterior(fit, listed, np.tile(wide / 2, (len(names), 1)))
    if max(rough.log_evidence - named.log_evidence, gain - _DECISIVE if not found else 0) > _DECISIVE:
        words = (
            "the walk does not fit the APs' position_m and facing_deg, and no one AP explains that; run `hil survey`"
        )
        yield Mistake(BENCH, words, of_pose=True)
        return
    for ap in found:
        yield Mistake(names[ap], _pose_words(names[ap], named.change[ap], sigmas[ap] > tape), of_pose=True)


def _pose_words(name: str, change: Floats, free: Floats) -> str:
    x_m, y_m, turn_deg = change[0], change[1], np.degrees(change[2])
    way = "counter-clockwise" if turn_deg > 0 else "clockwise"
    parts = [f"stand about ({x_m:+.1f}, {y_m:+.1f}) m from its position_m"] * bool(free[0])
    parts += [f"be turned about {abs(turn_deg):.0f} degrees {way} from its facing_deg"] * bool(free[2])
    return f"{name} seems to {' and '.join(parts)}; {'check its spacing_m, and ' * bool(free[0])}{_SURVEY}"


def stray_arrays(seen: Sightings, names: list[str], fit: Adjustment) -> Iterator[Mistake]:
    """An array that is far off looks for the walker in the wrong place, and finds few echoes or wrong bearings."""
    touches, arrays = seen.layout.touches, np.flatnonzero(np.isfinite(fit.misfits))
    counts = np.where(seen.usable, np.bincount(seen.echoes.link, minlength=len(touches)), np.nan)
    advice = "check its position_m, facing_deg and spacing_m, and that it has a clear view"
    for ap, name in enumerate(names):
        own, others = (counts[links & seen.usable] for links in (touches[:, ap], ~touches[:, ap]))
        if len(own) and len(others) and own.max() < _SELDOM * np.median(others):
            yield Mistake(name, f"{name} seldom sees the walker that the others see; {advice}")
        elif ap in arrays and len(arrays) > 2:
            usual = np.median(fit.misfits[arrays[arrays != ap]])
            if usual < _LEAST_STRAY and fit.misfits[ap] > max(_STRAYS * usual, _LEAST_STRAY):
                yield Mistake(name, f"{name}: its bearings do not follow the walker that the others see; {advice}")


def _mirrored(seen: Sightings, ap: int) -> Sightings:
    """As if this array's cables were put in the reverse order."""
    echoes, direct, links = seen.echoes, seen.direct, seen.layout.links
    values = echoes.values * np.where(np.pad(links[echoes.link] == ap, ((0, 0), (0, 1))), -1, 1)
    sine = np.where(links[direct.link, direct.end] == ap, -direct.sine, direct.sine)
    return replace(seen, echoes=replace(echoes, values=values), direct=replace(direct, sine=sine))


def _accounts(seen: Sightings, names: list[str]) -> Iterator[tuple[Mistake, Sightings]]:
    layout = seen.layout
    in_feet = replace(layout, position_m=_FOOT_M * layout.position_m, height_m=_FOOT_M * layout.height_m)
    words = "the room is a third of the size that position_m and [area] give, so they look like feet; write metres"
    yield Mistake(BENCH, words), replace(seen, layout=in_feet, area_m=_FOOT_M * seen.area_m)
    for ap in np.flatnonzero(layout.elements == 2).tolist():
        yield Mistake(names[ap], reversed_words(names[ap])), _mirrored(seen, ap)
    if (layout.elements < 4).any() or (layout.touches.sum(axis=0) < 2).any():  # Otherwise start-up has looked.
        for first, second in combinations(range(len(names)), 2):
            if layout.is_tx[first] != layout.is_tx[second]:
                continue  # Their antennas would be on the wrong ports, and start-up would hear nothing.
            words = exchanged_words(names[first], names[second])
            yield Mistake(names[first], words), replace(seen, layout=exchanged(layout, first, second))


def _other_account(seen: Sightings, names: list[str], fit: Adjustment) -> Mistake | None:
    """The one under which the walk fits well, and clearly better than under the bench file or any other."""
    trials = [(_price(fit, seen), None)]
    for (mistake, other), _ in zip(_accounts(seen, names), range(_MOST_TRIALS), strict=False):
        trials.append((_price(adjust(other), other), mistake))  # type: ignore[arg-type]
    (least, best), (second, _), *_ = sorted(trials, key=lambda trial: trial[0])
    return best if least < min(POOR_COST, second - _BETTER_COST) else None


def _price(fit: Adjustment, seen: Sightings) -> float:
    """The cost, and more for each pose that had to be far from the listed one to reach it."""
    return fit.cost + _BETTER_COST * float(np.sum(((fit.at - seen.listed) / seen.wide) ** 2))
