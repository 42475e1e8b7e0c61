"""A few benches of the benchmark of benches, from its development seeds."""

from itertools import islice

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.benches.draw import DEVELOPMENT, KINDS, REPORTING, bench_text
from benchmarks.benches.run import figures, run_bench
from hil.bench.checks.limits import require_buildable
from hil.bench.reader import parse_bench
from sim_backend.world.scene import World


def drawn(kind, seed):
    return parse_bench(bench_text(kind, seed), f"{kind}-{seed}")


@settings(max_examples=12)
@given(st.sampled_from(list(KINDS)), st.sampled_from(DEVELOPMENT))
def test_every_drawn_bench_can_be_built_and_simulated(kind, seed):
    bench = drawn(kind, seed)
    require_buildable(bench)
    assert 3 <= len(bench.ap) <= 8 and seed not in REPORTING
    assert any(truth is not None for t_s in (1, 18) for truth in World(bench, seed).truths(t_s))


def test_the_first_benches_that_surround_a_walker_with_arrays_of_eight_track_within_a_persons_width(tmp_path):
    def is_well_equipped(seed):
        bench = drawn("box", seed)
        surrounds = len({ap.facing_deg for ap in bench.ap}) > 4
        return surrounds and bench.ap[0].elements == 8 and bench.twin.max_targets == 1

    rows = [run_bench("box", seed, tmp_path, 4) for seed in islice(filter(is_well_equipped, DEVELOPMENT), 3)]
    assert np.median([row.get("published_median_m") or np.inf for row in rows]) < 0.36


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "box"])
def test_the_first_bench_of_each_other_kind_is_calibrated_and_runs_to_a_score(tmp_path, kind):
    row = run_bench(kind, DEVELOPMENT[0], tmp_path, 2.5, calibrate=True)
    assert row["calibrated"] and row["occupancy_right_fraction"] is not None


def test_a_bench_that_is_refused_or_never_tracked_counts_against_the_median():
    tracked = {"published_median_m": 0.1, "tracks": 1, "refused": "", "blamed": []}
    found = figures([tracked, tracked | {"published_median_m": None, "tracks": 0}, {"refused": "no", "blamed": ["no"]}])
    assert (found["median of the median errors, m"], found["never tracked"], found["told of one that it has not"]) == (
        "inf",
        "2",
        "1",
    )
