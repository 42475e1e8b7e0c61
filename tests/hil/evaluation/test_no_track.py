import pytest

from hil import load_bench, run
from hil.bus.messages import Link, Measured, Prior, Report, Track
from hil.evaluation.no_track import NoTrack

SEEN = Measured(0.1, 1e-4)


@pytest.mark.parametrize(
    ("link", "epochs", "unreferenced", "words", "warns"),
    [
        (Link("tx0"), 50, (), "0 of 50 epochs held a moving echo, so either nobody moved", False),
        (Link("tx0", SEEN, SEEN, SEEN), 2, (), "give a longer --duration", False),
        (Link("tx0", SEEN, None, SEEN), 50, (), "only 0 held bearings from two arrays", True),
        (Link("tx0", SEEN, SEEN, SEEN), 50, ("tx0", "rx1"), "only rx0 gives any", True),
        (Link("tx0", SEEN, SEEN, SEEN), 50, (), "`hil calibrate --reference all`", True),
    ],
)
def test_the_reason_follows_from_what_the_receivers_saw(link, epochs, unreferenced, words, warns):
    reasons = NoTrack(load_bench("starter"))
    reasons.add(Prior(phase_error_rad=(0.0,) * 3, unreferenced=unreferenced))
    for epoch in range(epochs):
        reasons.add(Report(rx="rx0", epoch=epoch, t_s=epoch / 6, links=(link,)))
        reasons.add(Track(epoch=epoch, t_s=epoch / 6, phase="searching", number=0))
    assert (words in reasons.words(), reasons.saw_motion()) == (True, warns)


def test_an_empty_room_is_explained_and_earns_no_warning():
    summary = run(load_bench("starter", ["sim.trajectory=none", "sim.level=channel"]), duration_s=3)
    assert ("nobody moved" in summary["why_no_track"], summary["warnings"]) == (True, [])
