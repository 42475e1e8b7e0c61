"""A simple search through hil.Env: how strongly should each array be bent, and which way, to lower the error?"""

import numpy as np

import hil

bench = hil.load_bench("paper", ["twin.doppler=false", "user=[]", "policy.period_s=0.1"])
env = hil.Env(bench, duration_s=3)
ramp = np.linspace(-1, 1, env.action_space["shapes"].shape[1])


def mean_error_m(tilt: float, seeds: range) -> float:
    """Each array is tilted in proportion to its bearing to the target. A tilt of 0 leaves the arrays flat."""
    errors_m = []
    for seed in seeds:
        observation, _ = env.reset(seed=seed)
        truncated = False
        while not truncated:
            steepness = tilt * np.tan(observation["bearing_rad"]).clip(-1, 1)
            observation, reward, _, truncated, info = env.step({"shapes": steepness[:, None] * ramp, "delay_s": 0})
            if info["t_s"] > 1 and not truncated:  # The first second goes to finding the target.
                errors_m.append(-reward)
    return float(np.mean(errors_m))


best = min((-1, -0.5, 0, 0.5, 1), key=lambda tilt: mean_error_m(tilt, range(2)))
unseen = range(100, 104)
print(f"On new seeds, flat: {mean_error_m(0, unseen):.4f} m, tilt {best}: {mean_error_m(best, unseen):.4f} m")
env.close()
