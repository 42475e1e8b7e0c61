import numpy as np
from matplotlib.figure import Figure

from hil import load_bench
from hil.bus.messages import Link, Report
from hil.evaluation.spectra import MOST_CAPTURES, RecentSpectra
from hil.plots.common import draw_bench
from hil.plots.waterfalls import draw_waterfalls


def report(epoch, rx="rx1", tx="tx0", spectrum=bytes([0, 0, 0, 80, 0])):
    return Report(rx=rx, epoch=epoch, t_s=0.25 * epoch, links=(Link(tx, spectrum=spectrum),), doppler_span_hz=100)


def test_an_echo_is_drawn_in_its_links_tile_at_the_doppler_that_the_axis_says():
    spectra, axes = RecentSpectra(), Figure().add_subplot()
    for epoch in range(8):
        spectra.add(report(epoch))
    draw_waterfalls(axes, load_bench("lab"), spectra, 0.0)
    image = axes.images[0].get_array()
    row, column = np.unravel_index(image.argmax(), image.shape)
    assert (2 * row // image.shape[0], 3 * column // image.shape[1]) == (0, 1)
    ticks = [(tick.get_position()[1], float(tick.get_text())) for tick in axes.get_yticklabels()]
    assert abs(np.interp(row, *zip(*sorted(ticks), strict=True)) - 50) < 1 and 39 < image.max() <= 40


def test_a_long_run_keeps_only_its_latest_spectra_and_a_link_without_any_keeps_none():
    spectra = RecentSpectra()
    for epoch in range(1000):
        spectra.add(report(epoch))
        spectra.add(report(epoch, "rx0", spectrum=b""))
    (kept,) = spectra.by_link.values()
    assert [spectrum.t_s for spectrum in kept] == [0.25 * epoch for epoch in range(1000 - MOST_CAPTURES, 1000)]


def test_the_map_has_the_walls_and_the_furniture_to_scale():
    axes, room = Figure().add_subplot(), "sim.room={ x_m=[-5, 5], y_m=[-4, 3], furniture=[{ x_m=[3, 4], y_m=[0, 2] }] }"
    draw_bench(axes, load_bench("starter", [room]))
    assert {(-5, -4, 10, 7), (3, 0, 1, 2)} <= {
        patch.get_path().get_extents(patch.get_patch_transform()).bounds for patch in axes.patches
    }
