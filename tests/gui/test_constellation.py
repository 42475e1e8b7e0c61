"""The panel of a user's packets."""

import numpy as np
from msgspec.structs import replace

from gui.scene import Scene
from gui.views.constellation_view import ConstellationView
from hil.bench.parts import recorded_form
from hil.bench.reader import load_bench
from hil.bus.messages import Delivery, RunInfo, pack


def test_it_shows_the_chosen_users_latest_scheme_once_packets_flow(qtbot):
    scene = Scene()
    scene.add(RunInfo(bench=recorded_form(load_bench("cell")), backend="sim", seed=0, release="", start_s=0.0))
    qtbot.addWidget(view := ConstellationView(scene))
    view.refresh(0.0)
    assert view.isHidden()
    slot = Delivery(t_s=0.0, duration_s=0.5, user="user1", tx="tx0", sent=100, new_bytes=11_000, sinr_db=20.0, evm=0.1)
    scene.add(replace(slot, scheme="16-QAM 1/2", lost=4, symbols=pack(np.zeros(3))))
    scene.add(replace(slot, scheme="QPSK 1/2", symbols=pack(np.array([1 - 0.5j]))))
    scene.add(replace(slot, user="nobody"))
    view.chooser.setCurrentIndex(1)
    assert not view.isHidden() and np.ravel(view.dots.getData()).tolist() == [1, -0.5]
    assert all(text in view.figures.text() for text in ("QPSK 1/2 from tx0", "176 kbit/s", "2.0% of packets lost"))
