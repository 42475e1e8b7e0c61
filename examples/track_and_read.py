"""Ask what a layout allows, run the loop on it, and read the recording back."""

import tempfile

import numpy as np

import hil

bench = hil.load_bench("paper", ["sim.trajectory=circle"])
print("one CPI allows", hil.bounds(bench, (10, -6), (3, 4), shape="best")["position_rmse_m"], "m")

with tempfile.TemporaryDirectory() as folder:
    summary = hil.run(bench, duration_s=4, seed=1, out=folder)
    track = hil.open_run(folder).track
print("the loop reached", summary["position_rmse_m"], "m")
print("mean speed", np.hypot(track["vx_mps"], track["vy_mps"]).mean(), "m/s")
