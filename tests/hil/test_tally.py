import pytest

from hil import load_bench
from hil.bus.messages import Track
from hil.recording.tally import Tally


@pytest.mark.parametrize(("after", "tracked_s"), [("coasting", 1 + 1.5), ("confirmed", 1 + 99 + 50)])
def test_a_gap_in_the_measurements_counts_as_tracked_only_if_the_track_survives_it(after, tracked_s):
    tally = Tally(load_bench("starter", ["twin.coast_s=1.5"]))
    for epoch, (t_s, phase) in enumerate([(0.0, "confirmed"), (1.0, "confirmed"), (100.0, after)]):
        tally.add(Track(epoch=epoch, t_s=t_s, phase=phase))
    assert tally.summary()["tracked_fraction"] == pytest.approx(tracked_s / 150)
