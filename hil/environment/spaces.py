"""An outlook as an observation, an action as a choice, and the error that the reward is made from."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from hil.arrays import Floats
from hil.bench import derived
from hil.bench.schema import Bench
from hil.environment.episode import Question
from hil.errors import InputError
from hil.evaluation.occupancy import is_published
from hil.policy.outlook import Choice, Outlook

LONGEST_DELAY_S = 1.0
"""The most by which an action can put off the next capture. A walker goes more than a metre in this time."""
_LARGE = 1e6
"""The bound of an observation that has no natural one. It also stands for infinity."""
_MOST_SNR = 1e20


def action_space(bench: Bench) -> spaces.Dict:
    size = derived.layout(bench).present.shape
    shapes, delay_s = spaces.Box(-1, 1, size, np.float64), spaces.Box(0, LONGEST_DELAY_S, (1,), np.float64)
    return spaces.Dict(shapes=shapes, delay_s=delay_s)


def observation_space(bench: Bench) -> spaces.Dict:
    layout, aps, tracks = derived.layout(bench), (len(bench.ap),), bench.twin.max_targets
    limits: dict[str, tuple[float, float, tuple[int, ...]]] = {
        "bearing_rad": (-np.pi, np.pi, aps),
        "sigma_rad": (0, np.pi, aps),
        "bearing_rate_radps": (-_LARGE, _LARGE, aps),
        "shapes": (-1, 1, layout.present.shape),
        "link_snr": (0, _MOST_SNR, (len(layout.links),)),
        **dict.fromkeys(("phase_error_rad", "duty_budget_s", "busy_s"), (0, _LARGE, aps)),
        **dict.fromkeys(("period_s", "idle_s"), (0, _LARGE, (1,))),
        "tracked": (0, 1, (tracks,)),
        "state": (-_LARGE, _LARGE, (tracks, 4)),
        "covariance": (-_LARGE, _LARGE, (tracks, 4, 4)),
    }
    return spaces.Dict({name: spaces.Box(*limit, np.float64) for name, limit in limits.items()})


def observation_of(outlook: Outlook, space: spaces.Dict) -> dict[str, Floats]:
    assert outlook.reach_m is not None
    observation = {}
    for name, box in space.items():
        assert isinstance(box, spaces.Box)
        values = np.zeros(box.shape)
        if name == "shapes":
            np.divide(outlook.shapes_m, outlook.reach_m[:, None], values, where=outlook.reach_m[:, None] > 0)
        elif name in ("tracked", "state", "covariance"):
            for row, track in enumerate(outlook.tracks[: len(values)]):
                values[row] = 1 if name == "tracked" else getattr(track, name)
        else:
            values[:] = getattr(outlook, name)
        observation[name] = np.clip(values, box.low, box.high)
    return observation


def choice_of(action: Mapping[str, Any], outlook: Outlook) -> Choice:
    """Values beyond the action space are clipped to it. Raises InputError for a malformed action."""
    size = outlook.shapes_m.shape
    wanted = f'an action is {{"shapes": an array of size {size}, "delay_s": one number}}, or a hil.Choice'
    if not isinstance(action, Mapping) or not {"shapes"} <= set(action) <= {"shapes", "delay_s"}:
        raise InputError(f"{wanted}; this is {list(action) if isinstance(action, Mapping) else type(action).__name__}")
    try:
        shapes, delay_s = np.asarray(action["shapes"], float), np.asarray(action.get("delay_s", 0), float).item()
    except (TypeError, ValueError) as error:
        raise InputError(f"{wanted}: {error}") from None
    if shapes.shape != size:
        raise InputError(f"{wanted}; these shapes have size {shapes.shape}")
    if not (np.isfinite(shapes).all() and np.isfinite(delay_s)):
        raise InputError("the action holds a NaN or an infinity; give finite numbers")
    assert outlook.reach_m is not None
    shapes_m = shapes.clip(-1, 1) * outlook.reach_m[:, None]
    return Choice(shapes_m, outlook.regime, weighed=True, delay_s=min(max(delay_s, 0.0), LONGEST_DELAY_S))


def error_m(question: Question, most_m: float) -> float:
    """The mean over the targets of the distance to the nearest published track, each being at most `most_m`.

    Without a truth it is the mean over the tracks of sqrt(P_xx + P_yy), or `most_m` if there is no track.
    """
    tracks = [track for track in question.tracks if is_published(track)]
    if question.truths is None:
        sigmas_m = [np.sqrt(track.covariance[0] + track.covariance[5]) for track in tracks if track.covariance]
        return float(np.minimum(sigmas_m or most_m, most_m).mean())
    positions_m = [complex(*track.state[:2]) for track in tracks if track.state]
    targets_m = [complex(*truth[:2]) for truth in question.truths if truth is not None]
    errors_m = [min([most_m, *(abs(each - target_m) for each in positions_m)]) for target_m in targets_m]
    return float(np.mean(errors_m)) if errors_m else 0.0
