"""From the captures of `hil measure` to the settings of `[sim]`, and to a verdict on each against what a run needs.

Powers are in the simulator's units, where a tone of -g dBm reaches full scale at an Rx gain of g dB. A real radio's
gain is some decibels off that. Its power and its noise figure are then both off by as much, and its SNRs are right.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
from msgspec.structs import replace

from hil.arrays import Floats
from hil.backends.listening import HIGHEST_DC_DBFS, link_finding
from hil.bench import derived
from hil.bench.checks.feasibility import THERMAL_DBM_PER_HZ, Finding
from hil.bench.schema import Ap, Bench, Sim
from hil.bench.settings import settings_of
from hil.bench.sharing import by_radio, own_links, radio_name
from hil.controller.interference import BUSY_FRACTION
from hil.experiments.measure.procedure import Record, Tone
from hil.sensing.occupancy import decibels
from hil.sensing.waveforms.spread import WEAKEST_DIRECT_SNR
from hil.sensing.waveforms.tones import DWELL_TOLERANCE, PILOT_CYCLES_PER_SAMPLE, TONE_AMPLITUDE

_FASTEST_DRIFT_HZ_PER_S = 150.0
"""The fastest drift of a link's carrier frequency offset (CFO) that raises no warning. A run corrects the radios'
crystals whenever a CFO reaches 1500 Hz, which interrupts sensing. At this drift, that happens every 10 s."""
_WIDEST_LINEWIDTH_HZ = 4.0
"""Beyond this, the phase moves by more than 0.1 rad within the 0.2 ms over which clock recovery averages it."""
_HIGHEST_IMAGE_DB = -25.0
"""An AD9361 that has corrected its quadrature error lies far below this."""
_SHADOW_DB = 10.0
"""A direct path needs this much more than clock recovery's least SNR, to outlast a person's shadow."""
_WEAK_DB = 10.0
"""A direct path that is this far below the prediction is more than a room's fading explains."""
_HIGHEST_SWITCH_LEAKAGE_DB = -20.0
"""Above this, eight ports that are off can together fill the silent marker."""
_LONGEST_SETTLING = 0.17
"""As a share of the dwell. A slot is read in its middle, through a filter that is 0.66 of a dwell long."""
_SAME_DWELL = 2e-4
"""Two captures agree on a switch's dwell if they differ by less than this share of it."""
_FEWEST_FOR_A_BEND, _ROUNDS_IN_A_FIT = 8, 20
"""A link's CFO is fitted in stretches of about the second number of rounds, with a parabola if there are the first."""
_SWING_S = 30.0
"""A crystal wanders to and fro within minutes. This is the usual period, 190 s, over 2 pi."""


@dataclass
class Figures:
    findings: list[Finding] = field(default_factory=list)
    settings: dict[str, float] = field(default_factory=dict)
    """The keys of `[sim]` that were measured."""

    def judge(self, subject: str, is_fine: bool, words: str, advice: str) -> None:
        self.findings.append(Finding(subject, "ok", words) if is_fine else Finding(subject, "warning", words, advice))

    def imitate(self, key: str, value: float) -> None:
        """Note a setting, within its range and to three figures."""
        setting = settings_of(Sim)[key]
        self.settings[key] = float(f"{np.clip(value, setting.low, setting.high):.3g}")


def figures_of(bench: Bench, record: Record) -> Figures:
    figures = Figures()
    for part in (_crystals, _drift, _phase_noise, _receivers, _direct_paths, _switches):
        part(bench, record, figures)
    return figures


def imitating(bench: Bench, figures: Figures) -> Bench:
    """The bench with the measured settings in its `[sim]`. Its room, its target and all else stay as they are."""
    return replace(bench, sim=replace(bench.sim, **figures.settings))


def _between_radios(bench: Bench, record: Record) -> list[list[Tone]]:
    """The rounds of each link whose ends have different crystals."""
    return [tones for link, tones in record.tones.items() if link not in own_links(bench)]


def _crystals(bench: Bench, record: Record, figures: Figures) -> None:
    """N errors that are spread evenly over +-a have a range of 2 a (N - 1) / (N + 1) on average."""
    errors_ppm = {
        radio_name(bench, ap): record.crystals_ppm[ap.name] for ap in bench.ap if ap.name in record.crystals_ppm
    }
    if len(errors_ppm) < 2:
        words = "offset and drift are not measured, since that needs two radios that hear each other"
        figures.judge("crystals", len(by_radio(bench, bench.ap)) == 1, words, "see the rows on the direct paths")
        return
    count, range_ppm = len(errors_ppm), float(np.ptp(list(errors_ppm.values())))
    words = ", ".join(f"{name} {error_ppm:+z.2f}" for name, error_ppm in errors_ppm.items()) + " ppm about their mean"
    if bench.radio.shared_clock:
        advice = "they are not on one reference; check its cables, or set radio.shared_clock = false"
        figures.judge("crystals", range_ppm < 0.01, words, advice)
        return
    most_ppm = 1e6 * (0.5 - PILOT_CYCLES_PER_SAMPLE) * bench.radio.sample_rate_hz / derived.tuning_hz(bench)
    advice = f"start-up fails once they are {most_ppm:.0f} ppm apart; raise radio.sample_rate_hz"
    figures.judge("crystals", range_ppm < (safe_ppm := 0.85 * most_ppm), words, advice)
    # Radios that do start up must not be imitated by ones that may not.
    figures.imitate("crystal_ppm", min(range_ppm / 2 * (count + 1) / (count - 1), max(safe_ppm, range_ppm) / 2))


def _drift(bench: Bench, record: Record, figures: Figures) -> None:
    """Two crystals that each swing at a rate of up to r drift apart at r in the root mean square."""
    squares = []
    for tones in _between_radios(bench, record):
        series = np.array([(tone.t_s - tones[0].t_s, tone.offset_hz) for tone in tones])
        parts = np.array_split(series, max(len(series) // _ROUNDS_IN_A_FIT, 1))
        squares += [_mean_square_drift(*part.T) for part in parts if len(part) > 1]
    if squares:
        hz_per_s = math.sqrt(np.mean(squares))
        ppm_per_s = 1e6 * hz_per_s / derived.tuning_hz(bench)
        words = f"{ppm_per_s:.2g} ppm/s between two radios, which is {hz_per_s:.2g} Hz/s"
        advice = "let the radios warm up for 20 minutes, and keep them out of draughts"
        figures.judge("drift", hz_per_s < _FASTEST_DRIFT_HZ_PER_S, words, advice)
        figures.imitate("drift_ppm_per_s", ppm_per_s)


def _mean_square_drift(t_s: Floats, offset_hz: Floats) -> float:
    """In (Hz/s)^2, over a whole swing of the CFO f. That is (f'^2 + (T f'')^2) / 2, where T is `_SWING_S`.

    The slope alone would be 0 at a turning point. Both terms have the same mean, so the slope stands in for a bend
    that is lost in the scatter.
    """
    t_s = t_s - t_s.mean()
    if len(t_s) < _FEWEST_FOR_A_BEND:
        return float(np.polyfit(t_s, offset_hz, 1)[0] ** 2)
    (half_bend, slope, _), covariance = np.polyfit(t_s, offset_hz, 2, cov=True)
    square, scatter = (2 * _SWING_S) ** 2 * np.array([half_bend**2, 4 * covariance[0, 0]])
    bend = max(square - scatter, 0.0)
    weight = (slope**2 + bend) / (slope**2 + bend + scatter + 1e-30)
    return float((slope**2 + weight * bend) / (1 + weight))


def _phase_noise(bench: Bench, record: Record, figures: Figures) -> None:
    """A radio's own link counts only if there is no other, since its two oscillators share their crystal's noise."""
    tones = list(chain.from_iterable(_between_radios(bench, record) or record.tones.values()))
    if not tones:
        return
    widths_hz, floors_hz = np.array([(tone.linewidth_hz, tone.least_linewidth_hz) for tone in tones]).T
    clear = floors_hz <= np.median(floors_hz)
    width_hz, floor_hz = float(np.median(widths_hz[clear])), float(np.median(floors_hz[clear]))
    words = f"a linewidth of {width_hz:.2g} Hz" if width_hz > floor_hz else f"a linewidth below {floor_hz:.1g} Hz"
    advice = "weak echoes behind a switch will be lost in it; check the power supplies, or share a clock"
    figures.judge("phase noise", width_hz < max(_WIDEST_LINEWIDTH_HZ, floor_hz), words, advice)
    figures.imitate("linewidth_hz", width_hz)


def _receivers(bench: Bench, record: Record, figures: Figures) -> None:
    """A converter with the step q adds q^2 / 6 to the noise."""
    noises_db, images_db, offsets_dbfs = [], [], []
    for rx in (ap for ap in bench.ap if ap.role == "rx"):
        quiet = record.quiet[rx.name]
        bits = 1 - math.log2(quiet.step) if quiet.step else math.inf
        if is_whole := 4 <= bits <= 16 and bits.is_integer():
            figures.settings["adc_bits"] = int(bits)
        power = float(np.mean(10 ** (quiet.noise_dbfs / 10)))
        thermal = max(power - quiet.step**2 / 6, power / 10) if is_whole else power
        noises_db.append(float(decibels(thermal / bench.radio.sample_rate_hz)) - quiet.gain_db - THERMAL_DBM_PER_HZ)
        words = (
            f"a noise figure of about {noises_db[-1]:.0f} dB; interference for {quiet.busy_fraction:.0%} of the time"
        )
        advice = "that spoils these figures too; `hil scan` finds a quieter carrier"
        figures.judge(f"{rx.name} noise", quiet.busy_fraction <= BUSY_FRACTION, words, advice)
        if tones := [tone for link, each in record.tones.items() if link[1] == rx.name for tone in each]:
            images_db.append(float(decibels(np.median([tone.image for tone in tones]) ** 2)))
            offsets_dbfs.append(float(np.median([tone.dc_dbfs for tone in tones])))
            advice = "replug this radio and the transmitters, so that they calibrate themselves again"
            words = f"{images_db[-1]:.0f} dB, with the transmitters' own"
            figures.judge(f"{rx.name} image", images_db[-1] < _HIGHEST_IMAGE_DB, words, advice)
            advice = "give this AP a gain_db below 48, where a Pluto's DC offset is small"
            figures.judge(f"{rx.name} DC", offsets_dbfs[-1] < HIGHEST_DC_DBFS, f"{offsets_dbfs[-1]:.0f} dBFS", advice)
        if quiet.samples_per_s:
            figures.findings.append(link_finding(bench, rx, quiet.samples_per_s))
    for key, values in (("noise_figure_db", noises_db), ("image_db", images_db), ("dc_offset_dbfs", offsets_dbfs)):
        if values:
            figures.imitate(key, float(np.median(values)))


def _links(bench: Bench) -> Iterator[tuple[Ap, Ap, float]]:
    """Each link's ends, and its gain by Friis's equation, G_tx G_rx (wavelength / (4 pi d))^2, in dB."""
    layout = derived.layout(bench)
    for tx, rx in layout.links:
        offset_m: Floats = layout.centres_m[rx] - layout.centres_m[tx]
        range_m = max(float(np.linalg.norm(offset_m)), layout.wavelength_m)
        cosines = np.array([layout.normal[tx], -layout.normal[rx]]) @ offset_m[:2] / range_m
        gain = derived.element_gain(bench, cosines).prod() * (layout.wavelength_m / (4 * np.pi * range_m)) ** 2
        yield bench.ap[tx], bench.ap[rx], float(decibels(gain))


def _direct_paths(bench: Bench, record: Record, figures: Figures) -> None:
    """Each link's level is its upper quartile over the rounds, since someone may have stood in its way."""
    powers_dbm, leaks_dbm, needed_db = [], [], float(decibels(WEAKEST_DIRECT_SNR)) + _SHADOW_DB
    for tx, rx, path_db in _links(bench):
        subject, is_own = f"{tx.name} to {rx.name}", (tx.name, rx.name) in own_links(bench)
        if not (tones := record.tones.get((tx.name, rx.name))):
            advice = "check both antennas and their cables, and that they see each other"
            figures.judge(subject, False, "not heard", advice)
            continue
        level_dbm, quiet = float(decibels(np.quantile([tone.power for tone in tones], 0.75))), record.quiet[rx.name]
        # This is what the receiver would get from a tone at full scale and 0 dB of Tx gain.
        full_dbm = level_dbm - derived.tx_gain_db(bench, tx) - 20 * math.log10(TONE_AMPLITUDE)
        if is_own:
            leaks_dbm.append(full_dbm)
            continue
        powers_dbm.append(full_dbm - path_db)
        excess_db, samples = powers_dbm[-1] - bench.sim.tx_power_dbm, derived.tone_plan(bench).samples
        snr_db = level_dbm + quiet.gain_db - float(quiet.noise_dbfs.mean()) + 10 * math.log10(samples)
        words = (
            f"{excess_db:+z.0f} dB against the prediction, at an SNR of {snr_db:.0f} dB; a run needs {needed_db:.0f}"
        )
        advice = "check the antennas, their cables and their facing, or raise the transmitter's gain_db"
        if snr_db > needed_db:
            advice = "if every link is as weak, the radios send less than sim.tx_power_dbm; otherwise " + advice
        figures.judge(subject, snr_db > needed_db and excess_db > -_WEAK_DB, words, advice)
    if powers_dbm:
        figures.imitate("tx_power_dbm", float(np.median(powers_dbm)))
    if leaks_dbm:
        power_dbm = figures.settings.get("tx_power_dbm", bench.sim.tx_power_dbm)
        figures.imitate("antenna_leakage_db", leakage_db := float(np.mean(leaks_dbm)) - power_dbm)
        words = f"{leakage_db:.0f} dB from a radio's transmitter to its own receiver"
        figures.findings.append(
            Finding("leakage", "ok", words + ("" if powers_dbm else f", if it sends {power_dbm:g} dBm"))
        )


def _switches(bench: Bench, record: Record, figures: Figures) -> None:
    """A switch's leakage is fitted to all its links together: leakage^2 = sum(marker^2) / sum(summed^2)."""
    rate_hz, found = bench.radio.sample_rate_hz, []
    for ap in bench.ap:
        if not (ap.switch and any(ap.name in link for link in record.tones)):
            continue
        subject = f"{ap.name} switch"
        if not record.switches.get(ap.name):
            advice = "if its links are strong, check its power and its board, and that it is on channel 1"
            figures.judge(subject, False, "no cycle was found", advice)
            continue
        each, ratios = zip(*record.switches[ap.name], strict=True)
        table = np.column_stack([each, ratios])
        # Someone who crosses a link can spoil the cycle that is found, and with it all else in that capture.
        agrees = np.abs(table[:, 0] / np.quantile(table[:, 0], 0.5, method="lower") - 1) < _SAME_DWELL
        dwells, settlings, markers, sums, powers, shares = table[agrees].T
        dwell_s, settling_s = float(np.median(dwells)) / rate_hz, float(np.median(settlings)) / rate_hz
        leakage_db = float(decibels((markers**2 / powers).sum() / (sums**2 / powers).sum()))
        found.append((leakage_db, settling_s, -float(decibels(np.median(shares)))))
        faults = {
            "set switch.dwell_s to the dwell that it has": abs(dwell_s / ap.switch.dwell_s - 1) > 1.5 * DWELL_TOLERANCE,
            "its marker may not be silent enough; check its control lines": leakage_db > _HIGHEST_SWITCH_LEAKAGE_DB,
            f"lengthen its dwell to {1e6 * settling_s / _LONGEST_SETTLING:.0f} us": settling_s
            > _LONGEST_SETTLING * dwell_s,
        }
        words = f"dwell {1e6 * dwell_s:.1f} us, settling {1e6 * settling_s:.1f} us, leakage {leakage_db:.0f} dB"
        figures.judge(subject, not any(faults.values()), words, "; ".join(text for text in faults if faults[text]))
    if found:
        leakage_db, settling_s, loss_db = np.median(found, axis=0).tolist()
        figures.imitate("switch_leakage_db", leakage_db)
        figures.imitate("switch_settling_s", settling_s)
        figures.imitate("switch_loss_db", loss_db)
