"""The warnings that a tracker's messages call for, in words."""

from collections.abc import Iterator

from hil.bench.schema import Bench
from hil.bus.messages import DeviceHealth, Prior, Track

UNTRUSTED_WORDS = (
    "the room's reflections leave the arrays' phases uncertain, so a track may be far off; measure them with "
    "`hil calibrate --reference all`"
)
_CONTRADICTORY = "the bearings and the Dopplers contradict each other, so the tracks cannot be trusted; check "
_OF_BENCH = "each AP's position_m and facing_deg, and the order of its elements"
_OF_FILE = "that bearings are in degrees and count counter-clockwise, and that Doppler is positive as a path shortens"
_CROWDED = (
    "more people move at once than this bench can resolve, so some are missed or merged and the count is too low; "
    "larger arrays resolve more"
)


def warnings_of(bench: Bench, prior: Prior | None, track: Track) -> Iterator[DeviceHealth]:
    """`prior` is start-up's, or None if the measurements come from elsewhere."""
    words, is_uncalibrated = [], bool(prior and any(prior.sine_error))
    if track.untracked:
        words.append(
            f"saw more targets than twin.max_targets = {bench.twin.max_targets} allows; raise it to track them all"
        )
    if "crowded" in track.concerns:
        words.append(_CROWDED)
    if "contradictory" in track.concerns:
        words.append(_CONTRADICTORY + (_OF_BENCH if prior and not prior.foreign else _OF_FILE))
    if is_uncalibrated and {"contradictory", "vague"} & set(track.concerns):
        words.append(UNTRUSTED_WORDS)
    return (DeviceHealth("twin", "warning", each) for each in words)
