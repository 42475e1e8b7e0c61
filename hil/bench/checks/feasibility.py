"""Whether a bench can track, and whether it can be built, judged from its file alone.

Position fails if it is unobservable in half the area. It warns if the CRLB is coarse in a tenth of the area, as does
velocity if Doppler misses a component there. Doppler resolution fails if one bin is over a third of the fastest speed,
and warns over a sixth. The link budget, which takes its power, noise and target from `[sim]`, fails if no link's median
SNR reaches 13 dB, and warns if one is under 23 dB. The USB rate warns if it allows under half the epochs, at the
radio's stated link rate (3.5 MS/s for a Pluto) and twice that for a host. The stroke fails if finding flat exceeds the
duty budget, and warns if it is short of the policy's reach. With `sim.level = "bound"`, the link budget, resolution and
tones only warn.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from hil.arrays import Floats
from hil.bench import derived
from hil.bench.checks import limits
from hil.bench.checks.plausibility import slips
from hil.bench.checks.room import room_faults
from hil.bench.rooms.sight import BLOCKED_LEVEL, in_view, on_open_floor
from hil.bench.schema import Bench
from hil.bench.sharing import is_one_radio
from hil.bench.streaming import usb_loads, why_no_streams
from hil.bench.users import slot_frames
from hil.devices.mechanics import move_time_s, reach_m
from hil.errors import InputError
from hil.model.bounds import rmse_bounds
from hil.model.geometry import Layout, sightlines
from hil.model.information import cpi_information, velocity_information
from hil.plugins import NO_FILES, Plugins
from hil.sensing.waveforms.tones import TONE_AMPLITUDE

Verdict = Literal["ok", "warning", "failure"]
_GRID = 15
"""Points along each side of the area. A judgement: 225 points give shares to half a percent, at once."""
_DETECTABLE_DB, _AMPLE_DB = 13.0, 23.0
"""About 13 dB is the textbook SNR for detecting a steady echo; 10 dB more allows for fading."""
THERMAL_DBM_PER_HZ = -174.0
"""kT at 290 K."""
_COARSE_SHARE = 0.05
"""Of the area's size. A judgement: a single-CPI CRLB beyond this is hardly a position."""


@dataclass(frozen=True)
class Finding:
    subject: str
    verdict: Verdict
    words: str
    advice: str = ""


_ONE_RADIO = Finding(
    "position",
    "warning",
    "one radio cannot give a position; it gives a radial speed and, with two Rx elements, a bearing and breathing",
    "add a second radio to track, as the preset `pair` does",
)


def finding_of(subject: str, verdict: Verdict, fault: str) -> Finding:
    """From a message in the form "what is so; what to do"."""
    words, _, advice = fault.partition("; ")
    return Finding(subject, verdict, words, advice)


def judge(bench: Bench, real_radios: bool, plugins: Plugins = NO_FILES) -> list[Finding]:
    """Without `real_radios`, what only a real radio would refuse is a warning."""
    layout, (low, high) = derived.layout(bench), derived.area_m(bench)
    # Off the middle of each cell, so that a symmetric layout's singular lines do not count as whole rows.
    shares = np.stack(np.meshgrid(np.arange(_GRID) + 0.43, np.arange(_GRID) + 0.54), -1).reshape(-1, 2) / _GRID
    points_m = low + shares * (high - low)
    if (is_open := on_open_floor(bench, points_m)).any():
        points_m = points_m[is_open]
    snr = link_snrs(bench, layout, points_m)
    unbuildable: Verdict = "failure" if real_radios else "warning"
    return [
        *(finding_of("units", "failure" if sure else "warning", words) for sure, words in slips(bench)),
        *_room(bench, points_m),
        *(
            [_ONE_RADIO]
            if is_one_radio(bench)
            else [_position(bench, layout, points_m, snr), _velocity(layout, points_m)]
        ),
        _link_budget(bench, layout, snr),
        _resolution(bench),
        _ambiguity(bench),
        _tones(bench),
        _streams(bench, plugins),
        *_usb(bench, plugins),
        *(
            [finding_of("tuning", unbuildable, fault) for fault in limits.tuning_faults(bench, plugins)]
            or _tuning(bench, plugins)
        ),
        *(finding_of("wiring", unbuildable, fault) for fault in limits.wiring_faults(bench, plugins)),
        *_clocks(bench),
        _band(bench),
        *_actuators(bench),
    ]


def link_snrs(bench: Bench, layout: Layout, points_m: Floats) -> Floats:
    """(points, K) ratios by the bistatic radar equation, with the power, noise, antennas and target of [sim].

    An echo loses 20 dB on each leg that the floor plan blocks.
    """
    sim, (tx, rx) = bench.sim, layout.links.T
    if sim.link_snr_db is not None:
        return np.full((len(points_m), len(tx)), 10 ** (sim.link_snr_db / 10))
    sight, range_m = sightlines(layout, points_m)
    pattern = derived.element_gain(bench, np.vecdot(sight, layout.normal))
    pattern = pattern * np.where(in_view(bench, layout, points_m), 1.0, BLOCKED_LEVEL)
    end = pattern * np.array([ap.channels for ap in bench.ap]) / range_m**2
    sent_dbm = sim.tx_power_dbm + np.array([derived.tx_gain_db(bench, bench.ap[index]) for index in tx])
    over_noise_hz = TONE_AMPLITUDE**2 * 10 ** ((sent_dbm - THERMAL_DBM_PER_HZ - sim.noise_figure_db) / 10)
    echo = sim.rcs_m2 * layout.wavelength_m**2 / (4 * np.pi) ** 3
    return over_noise_hz * bench.radio.cpi_s * echo * end[:, tx] * end[:, rx]


def _room(bench: Bench, points_m: Floats) -> list[Finding]:
    found = [
        finding_of("room", "failure" if sure else "warning", words) for sure, words in room_faults(bench, points_m)
    ]
    return found or ([Finding("room", "ok", "every link has a line of sight")] if bench.room else [])


def _position(bench: Bench, layout: Layout, points_m: Floats, snr: Floats) -> Finding:
    states = np.column_stack([points_m, np.zeros_like(points_m)])
    information = cpi_information(layout, states, layout.flat(), snr, bench.radio.cpi_s, bench.policy.model)
    bounds_m = rmse_bounds(information)[0]
    advice = "give at least two APs two or more elements, stand them well apart, and face them at the area"
    if (blind := float(np.mean(~np.isfinite(bounds_m)))) > 0.5:
        return Finding("position", "failure", f"unobservable in {blind:.0%} of the area", advice)
    words = f"the CRLB from one CPI is {np.median(bounds_m):.2g} m in the median"
    if (coarse := float(np.mean(bounds_m > _COARSE_SHARE * derived.area_size_m(bench)))) > 0.1:
        words += f", and over {_COARSE_SHARE * derived.area_size_m(bench):.2g} m in {coarse:.0%} of the area"
        return Finding("position", "warning", words, f"{advice}; `hil bounds` draws the map")
    return Finding("position", "ok", words)


def _velocity(layout: Layout, points_m: Floats) -> Finding:
    if (seen := float(np.mean(velocity_information(layout, points_m, np.ones(len(layout.links))).rank == 2))) < 0.9:
        words = f"Doppler gives both components in only {seen:.0%} of the area"
        return Finding("velocity", "warning", words, "add an AP that sees the area from another side")
    return Finding("velocity", "ok", f"Doppler gives both components in {seen:.0%} of the area")


def _link_budget(bench: Bench, layout: Layout, snr: Floats) -> Finding:
    links_db = 10 * np.log10(np.median(snr, axis=0) + 1e-30)
    tx, rx = (bench.ap[index].name for index in layout.links[links_db.argmin()])
    words = f"median link SNRs of {links_db.min():.0f} dB ({tx} to {rx}) to {links_db.max():.0f} dB"
    if links_db.min() >= _AMPLE_DB:
        return Finding("link budget", "ok", words)
    advice = "raise the transmitters' gain_db or radio.cpi_s, move the APs closer, or face them at the area"
    verdict: Verdict = "failure" if links_db.max() < _DETECTABLE_DB and bench.sim.level != "bound" else "warning"
    return Finding("link budget", verdict, f"{words}, and detection needs about {_DETECTABLE_DB:.0f} dB", advice)


def _resolution(bench: Bench) -> Finding:
    cpi_s, fastest_mps = bench.radio.cpi_s, derived.max_speed_mps(bench)
    bin_mps = derived.wavelength_m(bench) / 2 / cpi_s
    words = f"{1 / cpi_s:.3g} Hz, so a target slower than {bin_mps:.2g} m/s merges with the static paths"
    if bin_mps <= fastest_mps / 6:
        return Finding("Doppler resolution", "ok", words)
    verdict: Verdict = "failure" if bin_mps > fastest_mps / 3 and bench.sim.level != "bound" else "warning"
    return Finding(
        "Doppler resolution", verdict, words, f"raise radio.cpi_s to {10 * cpi_s * bin_mps / fastest_mps:.2g} or so"
    )


def _ambiguity(bench: Bench) -> Finding:
    cycles_s = [ap.switch.dwell_s * (ap.elements + 1) for ap in bench.ap if ap.switch]
    revisit_s = max(cycles_s, default=1 / bench.radio.sample_rate_hz)
    clear_mps, fastest_mps = derived.wavelength_m(bench) / 4 / revisit_s, derived.max_speed_mps(bench)
    words = f"none up to {clear_mps:.3g} m/s, for targets of up to {fastest_mps:g} m/s"
    if clear_mps > fastest_mps:
        return Finding("Doppler ambiguity", "ok", words)
    remedy = "lower switch.dwell_s" if cycles_s else "raise radio.sample_rate_hz"
    return Finding("Doppler ambiguity", "failure", words, f"{remedy}, or lower area.max_speed_mps")


def _tones(bench: Bench) -> Finding:
    try:
        plan = derived.tone_plan(bench)
    except InputError as error:
        reasons = str(error).split("\n  ")
        verdict: Verdict = "failure" if bench.sim.level != "bound" else "warning"
        return Finding("tones", verdict, "no tone plan works", ". ".join(reasons[1:] or reasons))
    count = sum(len(plan.sent_bins(tx)) for tx in range(len(plan.bins)))
    words = f"{count}, at least {plan.spacing_hz / 1e3:.3g} kHz apart"
    txs = [ap for ap in bench.ap if ap.role == "tx"]
    if not any(plan.timing) and (wired := [ap.name for ap in txs if ap.elements > 1 and not ap.switch]):
        words += f"; a higher radio.sample_rate_hz would let the phases of {', '.join(wired)} be calibrated"
    return Finding("tones", "ok", words)


def _streams(bench: Bench, plugins: Plugins) -> Finding:
    """Whether the receivers will stream, or take separate captures."""
    if reason := why_no_streams(bench, plugins):
        return Finding("streaming", "ok", f"no: the receivers take one capture for each epoch, because {reason}")
    words = f"yes: the receivers stream without gaps, for {1 / derived.period_s(bench):.3g} epochs a second"
    if slot_frames(bench):
        words = "yes: the receivers stream if policy.data_share is 0; between the users' packets they take captures"
    return Finding("streaming", "ok", words)


def _usb(bench: Bench, plugins: Plugins) -> list[Finding]:
    """The row of `hil check` on whether USB 2 can carry the receivers' samples. Radios on one host may share a bus."""
    if not (load := max(usb_loads(bench, plugins))):
        return []
    if not why_no_streams(bench, plugins):
        return [Finding("USB rate", "ok", f"the streams take {load:.0%} of what USB 2 carries")]
    transfer_s, period_s = load * bench.radio.cpi_s, derived.period_s(bench)
    fastest = 1 / (bench.radio.cpi_s + transfer_s)
    words = f"captures take about {transfer_s:.2g} s to cross USB, which allows {fastest:.2g} epochs a second"
    if fastest * period_s >= 0.5:
        return [Finding("USB rate", "ok", words)]
    advice = "lower radio.sample_rate_hz or radio.cpi_s, or give receivers hosts of their own"
    return [Finding("USB rate", "warning", f"{words} of the {1 / period_s:.2g} asked for", advice)]


def _tuning(bench: Bench, plugins: Plugins) -> list[Finding]:
    tuning_hz, findings = derived.tuning_hz(bench), []
    for known in (limits.radio_limits(ap, plugins) for ap in bench.ap):
        if np.isfinite(known.tuning_hz[1]):
            stock = known.stock_tuning_hz[0] <= tuning_hz <= known.stock_tuning_hz[1]
            reach = "as shipped" if stock else f"after {known.upgrade}"
            findings.append(Finding("tuning", "ok", f"{tuning_hz / 1e6:g} MHz, which {known.model} reaches {reach}"))
    return list(dict.fromkeys(findings))


def _clocks(bench: Bench) -> list[Finding]:
    if not (bench.radio.shared_clock and len({ap.driver == "soapy" for ap in bench.ap}) > 1):
        return []
    words = "radios of different kinds round their carriers apart by a few hertz, even on one reference"
    return [Finding("clock", "warning", words, "keep the cable, but set radio.shared_clock = false")]


def _band(bench: Bench) -> Finding:
    if warning := limits.band_warning(bench):
        return finding_of("band", "warning", warning)
    gain_db = max(derived.tx_gain_db(bench, ap) for ap in bench.ap if ap.role == "tx")
    return Finding("band", "ok", f"licence-free where local rules agree; Tx gain {gain_db:g} dB at most")


def _actuators(bench: Bench) -> list[Finding]:
    wanted_m, findings = bench.policy.reach_wavelengths * derived.wavelength_m(bench), []
    moving = [(ap, ap.actuator) for ap in bench.ap if ap.actuator]
    if short := [ap.name for ap, actuator in moving if reach_m(actuator) < 0.9 * wanted_m]:
        words = f"{', '.join(short)}: the stroke falls short of the policy's {1e3 * wanted_m:.1f} mm each way"
        findings.append(Finding("stroke", "warning", words, "lengthen actuator.travel_m, or accept a smaller gain"))
    for ap, actuator in moving:
        if (homing_s := move_time_s(actuator, None, np.zeros(ap.elements)) - actuator.settle_s) > 60 * actuator.duty:
            words = f"{ap.name} needs {homing_s:.0f} s to find flat, more than its duty budget"
            findings.append(Finding("stroke", "failure", words, "check actuator.speed_mps and actuator.duty"))
    if moving and not findings:
        findings.append(Finding("stroke", "ok", f"every moving array reaches about {1e3 * wanted_m:.1f} mm each way"))
    return findings
