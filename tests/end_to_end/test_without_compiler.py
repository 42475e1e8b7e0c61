"""Where the C kernels were not built, a run says so once and gives the same results."""

import json
import subprocess
import sys

import pytest

from hil.kernels import kernels
from tests import rig

HIDE_C = "sys.modules['hil.kernels._compiled'] = sys.modules['sim_backend.kernels._compiled'] = None"


def hil(folder, prelude, *arguments):
    script = f"import sys; {prelude}; from hil.cli import main; main()"
    command = [sys.executable, "-c", script, *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)


@pytest.mark.skipif(kernels is None, reason="there is no C path to compare with")
@pytest.mark.parametrize("bench", ["ring", "lab"])
def test_a_run_in_numpy_says_so_once_and_matches_the_run_in_c(bench, tmp_path, capsys):
    # At 12 bits, the last digit of a float tips enough samples to the next code to move the NEES by 0.2%.
    # `ring` has no converter, and is left without one.
    arguments = "run", bench, "--duration", "3", "--json", *(["--set", "sim.adc_bits=16"] if bench == "lab" else [])
    _, fast, said = rig.hil(capsys, *arguments, "--out", tmp_path / "fast")
    slow = hil(tmp_path, HIDE_C, *arguments)
    assert [text.count("slower NumPy path") for text in (said, slow.stderr)] == [0, 1]
    for key in (
        "epochs",
        "position_rmse_m",
        "velocity_rmse_mps",
        "throughput_bps_per_hz" if bench == "ring" else "nees",
    ):
        assert json.loads(slow.stdout)[key] == pytest.approx(json.loads(fast)[key], rel=1e-3)


def test_help_says_nothing_of_the_slower_path(tmp_path):
    assert hil(tmp_path, HIDE_C, "--help").stderr == ""
