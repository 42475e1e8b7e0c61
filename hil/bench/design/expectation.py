"""The row of `hil check` that says what position error to expect."""

from msgspec.structs import replace

from hil.bench import derived
from hil.bench.checks.feasibility import Finding
from hil.bench.design.prediction import expected_median_m
from hil.bench.schema import Bench, Room
from hil.errors import InputError

_POOR_M = 0.3
"""`hil check` warns if the predicted median position error exceeds this, which is about a person's width."""
_LARGEST_ROOM_M = 30.0
"""A larger area is taken to be outdoors, with a target that `[sim]` must describe."""


def in_a_real_room(bench: Bench) -> Bench:
    """With a person, walls and a tape measure's errors, wherever `[sim]` leaves them out."""
    sim = bench.sim
    sim = replace(
        sim,
        body="person",
        level="channel",
        room=sim.room or (None if bench.room else Room(walls=("concrete",))),
        survey_error_m=sim.survey_error_m or 0.03,
        survey_error_deg=sim.survey_error_deg or 2.0,
    )
    return replace(bench, sim=sim)


def expected_error(bench: Bench, real_radios: bool) -> list[Finding]:
    """A simulation that is kinder than any room gets two figures, so that nobody takes its own for a real bench's."""
    is_indoors = derived.area_size_m(bench) <= _LARGEST_ROOM_M
    try:
        simulated_m = expected_median_m(bench)
        real_m = expected_median_m(in_a_real_room(bench)) if is_indoors else simulated_m
    except InputError:  # The row on the room says what is wrong with it.
        return []
    error_m = real_m if real_radios else simulated_m
    words = f"expect a median position error of about {error_m:.2g} m after `hil calibrate --reference all`"
    if real_m > 1.2 * error_m:
        words += f", and {real_m:.2g} m for a person in a real room"
    if is_indoors and error_m > _POOR_M:
        advice = "add an AP or elements, keep the arrays half a metre from metal walls, or try `hil design`"
        return [Finding("accuracy", "warning", words, advice)]
    return [Finding("accuracy", "ok", words)]
