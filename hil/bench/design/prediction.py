"""The position error that a bench will have in a run, predicted from its file alone by `hil.model.budget`."""

from dataclasses import dataclass

import numpy as np

from hil.arrays import Bools, Floats
from hil.bench import derived
from hil.bench.checks.feasibility import link_snrs
from hil.bench.design.multipath import ghosts, references
from hil.bench.rooms.sight import on_open_floor
from hil.bench.schema import Actuator, Bench
from hil.errors import InputError
from hil.model.array import best_shape
from hil.model.budget import Budget, steady_errors_m2
from hil.model.geometry import Layout, bearings
from hil.model.information import apertures
from hil.twin.glint import PERSON_RADIUS_M

_USUAL_ACTUATOR = Actuator(travel_m=2.0, speed_mps=0.06)
"""For an AP that has none: the servos of `lab`, with whatever stroke the policy asks for."""
_CALIBRATED_RAD = 0.1
"""The error that a reference calibration leaves in each phase."""
_PLASTIC = 1.220744084605759
"""The root of x^4 = x + 1. Multiples of its inverse powers fill a cube more evenly than random points do."""
_MOST_DRAWS = 10
"""States are drawn this many times over, so that enough are left if only a tenth of the area is open floor."""


@dataclass(frozen=True, eq=False)
class Predictor:
    """A bench whose APs may be moved. Its room is that of `floor_plan`, and its target and survey are `[sim]`'s."""

    bench: Bench
    states: Floats
    """(G, 4): places and headings all over the area, at the target's usual speed."""
    calibrated: bool = False
    """Whether the arrays have had a reference calibration. Otherwise their phases come from the direct paths."""

    def errors_m2(self, layout: Layout, actuated: Bools | None = None) -> Floats:
        """The mean squared error at each state, (G,), with the `actuated` arrays reshaped."""
        bench, states = self.bench, self.states
        sim, (kept, phase_error_rad) = bench.sim, references(bench, layout)
        if self.calibrated:
            kept, phase_error_rad = np.ones_like(kept), np.minimum(phase_error_rad, _CALIBRATED_RAD)
        sampled = sim.level != "bound"
        person = "person" in (sim.body, *(target.body for target in sim.target))
        budget = Budget(
            layout,
            bench.radio.cpi_s,
            derived.period_s(bench),
            bench.twin.process_noise,
            bench.twin.doppler,
            phase_error_rad * sampled,
            ghosts(bench, layout, states[:, :2]) * sampled,
            PERSON_RADIUS_M * (person and sampled)
            if bench.area.target_radius_m is None
            else bench.area.target_radius_m,
            bench.policy.model,
            sampled,
        )
        bearing = bearings(layout, states[:, :2])[0]
        aperture = apertures(layout, bearing, layout.flat(), bench.policy.model)
        if actuated is not None:
            aperture = np.where(actuated, self._reshaped(layout, bearing, aperture), aperture)
        snr = link_snrs(bench, layout, states[:, :2]) * (kept if sampled else 1.0)
        survey = sim.survey_error_m * sampled, np.radians(sim.survey_error_deg) * sampled
        errors_m2 = steady_errors_m2(budget, states, snr, aperture, *survey)
        # No track is further off than the area is wide.
        return 1 / (1 / errors_m2 + 1 / derived.area_size_m(bench) ** 2)

    def rmse_m(self, layout: Layout, actuated: Bools | None = None) -> float:
        return float(np.sqrt(self.errors_m2(layout, actuated).mean()))

    def worth_actuating(self, layout: Layout, among: Bools) -> Bools:
        """Those of these arrays that gain more from their shapes than they lose in moving."""
        chosen = among & (layout.elements > 1)
        for ap in np.flatnonzero(chosen):
            without = chosen & (np.arange(len(chosen)) != ap)
            chosen = min(without, chosen, key=lambda each: self.rmse_m(layout, each))
        return chosen

    def _reshaped(self, layout: Layout, bearing_rad: Floats, flat: Floats) -> Floats:
        """The best shape's aperture, less the time that an array is blind and the moves that its duty forbids.

        A step must be reversed whenever the target crosses broadside or endfire. The rate of crossings is the share of
        the states that would cross within a second.
        """
        bench = self.bench
        reach_m, drives = derived.possible_reaches_m(bench), [ap.actuator or _USUAL_ACTUATOR for ap in bench.ap]
        speed_mps, settle_s, duty = np.array([(each.speed_mps, each.settle_s, each.duty) for each in drives]).T
        sides = np.sin(2 * bearings(layout, self.states[:, :2] + [[[-0.5]], [[0.5]]] * self.states[:, 2:])[0]) > 0
        crossings_per_s, running_s = (sides[0] != sides[1]).mean(axis=0), 2 * reach_m / speed_mps
        made = duty / np.maximum(crossings_per_s * running_s, duty)
        idle_s = derived.period_s(bench) - bench.radio.cpi_s
        blind = np.minimum(crossings_per_s * np.maximum(running_s + settle_s - idle_s, 0), 1)
        shapes_m = best_shape(bearing_rad, layout.along_m, reach_m, bench.policy.model) * layout.present
        return made * (1 - blind) * apertures(layout, bearing_rad, shapes_m, bench.policy.model) + (1 - made) * flat


def spread_states(bench: Bench, count: int) -> Floats:
    """Up to (count, 4) states, evenly over the area's open floor and over all headings."""
    shares = (0.5 + np.arange(_MOST_DRAWS * count)[:, None] / _PLASTIC ** np.arange(1, 4)) % 1
    (low_m, high_m), heading_rad = derived.area_m(bench), np.pi * shares[:, 2]
    velocity_mps = derived.usual_speed_mps(bench) * np.column_stack([np.cos(heading_rad), np.sin(heading_rad)])
    states = np.hstack([low_m + shares[:, :2] * (high_m - low_m), velocity_mps])
    if not (is_open := on_open_floor(bench, states[:, :2])).any():
        raise InputError("hardly any of the area lies on the room's open floor; fit area.x_m and area.y_m to the room")
    return states[is_open][:count]
