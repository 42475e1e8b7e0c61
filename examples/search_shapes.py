"""A simple search through hil.Env: which fixed shape gives the arrays in a corridor the least tracking error?"""

import numpy as np

import hil

# This level is the quickest, and its errors are those of ideal measurements. Use "channel" for realistic ones.
env = hil.Env(hil.load_bench("corridor", ["sim.level=bound"]), duration_s=7)
arrays, elements = env.action_space["shapes"].shape
ramp = np.linspace(-1, 1, elements)
shapes = {"flat": 0 * ramp, "tilted": ramp, "arched": 2 * ramp**2 - 1, "zigzag": (-1.0) ** np.arange(elements)}


def mean_error_m(name: str, seeds: list[int]) -> float:
    errors_m = []
    for seed in seeds:
        env.reset(seed=seed)
        truncated = False
        while not truncated:
            _, reward, _, truncated, info = env.step({"shapes": np.tile(shapes[name], (arrays, 1)), "delay_s": 0})
            if info["t_s"] > 4 and not truncated:  # The first seconds go to finding the target and moving the arrays.
                errors_m.append(-reward)
    return float(np.mean(errors_m))


best = min(shapes, key=lambda name: mean_error_m(name, [0]))
print(f"On new seeds, flat: {mean_error_m('flat', [10, 11]):.5f} m, {best}: {mean_error_m(best, [10, 11]):.5f} m")
env.close()
