"""Whether each user's demand is within reach, judged from the bench's file: free space, with the radios of `[sim]`."""

import numpy as np

from hil.arrays import Floats
from hil.bench import derived
from hil.bench.checks.feasibility import THERMAL_DBM_PER_HZ, Finding
from hil.bench.schema import Ap, Bench, User
from hil.bench.users import band_snr, data_amplitude
from hil.downlink.link.coding import SCHEMES
from hil.downlink.program import SENSING_FLOOR
from hil.sensing.waveforms.tones import TONE_AMPLITUDE

_NEARER = "raise a transmitter's gain_db, or move the user nearer to the front of one"


def _tone_snr(bench: Bench, tx: Ap, user: User) -> float:
    """Of one antenna's tone, over the noise of the whole sample rate. By Friis: P G (lambda / 4 pi d)^2 / (k T B F)."""
    user_m, tx_m = ([*end.position_m[:2], derived.height_m(bench, end.position_m)] for end in (user, tx))
    offset_m, facing = np.subtract(user_m, tx_m), np.radians(tx.facing_deg)
    range_m = max(float(np.linalg.norm(offset_m)), derived.wavelength_m(bench))
    gain = derived.element_gain(bench, offset_m[:2] @ [np.cos(facing), np.sin(facing)] / range_m)
    over_noise_db = bench.sim.tx_power_dbm + derived.tx_gain_db(bench, tx) - THERMAL_DBM_PER_HZ
    over_noise_hz = TONE_AMPLITUDE**2 * 10 ** ((over_noise_db - bench.sim.noise_figure_db) / 10)
    return float(
        over_noise_hz / bench.radio.sample_rate_hz * gain * (derived.wavelength_m(bench) / 4 / np.pi / range_m) ** 2
    )


def _beam_sinr(txs: list[Ap], tone_snr: Floats) -> float:
    """A lone user's, from all the power but the sensing floor f, which it hears as interference. With e_m its SNR from
    transmitter m's whole power on one antenna, it is (1 - f) (sum sqrt(N_m e_m))^2 / (1 + f sum e_m)."""
    exposure = tone_snr * [tx.channels for tx in txs]
    signal = np.sqrt(exposure * [tx.elements for tx in txs]).sum() ** 2
    return float((1 - SENSING_FLOOR) * signal / (1 + SENSING_FLOOR * exposure.sum()))


def demand_findings(bench: Bench, packets: bool, beams: bool) -> list[Finding]:
    """One for each user. With `beams`, a demand is judged on joint beams, and otherwise on the packets."""
    txs, findings = [ap for ap in bench.ap if ap.role == "tx"], []
    for user in bench.user:
        tone_snr = np.array([_tone_snr(bench, tx, user) for tx in txs])
        best = txs[int(tone_snr.argmax())]
        packet_db = 10 * np.log10(band_snr(bench, tone_snr.max(), data_amplitude(best)))
        most_db = 10 * np.log10(_beam_sinr(txs, tone_snr)) if beams else packet_db
        by = "joint beams, beside the sensing tones," if beams else f"packets from {best.name}"
        words, subject = f"{by} give it about {most_db:.1f} dB at most in free space", f"{user.name} demand"
        if user.sinr_db > most_db:
            limited = beams and _beam_sinr(txs, 100 * tone_snr) < 10 ** (user.sinr_db / 10)
            advice = f"lower its sinr_db, or {'give the transmitters more elements' if limited else _NEARER}"
            findings.append(Finding(subject, "warning", f"{user.sinr_db:g} dB is out of reach: {words}", advice))
        elif packets and packet_db < (least_db := SCHEMES[0].threshold_db):
            words = f"its packets would have an SNR of about {packet_db:.0f} dB, and need {least_db:g}"
            findings.append(Finding(subject, "warning", words, _NEARER))
        else:
            findings.append(Finding(subject, "ok", f"it needs {user.sinr_db:g} dB, and {words}"))
    return findings
