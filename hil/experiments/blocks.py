"""A comparison in one run's randomised blocks: how long they are, and what they show once the run is scored."""

import math
from collections.abc import Sequence

import numpy as np

from hil.arrays import Bools, Floats
from hil.bench import derived
from hil.bench.schema import Bench
from hil.bus.messages import Block
from hil.controller.blocks import LIVE_KEYS, Blocks
from hil.devices.mechanics import move_time_s
from hil.errors import HilError, InputError
from hil.evaluation.statistics import SETTLING_S
from hil.experiments.arms import Arms, Summary, comparison
from hil.experiments.recorded import Recorded
from hil.experiments.score import FROM_PATH, Score

USUAL_ROUNDS = 10
"""A judgement: with fewer, Student's factor widens the interval by more than 15%."""
_FORGETTING_S, _MOVES = 1.0, 2
"""A change-over lasts for the tracker to forget the last arm, and for the arrays to move. They do so in two groups,
since some must stay still to keep the track. The first figure is four epochs: a judgement."""
_LONGEST_S = 20.0
"""Of a block, by default. A judgement: in a longer round, the walker and the room may change between its arms."""
_SHARED = ("truth", "truth_format", "measure", "align", "fitted", "offset_s", "rotation_deg", "translation_m")
"""What all arms take from the one score."""


def _move_s(bench: Bench) -> float:
    """The longest that any array takes, from one end of its reach to the other."""
    arrays = zip(bench.ap, derived.reaches_m(bench), strict=True)
    ends = [(ap.actuator, np.full(ap.elements, reach_m)) for ap, reach_m in arrays if ap.actuator]
    return max((move_time_s(actuator, end_m, -end_m) for actuator, end_m in ends), default=0.0)


def plan_blocks(
    arms: Arms, duration_s: float | None, block_s: float | None, changeover_s: float | None, seed: int | None
) -> tuple[Blocks, float]:
    """With the run's duration, which is a whole number of rounds. With no `seed`, the order is drawn afresh."""
    if fixed := [key for key in arms.keys if key.lower() not in LIVE_KEYS]:
        raise InputError(
            f"--vary {fixed[0]}: it cannot change during a run. Blocks can vary {', '.join(LIVE_KEYS)}; compare "
            "any other key on shared seeds, with --backend sim"
        )
    for flag, value in (("--duration", duration_s), ("--block", block_s), ("--changeover", changeover_s)):
        if value is not None and not (0 < value < math.inf or (value == 0 and flag == "--changeover")):
            raise InputError(f"{flag} is {value:g} s; give a finite time of more than 0")
    if changeover_s is None:
        changeover_s = _FORGETTING_S + _MOVES * max(map(_move_s, arms.benches))
    count, epochs_s = len(arms.values), 2 * max(map(derived.period_s, arms.benches))
    least_s = max(changeover_s, SETTLING_S) + epochs_s
    if block_s is None:
        ample_s = max(3 * changeover_s, 2 * least_s)
        block_s = ample_s
        if duration_s is not None:
            rounds = np.clip(USUAL_ROUNDS, duration_s / count // _LONGEST_S, duration_s / count // ample_s)
            block_s = max(duration_s / count / max(rounds, min(3, duration_s / count // least_s), 1), least_s)
    if block_s < least_s:
        raise InputError(f"--block is {block_s:g} s, too short to outlast its change-over; give at least {least_s:.2g}")
    rounds = USUAL_ROUNDS if duration_s is None else int(duration_s / (count * block_s) + 1e-6)
    if not rounds:
        raise InputError(f"--duration is {duration_s:g} s, and one round of blocks takes {count * block_s:.3g} s")
    blocks = Blocks(arms.key, arms.values, arms.benches, block_s, changeover_s, np.random.default_rng(seed))
    return blocks, rounds * count * block_s


def _within(t_s: Floats, blocks: Sequence[Block]) -> Bools:
    """Whether each time is in one of these blocks, after its change-over."""
    edges_s = [min(edge_s, block.end_s) for block in blocks for edge_s in (block.settled_s, block.end_s)]
    return np.searchsorted(edges_s, t_s) % 2 == 1


def compare_blocks(recorded: Recorded, score: Score, errors_m: list[list[float]] | None = None) -> Summary:
    """A round in which some arm has no scored row is left out of every arm's errors.

    If `errors_m` is given, the list of each arm's errors is appended to it.
    """
    blocks, errors, epochs = recorded.blocks, score.errors, recorded.epochs
    values, last_s = blocks[0].values, recorded.run.info.start_s + recorded.run.archive.length_s
    whole = [block for block in blocks if block.end_s - last_s < (block.end_s - block.settled_s) / 2]
    if not whole:
        raise HilError(f"{recorded.run.folder} ended within its first block, so there is nothing to compare")
    squares_m2, counts = np.zeros((2, whole[-1].round + 1, len(values)))
    for block in whole:
        own_m = errors.distance_m[_within(errors.rows.t_s, [block])]
        squares_m2[block.round, block.arm], counts[block.round, block.arm] = own_m @ own_m, len(own_m)
    kept, arms = np.min(counts, axis=1) > 0, []
    tracked = np.isin(epochs[:, 0], recorded.rows.epoch)
    for arm, value in enumerate(values):
        own = [block for block in whole if block.arm == arm]
        scored = errors[_within(errors.rows.t_s, [block for block in own if kept[block.round]])]
        if errors_m is not None:
            errors_m.append(scored.distance_m.tolist())
        during, length_s = _within(epochs[:, 1], own), sum(max(each.end_s - each.settled_s, 0) for each in own)
        arms.append(
            {"value": value}
            | scored.summary(with_ellipse=score.document["measure"] != FROM_PATH)
            | score.published(epochs[during])
            | {"epochs": int(during.sum()), "duration_s": length_s}
            | {"tracked_fraction": float(tracked[during].mean()) if during.any() else 0.0}
            | {"sensing_share": min(during.sum() * recorded.run.bench.radio.cpi_s / (length_s or 1), 1.0)}
        )
    warnings = [*(recorded.run.summary or {}).get("warnings", ()), *score.document["warnings"]]
    if not kept.all():
        warnings.append(f"{(~kept).sum()} of {len(kept)} rounds lack a scored row in some arm, and are left out")
    document = comparison(blocks[0].key, arms, "round", squares_m2[kept], counts[kept], warnings)
    return document | {"run": str(recorded.run.folder)} | {name: score.document[name] for name in _SHARED}
