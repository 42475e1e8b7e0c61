"""The run's panels, on messages that are made by hand."""

import numpy as np
import pytest
from msgspec import to_builtins

from gui.scene import Scene
from gui.window import Panels
from hil import load_bench
from hil.bus.messages import Link, Report, RunInfo, Track, Truth


@pytest.fixture
def shown(qtbot):
    scene = Scene()
    scene.add(RunInfo(bench=to_builtins(load_bench("pair")), backend="sim", seed=0, release="0.1.0", start_s=0.0))
    qtbot.addWidget(panels := Panels(scene, False))
    return scene, panels


def test_a_track_with_no_true_target_is_not_called_no_track(shown):
    scene, panels = shown
    covariance = tuple((0.02 * np.eye(4)).ravel())
    scene.add(Track(epoch=0, t_s=0.1, phase="coasting", number=1, state=(0, 0, 0, 0), covariance=covariance))
    scene.add(Truth(epoch=0, t_s=0.1, state=None))
    panels.refresh(0.1, everything=True)
    assert panels.history.error.now.text().startswith("about 20 cm")


def test_a_long_quiet_spell_leaves_the_shades_of_the_waterfalls_history_apart(shown):
    scene, panels = shown
    for epoch in range(150):
        half_decibels = bytes([0, 50, 100] if epoch < 20 else [0, 4, 0])
        for rx in ("rx0", "rx1"):
            links = Link("tx0", spectrum=half_decibels), Link("tx1", spectrum=half_decibels)
            scene.add(Report(rx=rx, epoch=epoch, t_s=0.16 * epoch, links=links, doppler_span_hz=100))
    panels.refresh(scene.t_s, everything=True)
    assert panels.signals.waterfall.getLevels()[1] >= 100
    assert len(panels.links.waterfalls.images) == 4
    for image in panels.links.waterfalls.images.values():
        strongest, weaker, noise = (image.pixelColor(75, row).lightness() for row in range(3))
        assert strongest < weaker < noise
