"""`hil.Twin`: reports in, and tracks out."""

import numpy as np
import pytest
from msgspec.structs import replace

from hil import Link, Measured, Report, Twin, load_bench
from hil.bus.messages import Echo, Prior
from tests.hil.twin.rig import EXACT, LAB, circling, reports


def follow(twin, seed, epochs=70, **how):
    """The mean squared position error and the NEES, after the first ten seconds."""
    rng = np.random.default_rng(seed)
    tracks = [twin.step(epoch, 0.25 * epoch, reports(rng, epoch, **how)) for epoch in range(epochs)][40:]
    assert {track.number for track in tracks} == {1}
    errors = np.array([track.state - circling(track.t_s) for track in tracks])
    covariances = np.reshape([track.covariance for track in tracks], (-1, 4, 4))
    nees = np.vecdot(errors, np.linalg.solve(covariances, errors[..., None])[..., 0])
    return (errors[:, :2] ** 2).sum(axis=1).mean(), nees.mean()


def pooled(prior, seeds=8, **how):
    """The position RMSE and the NEES over several runs, since the filter's errors last for seconds."""
    squared, nees = np.mean([follow(Twin(LAB, prior), seed, **how) for seed in range(seeds)], axis=0)
    return np.sqrt(squared), nees


def test_a_track_is_tentative_confirmed_coasting_lost_and_found_again():
    twin, rng = Twin(LAB, EXACT), np.random.default_rng(0)
    tracks = [twin.step(e, 0.25 * e, [] if e < 1 or 6 <= e < 14 else reports(rng, e)) for e in range(17)]
    assert (
        "".join(track.phase[:3] + " " for track in tracks)
        == "sea " + "ten " * 2 + "con " * 3 + "coa " * 6 + "sea " * 2 + "ten ten con "
    )
    assert (tracks[-1].number, tracks[8].staleness_s) == (2, 0.75)
    assert tracks[1].state[:2] == pytest.approx(circling(0.25)[:2], abs=0.1)


def test_after_a_long_silence_the_track_is_lost_and_does_not_coast_out_of_the_area():
    twin, rng = Twin(LAB, EXACT), np.random.default_rng(0)
    assert [twin.step(e, 0.25 * e, reports(rng, e)).phase for e in range(5)][-1] == "confirmed"
    assert twin.step(5, 1500.0, []).phase == "searching"


def test_receivers_are_cued_only_by_a_confirmed_track_and_with_the_arrays_model_error():
    twin, rng, cues = Twin(LAB, Prior(phase_error_rad=(0.3, 0, 0, 0, 0))), np.random.default_rng(0), []
    for epoch in range(3):
        twin.step(epoch, 0.25 * epoch, reports(rng, epoch))
        cues.append(twin.cue(0.25 * epoch + 0.25))
    assert cues[:2] == [None, None]
    assert cues[2].state[:2] == pytest.approx(circling(0.75)[:2], abs=0.15)
    assert (
        cues[2].bearing_error_rad[0]
        > 2 * 0.3 / np.sqrt(8 * np.var(np.pi * np.arange(8)))
        > cues[2].bearing_error_rad[1]
    )
    twin.drop()
    assert twin.cue(1.0) is None


def test_outliers_alone_confirm_no_track():
    twin, rng = Twin(LAB, EXACT), np.random.default_rng(0)
    assert [twin.step(e, 0.25 * e, reports(rng, e, outliers=1.0)).number for e in range(200)][-1] == 0


def test_a_tenth_of_outliers_costs_less_than_half_again():
    assert pooled(EXACT, outliers=0.1)[0] < 1.5 * pooled(EXACT)[0]


def test_captures_that_start_apart_are_fused_at_their_own_times():
    rmse_m, nees = pooled(EXACT, seeds=3, spread_s=0.1)
    assert rmse_m < 0.04
    assert 1 < nees < 6


def last_state(epochs):
    twin = Twin(LAB, Prior(phase_error_rad=(0.1,) * 5))
    return [twin.step(epoch, 0.25 * epoch, each) for epoch, each in enumerate(epochs)][-1].state


@pytest.mark.parametrize(("late_epoch", "used"), [(37, True), (8, True), (2, False)])
def test_a_late_report_gives_the_track_that_it_would_have_given_on_time_unless_it_is_very_old(late_epoch, used):
    rng = np.random.default_rng(0)
    on_time = [list(reports(rng, epoch, spread_s=0.01)) for epoch in range(40)]
    missing = [list(each) for each in on_time]
    late = missing[late_epoch].pop(1)
    delayed = last_state([*missing[:-1], [*missing[-1], late]])
    assert delayed == pytest.approx(last_state(on_time if used else missing), abs=1e-9)
    assert delayed != pytest.approx(last_state(missing if used else on_time), abs=1e-7)


def test_the_model_error_adapts_until_understated_variances_are_honest():
    twins = [Twin(LAB, Prior(phase_error_rad=(1e-3,) * 5)) for _ in range(8)]
    nees = [follow(twin, seed, claimed=0.7)[1] for seed, twin in enumerate(twins)]
    assert 2 < np.mean(nees) < 6
    # Each run's estimate rests on about twenty epochs, and scatters by a quarter.
    learnt = np.mean([twin._history.state.errors.doppler.value for twin in twins])
    assert learnt == pytest.approx(0.5**2 * (1 - 0.7**2), rel=0.5)


def test_an_arrays_bias_is_learnt():
    how = {"bias": {"tx0": 0.03, "rx1": -0.02}, "bearing_sigma": 0.003, "seeds": 3}
    assert pooled(Prior(phase_error_rad=(0.3,) * 5), **how)[0] < 0.025


def test_what_start_up_or_the_bench_rules_out_never_reaches_the_filter():
    prior = replace(EXACT, unreferenced=("tx1", "rx2"), unusable_links=(("tx0", "rx0"),))
    track = Twin(load_bench("lab", ["twin.doppler=false"]), prior).step(0, 0.0, reports(np.random.default_rng(0), 0))
    assert sorted(f"{each.tx} {each.rx} {each.kind}" for each in track.residuals) == [
        "tx0 rx1 arrival", "tx0 rx1 departure", "tx0 rx2 departure", "tx1 rx0 arrival", "tx1 rx1 arrival"
    ]  # fmt: skip


def test_a_links_second_detection_is_used_when_its_first_is_a_ghost():
    twin, rng = Twin(LAB, EXACT), np.random.default_rng(0)
    ghost = Echo(Measured(60.0, 0.25), Measured(0.9, 1e-4), Measured(-0.9, 1e-4))
    for epoch in range(6):
        heard = list(reports(rng, epoch))
        link = heard[0].links[0]
        both = ghost, Echo(link.doppler_hz, link.departure_rad, link.arrival_rad)
        heard[0] = replace(heard[0], links=(Link("tx0", ghost.doppler_hz, detections=both), heard[0].links[1]))
        track = twin.step(epoch, 0.25 * epoch, heard)
    assert [each.accepted for each in track.residuals] == [True] * 18


def test_values_that_are_not_finite_never_reach_the_filter():
    twin, rng = Twin(LAB, EXACT), np.random.default_rng(0)
    bad = Link("tx0", Measured(np.nan, 1.0), Measured(0.0, np.inf), Measured(0.0, -1.0))
    for epoch in range(5):
        track = twin.step(
            epoch, 0.25 * epoch, [*reports(rng, epoch), Report(rx="rx0", epoch=epoch, t_s=0.25 * epoch, links=(bad,))]
        )
    assert len(track.residuals) == 18
    assert track.state == pytest.approx(circling(1.0), abs=0.1)


def test_a_manoeuvre_far_beyond_the_model_is_followed_at_once():
    twin, rng = Twin(load_bench("lab", ["twin.process_noise=0.002"]), EXACT), np.random.default_rng(0)
    for epoch in (0, 1, 2, 3, 9):
        track = twin.step(epoch, 0.25 * epoch, reports(rng, epoch))
    assert track.surprise > 4
    assert track.state == pytest.approx(circling(2.25), abs=0.06)


def errors_of(preset, *overrides, **prior):
    bench = load_bench(preset, overrides)
    return Twin(bench, replace(Prior(phase_error_rad=(0.1,) * len(bench.ap)), **prior))._history.state.errors


def test_an_array_has_one_bias_but_a_wired_transmitter_one_for_each_link():
    assert tuple(len(np.unique(errors_of(preset).bias_slot)) for preset in ("lab", "starter")) == (5, 2 + 2)


def test_model_error_starts_above_zero_only_with_multipath_and_the_bench_may_fix_it():
    assert errors_of("lab").phase.value > 0 == errors_of("lab", phase_error_rad=(0.0,) * 5).phase.value
    fixed = errors_of("lab", "twin.doppler_floor_hz=2", "twin.bearing_floor_deg=1")
    assert (fixed.doppler.value, fixed.doppler.least, fixed.phase.least) == (4, None, None)
    assert fixed.phase.value * fixed.bearing_per_phase[0] ** 2 == pytest.approx(np.radians(1) ** 2)


def test_other_peoples_doppler_is_never_trusted_beyond_a_fifth_of_a_metre_a_second():
    assert errors_of("lab", foreign=True).doppler.least == pytest.approx((0.2 * 5.8e9 / 299_792_458) ** 2)
