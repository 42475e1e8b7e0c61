"""A short digest of the settings on which a controller and its nodes must agree."""

import hashlib
from contextlib import suppress

import msgspec

from hil.bench import derived
from hil.bench.schema import Bench
from hil.errors import InputError


def digest(bench: Bench) -> str:
    """It leaves out what is local to a host, such as addresses and ports, and what only the controller uses."""
    arrays = [
        (ap.name, ap.role, ap.position_m, ap.facing_deg, ap.elements, ap.spacing_m, ap.switch, ap.actuator is None)
        for ap in bench.ap
    ]
    powers = [derived.tx_gain_db(bench, ap) for ap in bench.ap if ap.role == "tx"]
    area = {key: getattr(bench.area, key) for key in ("x_m", "y_m", "target_height_m", "max_speed_mps")}
    shared: tuple[object, ...] = bench.radio, area, bench.sensing.false_alarm_rate, arrays, powers
    if bench.sensing.detector != "cfar":  # Otherwise it is left out, so that nodes of the first release still match.
        shared += (bench.sensing.detector,)
    with suppress(InputError):  # A node that knows no timing tones would send other tones, and must not match.
        if timing := [tone for tone in derived.tone_plan(bench).timing if tone]:
            shared += (timing,)
    return hashlib.sha256(msgspec.json.encode(shared)).hexdigest()[:16]
