"""Start-up's reference, on the wall clock, while someone walks through the direct paths."""

from types import SimpleNamespace

import numpy as np
import pytest

from hil import load_bench
from hil.bus.messages import Prior, Setup
from hil.calibration import looks, startup
from hil.controller.references import References
from hil.controller.shading import has_cleared


def test_each_link_is_referenced_at_a_moment_when_nobody_shades_it(monkeypatch):
    clear, shaded = np.array([[1, 1j]]), np.array([[0.2j, 0.1]])
    first, second, third = (("tx0", rx) for rx in ("rx0", "rx1", "rx2"))
    captures = iter([{first: shaded, second: clear}, {first: shaded, second: shaded}, {first: clear, third: clear}])
    monkeypatch.setattr(looks, "look", lambda fleet, weights: [])
    monkeypatch.setattr(looks, "fields_in", lambda fleet, reports: next(captures))
    backend, waits_s = SimpleNamespace(virtual=False, clock=SimpleNamespace(now=lambda: 0.0)), []
    fields, _, _ = looks.unshaded_fields(SimpleNamespace(backend=backend, wait_until=waits_s.append))
    assert [fields[pair] is clear for pair in (first, second, third)] == [True] * 3
    assert sum(waits_s) >= 0.5


@pytest.mark.parametrize(
    ("changes_db", "cleared"),
    [
        ([[12, 11, 13], [0, 2, -1]], True),
        ([[12, 11, 13], [0, -9, -1]], False),  # The walker is now in the other path.
        ([[12, 1, 13], [0, 0, 0]], False),
        ([[3, 3.1, 3], [-1, -1, -1.1]], True),
        ([[3, 3.1, 3], [-1, 1, 0]], False),  # Someone is beside a path.
        ([[1, 1, 1], [0, 0, 0]], False),
        ([], False),
    ],
)
def test_a_direct_path_has_cleared_once_it_stays_stronger_than_its_reference(changes_db, cleared):
    assert has_cleared(changes_db) == cleared


@pytest.mark.parametrize(("error_rad", "used"), [(0.05, True), (0.12, True), (0.2, False)])
def test_references_that_are_taken_again_are_used_with_their_gains_unless_they_are_much_worse(error_rad, used):
    takes = iter(References(Prior(phase_error_rad=(each,)), {"rx0": each}, []) for each in (0.1, error_rad))
    fleet = SimpleNamespace(rxs=["rx0"], setups={"rx0": Setup(rx_gain_db=20.0)}, flush=lambda: None)
    fleet.want = lambda name, rx_gain_db: fleet.setups.update({name: Setup(rx_gain_db=rx_gain_db)})

    def take():
        fleet.want("rx0", fleet.setups["rx0"].rx_gain_db + 10)
        return next(takes)

    held = startup._renewable(take, fleet)
    assert held.retake() == used and fleet.setups["rx0"].rx_gain_db == (40 if used else 30)
    assert held.weights["rx0"] == held.prior.phase_error_rad[0] == (error_rad if used else 0.1)


def test_a_direct_path_between_shaped_arrays_is_turned_into_that_between_flat_ones():
    bench, rng = load_bench("lab"), np.random.default_rng(0)
    shapes_m = {ap.name: tuple(rng.uniform(-0.025, 0.025, 8)) for ap in bench.ap}

    def field(shaped):
        """From the fixed antenna, at the centre, to each element of the other end."""
        tx, rx = bench.ap[0], bench.ap[2]
        lengths_m = []
        for ap, other in ((rx, tx), (tx, rx)):
            normal = np.exp(1j * np.radians(ap.facing_deg))
            places_m = normal * (shaped * np.array(shapes_m[ap.name]) + 1j * (np.arange(8) - 3.5) * wavelength_m / 2)
            offset_m = np.subtract(other.position_m, ap.position_m)
            lengths_m.append(np.append(0, np.hypot(np.abs(complex(*offset_m[:2]) - places_m), offset_m[2])))
        return np.exp(-2j * np.pi * np.add.outer(*lengths_m) / wavelength_m)

    wavelength_m = 299_792_458 / bench.radio.carrier_hz
    fleet = SimpleNamespace(aps=shapes_m, shape_m=shapes_m.get)
    turned = looks.as_if_flat(bench, fleet, {("tx0", "rx0"): field(1)})
    assert turned["tx0", "rx0"] == pytest.approx(field(0), abs=1e-6)
