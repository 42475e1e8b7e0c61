"""The simulator's kernels against closed forms, and their C forms against their NumPy definitions."""

import numpy as np
import pytest
from scipy import stats

from sim_backend.kernels import kernels
from sim_backend.kernels.echoes import trace_echoes
from sim_backend.kernels.edges import add_by_edges
from sim_backend.kernels.front_end import digitise, white_noise
from sim_backend.kernels.gains import link_gains
from sim_backend.kernels.images import sum_images
from sim_backend.kernels.knots import add_by_knots
from sim_backend.kernels.obstacles import bounce, passage
from sim_backend.kernels.paths import legs, phasors, responses
from sim_backend.kernels.pulses import add_pulses
from sim_backend.kernels.screens import EDGE, screen_shares
from sim_backend.kernels.sums import sum_paths

KNOTS, SAMPLES = 16, 3001
RNG = np.random.default_rng(0)


def drawn(*shape):
    return (RNG.normal(size=(*shape, 2)) @ [1, 1j]).astype(np.complex64)


def test_a_phasor_is_exact_to_single_precision_after_a_billion_cycles():
    cycles = np.concatenate([np.arange(-16, 17) / 8, RNG.uniform(-1, 1, 10_000), RNG.uniform(-1e9, 1e9, 10_000)])
    assert np.abs(phasors(cycles) - np.exp(2j * np.pi * (cycles % 1))).max() < 2e-7


def test_noise_is_circular_and_gaussian_out_to_its_tails():
    words = np.random.default_rng(1).bit_generator.random_raw(200_000).view(np.int32).reshape(-1, 2)
    words[:2, 0] = 0, 2**31 - 1
    noise = white_noise(words, 3.0)
    assert np.abs(noise) ** 2 == pytest.approx(-3 * np.log((words[:, 0] % np.int64(2**31) + 0.5) / 2**31), abs=2e-5)
    assert stats.kstest(noise[2:].view(np.float32) / np.sqrt(1.5), "norm").pvalue > 1e-3
    assert abs(np.mean(noise**2)) < 0.04
    assert abs(np.mean(noise[1:] * noise[:-1].conj())) < 0.03


def test_the_converter_adds_the_image_and_the_spike_and_then_rounds_and_clips():
    analog = drawn(1000)
    exact = 0.5 * (analog + 0.1j * analog.conj()) + 0.02
    assert digitise(analog, 0.5, 0.1j, 0.02, 0) == pytest.approx(exact, abs=1e-6)
    steps = 8 * digitise(analog, 0.5, 0.1j, 0.02, 8).view(np.float32)
    assert (steps == np.clip(np.rint(8 * exact.astype(complex).view(float)), -8, 7)).all()


@pytest.mark.parametrize("by", ["knots", "edges"])
def test_both_renderers_give_a_static_path_and_an_accelerating_echo(by):
    static, incident, back, tones, before = drawn(2, 3), drawn(3), drawn(2), drawn(3, SAMPLES), drawn(2, SAMPLES)

    def cycles(share):
        return 1e6 + 40.3 * share + 7 * share**2

    path = cycles((np.arange(KNOTS + 2)[None] - 0.5) / KNOTS)
    incidents, backs = np.tile(incident, (1, KNOTS, 1)), np.tile(back, (1, KNOTS, 1))
    if by == "knots":
        after = add_by_knots(static[None], incidents, backs, path, tones, before)
    else:
        stretches = np.arange(1, SAMPLES + 1), np.zeros((2, SAMPLES), int), np.zeros(SAMPLES)
        after = add_by_edges(static[None, :, None], incidents[:, :, None], backs, path, *stretches, tones, before)
    echo = back[:, None] * (incident @ tones) * np.exp(2j * np.pi * cycles(np.arange(SAMPLES) / SAMPLES))
    assert np.abs(after - (before + static @ tones + echo)).max() < 1e-5 * np.abs(echo).max()


def same(kernel, *arguments, tolerance=1e-5):
    fast, defined = kernel(*arguments), kernel.__wrapped__(*arguments)
    for a, b in zip(fast, defined, strict=True) if isinstance(fast, tuple) else [(fast, defined)]:
        np.testing.assert_allclose(a, b, rtol=0, atol=tolerance * np.abs(b).max(initial=0), strict=True)
    return fast


@pytest.mark.skipif(kernels is None, reason="the C kernels were not built")
@pytest.mark.parametrize("seed", range(24))
def test_each_c_kernel_equals_its_definition(seed):
    rng = np.random.default_rng(seed)
    lines, channels, tx_states, rx_states, senders, hearers = rng.integers(1, 5, 6)
    paths, moments, samples = seed % 3, [1, KNOTS][seed % 2], rng.integers(5, 3000)

    def normal(*shape):
        return (rng.normal(size=(*shape, 2)) @ [1, 1j]).astype(np.complex64)

    same(phasors, rng.uniform(-1e6, 1e6, (3, samples)))
    same(legs, rng.normal(size=(4, 1, 5, 3)), rng.normal(size=3 * (seed % 2)), rng.normal(size=(2, 3)), tolerance=1e-12)
    same(white_noise, rng.integers(-(2**31), 2**31, (2, samples, 2), np.int32), 3.0)
    same(digitise, normal(2, samples), 0.5, 0.1j, normal(2), 8 * (seed % 2))
    lengths = rng.uniform(5, 6, (paths, KNOTS + 2))
    static, incident, back = same(
        link_gains,
        *(normal(lines, 2), rng.normal(size=lines), 1e7 * rng.normal(size=lines), normal(tx_states, 2, senders)),
        *(normal(rx_states * channels, hearers), normal(moments, lines, hearers, senders)),
        *(normal(paths, KNOTS, senders), normal(paths, KNOTS, hearers), lengths),
    )
    signals = normal(lines, samples), normal(channels, samples)
    same(add_by_knots, static[:, :channels, 0], incident[:, :, 0], back[..., :channels], lengths, *signals)
    ends = np.unique([*rng.integers(1, samples, 99), samples])
    states = rng.integers([[tx_states], [rx_states]], size=(2, len(ends)))
    same(add_by_edges, static, incident, back, lengths, ends, states, rng.normal(size=len(ends)), *signals)


@pytest.mark.skipif(kernels is None, reason="the C kernels were not built")
@pytest.mark.parametrize("seed", range(12))
def test_each_c_kernel_that_traces_paths_equals_its_definition(seed):
    rng = np.random.default_rng(seed)
    moments, parts, routes, lines = rng.integers(1, 14, 4)
    ahead, points_m = (
        rng.normal(size=3 * (seed % 2)),
        rng.normal(size=(2, moments, 37, 3)) * 10.0 ** rng.integers(-2, 3),
    )
    same(responses, 0.1 * rng.normal(size=(1, parts, 3)), ahead, np.zeros(3), *points_m, 19.3, tolerance=2e-5)

    headings = np.exp(2j * np.pi * rng.uniform(size=routes))
    planes = np.column_stack([headings.real, headings.imag, np.zeros(routes), rng.normal(size=routes)])
    planes[0, :3], planes[1::3, :3] = 0, [0, 0, 1]
    materials = rng.uniform(1, 7, routes) - 1j * rng.choice([0, 0.5, 3e7], routes), rng.choice([0, 0, 0.4], routes)
    radius_m = rng.choice([0, 0.05, 0.2], parts)
    spheroids = rng.normal(size=(moments, parts, 3)), rng.normal(size=(moments, parts, 3)) * radius_m[:, None], radius_m
    ends_m = 3 * rng.normal(size=(2, 3))
    same(trace_echoes, *spheroids, *ends_m, planes, rng.random(routes) < 0.5, *materials, tolerance=1e-7)

    screens = 0.3 * rng.normal(size=(moments, 3, 2)), rng.uniform(1, 2, (moments, 3)), rng.uniform(0.2, 0.5, 3)
    ends_m = np.array([[[-3, 0, 1]], [[3, 0, 1]]]) + rng.normal(size=(2, lines, 3))
    sides = 0.1 * rng.normal(size=(lines, 2, 3))
    paths = np.eye(2, 3) + 0.2 * rng.normal(size=(lines, 2, 3)), sides, rng.integers(lines, size=lines)
    taken, _ = same(screen_shares, *screens, *ends_m, *paths, -0.2, [5.6, np.inf][seed % 2], 0.05, EDGE, tolerance=1e-9)
    assert taken.any()

    mirrors = np.concatenate(
        [np.linalg.qr(rng.normal(size=(routes, 3, 3)))[0], rng.normal(size=(routes, 3, 1))], axis=2
    )
    arrays = (
        rng.normal(size=(moments, parts, 3)),
        ahead,
        rng.normal(size=(1, lines, 3)),
        rng.normal(size=seed % 3 // 2 * 3),
    )
    same(sum_images, *arrays, mirrors, rng.normal(size=(routes, 2)) @ [1, 1j], np.array([19.3, 19.4]))


@pytest.mark.skipif(kernels is None, reason="the C kernels were not built")
@pytest.mark.parametrize("seed", range(12))
def test_each_c_kernel_of_the_channel_level_equals_its_definition(seed):
    rng = np.random.default_rng(seed)
    intervals, paths, rows, columns, count, samples = rng.integers(1, 20, 6)

    def normal(*shape):
        return (rng.normal(size=(*shape, 2)) @ [1, 1j]).astype(np.complex64)

    lengths_m = 5 + 0.02 * rng.normal(size=(intervals + 3, paths)).cumsum(axis=0)
    ends = normal(intervals, rows, paths), normal(intervals, columns, paths), 19.3, 0.01 * rng.normal(size=columns)
    pairs, places = rng.integers([rows, columns], size=(count, 2)), np.sort(rng.uniform(0, intervals, samples))
    same(sum_paths, normal(intervals + 3, paths), lengths_m, *ends, pairs, places, 0.4 * (seed % 2))

    gates = np.column_stack([100 * rng.normal(size=count), rng.choice([0, 0.3, 0.8], count), np.full(count, 0.02)])
    timing = -rng.uniform(1, 2), rng.uniform(0.02, 0.2), 0.007, 3.3e-4
    same(add_pulses, normal(count, rows), rng.choice([-700.3, 321.7], count), gates, *timing, normal(count, samples))


@pytest.mark.skipif(kernels is None, reason="the C kernels were not built")
@pytest.mark.parametrize("seed", range(12))
def test_each_c_kernel_of_obstacles_equals_its_definition(seed):
    rng = np.random.default_rng(seed)
    headings, from_m, to_m = np.exp(2j * np.pi * rng.uniform(size=9)), rng.normal(size=3), rng.normal(size=(50, 3))
    spans_m = np.sort(rng.normal(size=(9, 2, 2)) * rng.choice([1, 1, np.inf], (9, 2, 1))).reshape(9, 4)
    faces = np.column_stack(
        [headings.real, headings.imag, np.zeros(9), np.full(9, -1.0), spans_m, rng.integers(2, size=(9, 2))]
    )
    assert same(bounce, faces, from_m, to_m, 0.05, EDGE, tolerance=1e-9)[0].any()
    ends = np.cumsum(rng.integers(2, 6, 4))
    chains = rng.normal(size=(ends[-1], 2)), rng.random(ends[-1]) < 0.8, ends, spans_m[:4, 2:], rng.uniform(size=4)
    same(passage, from_m, to_m, rng.integers(-1, 4, 50), *chains, 0.05, EDGE, tolerance=1e-9)
