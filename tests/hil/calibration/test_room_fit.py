"""Start-up's phases where a reflection outshines the direct path."""

import numpy as np
import pytest

from hil.calibration.room_fit import fit_in_room
from hil.calibration.views import views_of
from tests.rig import ap, make_bench

ROOM = "room.outline_m=[[-2.3,-2.3],[2.3,-2.3],[2.3,2.3],[-2.3,2.3]]"


@pytest.mark.parametrize("room", [[ROOM], []])
def test_between_two_arrays_on_one_wall_the_far_walls_reflection_is_not_taken_for_the_direct_path(room):
    bench = make_bench([ap("tx0", [-1, -2.1], 90, 1), ap("rx0", [1, -2.1], 90)], *room, carrier_hz=5.8e9, half_m=2)
    cables, along = np.exp(2j * np.pi * np.random.default_rng(0).random(8)), np.pi * (np.arange(8) - 3.5)
    field = cables * (0.05 * np.exp(1j * along) + np.exp(1j * along * 2 / np.hypot(2, 8.8)))
    views, live = views_of(bench, "rx0", {("tx0", "rx0"): field[:, None]}), np.ones(8, bool)

    def turn(phasors):
        """How far the phasors turn the sine of a bearing."""
        left = phasors / cables
        return abs(np.angle(np.vdot(left[:-1], left[1:]))) / np.pi

    fit = fit_in_room(bench, "rx0", views, live)
    assert turn(views.fit(live)[0]) > 0.7 and turn(fit.phasors) < min(0.05, 2 * fit.sine_error)
