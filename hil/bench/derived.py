"""What follows from a bench file: the defaults that depend on other settings, and the arrays that the model takes."""

from contextlib import suppress
from functools import partial

import numpy as np

from hil.arrays import Floats
from hil.bench.schema import MAX_CAPTURE_SAMPLES, Ap, Bench
from hil.bench.streaming import streams
from hil.devices.mechanics import reach_m
from hil.errors import InputError
from hil.model.geometry import LIGHT_MPS, Layout
from hil.sensing.waveforms.channels import SlowTime
from hil.sensing.waveforms.demodulator import Demodulator, window_time
from hil.sensing.waveforms.tones import TimingTone, TonePlan, plan_tones

_LOW_TX_GAIN_DB = -20.0
"""A judgement: enough for a room, and 10 dB under the default ceiling."""
_TRUNK_HEIGHT_M = 1.2
"""The middle of a standing adult's trunk. A bench that gives no heights has its radios and its target this high."""
_WALL_GAP_M = 1.0
"""From the bench to walls whose place is not given. A judgement: room to walk behind the radios."""


def wavelength_m(bench: Bench) -> float:
    return LIGHT_MPS / bench.radio.carrier_hz


def tuning_hz(bench: Bench) -> float:
    return bench.radio.carrier_hz - bench.radio.converter_hz


def height_m(bench: Bench, position_m: tuple[float, ...]) -> float:
    """Above the target's plane. A position with no height lies in that plane."""
    if len(position_m) < 3:
        return 0.0
    plane = bench.area.target_height_m
    heights = [ap.position_m[2] for ap in bench.ap if len(ap.position_m) > 2] or [position_m[2]]
    return position_m[2] - (float(np.mean(heights)) if plane is None else plane)


def plane_height_m(bench: Bench) -> float:
    """Of the target's plane, above the floor."""
    if bench.area.target_height_m is not None:
        return bench.area.target_height_m
    for radios in (bench.ap, bench.user):
        if heights := [radio.position_m[2] for radio in radios if len(radio.position_m) > 2]:
            return float(np.mean(heights))
    return _TRUNK_HEIGHT_M


def room_m(bench: Bench) -> Floats:
    """The least and greatest [x, y, height], (2, 3), of a `[sim.room]` that is a box."""
    room = bench.sim.room
    assert room
    places_m = [*area_m(bench), *(ap.position_m[:2] for ap in bench.ap)]
    places_m += [user.position_m[:2] for user in bench.user]
    places_m += [corner for piece in room.furniture for corner in zip(piece.x_m, piece.y_m, strict=True)]
    places_m += [corner for obstacle in room.obstacle for corner in obstacle.outline_m]
    around_m = np.array([np.min(places_m, axis=0) - _WALL_GAP_M, np.max(places_m, axis=0) + _WALL_GAP_M])
    return np.array([room.x_m or around_m[:, 0], room.y_m or around_m[:, 1], (0, room.height_m)]).T


def layout(bench: Bench) -> Layout:
    return Layout(
        wavelength_m=wavelength_m(bench),
        position_m=np.array([ap.position_m[:2] for ap in bench.ap]),
        height_m=np.array([height_m(bench, ap.position_m) for ap in bench.ap]),
        facing_rad=np.radians([ap.facing_deg for ap in bench.ap]),
        is_tx=np.array([ap.role == "tx" for ap in bench.ap]),
        elements=np.array([ap.elements for ap in bench.ap]),
        spacing_m=np.array([ap.spacing_m or wavelength_m(bench) / 2 for ap in bench.ap]),
    )


def area_m(bench: Bench) -> Floats:
    """[[least x, least y], [greatest x, greatest y]]"""
    return np.array([bench.area.x_m, bench.area.y_m]).T


def area_size_m(bench: Bench) -> float:
    """The longer side."""
    return float(np.ptp(area_m(bench), axis=0).max())


def max_speed_mps(bench: Bench) -> float:
    return bench.area.max_speed_mps or float(np.clip(area_size_m(bench) / 4, 3, 10))


def max_doppler_hz(bench: Bench) -> float:
    """The bistatic Doppler of the fastest target is at most 2 v / wavelength."""
    return 2 * max_speed_mps(bench) / wavelength_m(bench)


def element_gain(bench: Bench, cosine: Floats) -> Floats:
    """As a power ratio, at these cosines of the angle from broadside."""
    return 4 * np.maximum(cosine, 0.1) ** 2 if bench.sim.element_pattern == "patch" else np.ones_like(cosine)


def usual_speed_mps(bench: Bench) -> float:
    return bench.sim.speed_mps or float(np.clip(area_size_m(bench) / 8, 1, 5))


def period_s(bench: Bench) -> float:
    """The time from one window to the next under a fixed schedule.

    By default the windows of a stream follow each other directly. Separate captures need time to cross USB, and users
    need time for their data, so such benches leave a pause of 0.5625 CPIs.
    """
    if bench.policy.period_s:
        return bench.policy.period_s
    return max(0.1, (1.0 if streams(bench) and not bench.user else 1.5625) * bench.radio.cpi_s)


def horizon_m(bench: Bench) -> float:
    return bench.policy.horizon_m or area_size_m(bench) / 40


def tx_gain_db(bench: Bench, ap: Ap) -> float:
    return min(_LOW_TX_GAIN_DB, bench.radio.max_tx_gain_db) if ap.gain_db is None else ap.gain_db


def reaches_m(bench: Bench) -> Floats:
    """(M,): how far each array's elements may move either way."""
    wanted = bench.policy.reach_wavelengths * wavelength_m(bench)
    return np.array([min(wanted, reach_m(ap.actuator)) if ap.actuator else 0.0 for ap in bench.ap])


def possible_reaches_m(bench: Bench) -> Floats:
    """The same, if each array with no actuator were given one of ample stroke."""
    wanted = bench.policy.reach_wavelengths * wavelength_m(bench)
    return np.where([ap.actuator is None for ap in bench.ap], wanted, reaches_m(bench))


def tone_plan(bench: Bench, timing_tones: bool = True) -> TonePlan:
    """The tones that the bench's transmitters send. Raises InputError if the rate, a dwell or the CPI cannot work.

    Each wired array sends a timing tone too, if the band has room for them all. Samples that were recorded without
    any are read with `timing_tones` false.
    """
    radio = bench.radio
    samples = radio.sample_rate_hz * radio.cpi_s * max(ap.channels for ap in bench.ap)
    if samples > MAX_CAPTURE_SAMPLES:
        raise InputError(
            f"a capture would hold {samples:.3g} samples, and the limit is {MAX_CAPTURE_SAMPLES}: "
            "lower radio.sample_rate_hz or radio.cpi_s"
        )
    txs = [ap for ap in bench.ap if ap.role == "tx"]
    plan = partial(
        plan_tones,
        [ap.channels for ap in txs],
        [(ap.switch.dwell_s, ap.elements) for ap in bench.ap if ap.switch],
        radio.sample_rate_hz,
        radio.cpi_s,
        max_doppler_hz(bench),
        None if radio.shared_clock else tuning_hz(bench),
    )
    with suppress(InputError):
        return plan([timing_tones and ap.elements > 1 and not ap.switch for ap in txs])
    return plan()


def timing_tone(bench: Bench, ap: Ap) -> TimingTone | None:
    """This AP's timing tone, or None if it sends none."""
    txs = [each.name for each in bench.ap if each.role == "tx"]
    return tone_plan(bench).timing[txs.index(ap.name)] if ap.name in txs else None


def slow_time(bench: Bench, rx: Ap, plan: TonePlan) -> SlowTime:
    """The times of the channel samples in one window of this receiver, which may also be a user's radio."""
    ends = rx, *(ap for ap in bench.ap if ap.role == "tx")
    return window_time(plan, max((ap.switch.dwell_s * ap.ports for ap in ends if ap.switch), default=0.0))


def switches_heard(bench: Bench, rx: Ap) -> int:
    """The number of RF switches whose edges reach this receiver: its own, and the transmitters'."""
    return sum(ap.switch is not None for ap in (rx, *(ap for ap in bench.ap if ap.role == "tx")))


def demodulator(bench: Bench, rx: Ap, plan: TonePlan) -> Demodulator:
    """A new demodulator of the plan's tones for this receiver, which may also be a user's radio."""
    txs = [ap for ap in bench.ap if ap.role == "tx"]
    links = [(tx.name, rx.name) for tx in txs], [tx.ports for tx in txs]
    return Demodulator(plan, slow_time(bench, rx, plan), bench.radio.carrier_hz, tuning_hz(bench), *links)
