"""What a receiver's samples would show of their strength and of a pilot, worked out from the static paths."""

import math

import numpy as np

from hil.arrays import Floats
from hil.bus.messages import Level
from hil.sensing.waveforms.tones import PILOT_CYCLES_PER_SAMPLE, TonePlan
from sim_backend.devices.channel.blanking import senders
from sim_backend.devices.channel.noise import noise_density
from sim_backend.world.scene import World
from sim_backend.world.station import Station
from sim_backend.world.streams import LinkStreams


def offset_hz(tx: Station, rx: Station, t_s: float) -> float:
    """The carrier frequency offset of a link, `t_s` after the world's origin."""
    return tx.tuning_hz * (1 + tx.crystal.error(t_s)) - rx.tuning_hz * (1 + rx.crystal.error(t_s))


def peaks(world: World, rx: Station, plan: TonePlan, links: list[LinkStreams], t_s: float) -> Floats:
    """The largest real or imaginary part on each of the receiver's channels, over full scale, in one window.

    A few tones come into phase at some time, and their amplitudes add. Many tones, and the noise, are Gaussian, and
    the largest of n values of power P is about sqrt(P ln n). Bursts count only if the receiver does not find them.
    """
    sim, spread = world.bench.sim, math.log(plan.samples)
    added, power = np.zeros((2, len(rx.wiring()) + 1 if rx.switch else rx.ap.channels))
    for link in links:
        sizes = np.abs(link.static[-1])
        if link.tx.switch:
            sizes = np.column_stack([sizes[:, 0], sizes[:, 1:].max(axis=1)])
        added, power = added + sizes.sum(axis=1), power + np.vecdot(sizes, sizes)
    heard = senders(world, rx, plan, links, t_s, plan.cpi_s)
    bursts_mw_per_hz = sum(np.abs(sender.fields) ** 2 for sender in heard if len(sender.missed_s))
    noise_mw = (world.noise_mw_per_hz + bursts_mw_per_hz) * rx.sample_rate_hz
    rows = np.minimum(added + np.sqrt(noise_mw * spread / 2), np.sqrt((power + noise_mw) * spread))
    channels = np.array([rows[0], rows[1:].max()]) if rx.switch else rows
    channels = channels * 10 ** (rx.rx_gain_db / 20) + (10 ** (sim.dc_offset_dbfs / 20) if sim.dc_offset_dbfs else 0)
    return np.minimum(channels, 1.0) if sim.adc_bits else channels


def level(world: World, rx: Station, plan: TonePlan, links: list[LinkStreams], t_s: float) -> Level:
    """The peaks, and the strongest tone on channel 0, which is taken for the pilot. `links` holds all that is sent."""
    density = noise_density(world.bench, world.noise_mw_per_hz, rx.rx_gain_db)
    clear_s = plan.cpi_s
    for sender in senders(world, rx, plan, links, t_s, plan.cpi_s):
        density += np.diff(sender.missed_s).sum() / plan.cpi_s * abs(sender.fields[0]) ** 2
        clear_s *= 1 - np.diff(sender.found_s).sum() / plan.cpi_s
    snr, heard_hz = math.log(plan.samples), 0.0  # The strongest bin of the noise alone.
    for link in links:
        tones_snr = np.abs(link.static[-1, 0]) ** 2 * clear_s / density
        tone_hz = link.column_hz[tones_snr.argmax()] + offset_hz(link.tx, rx, t_s - world.origin_s)
        if tones_snr.max() > snr and abs(tone_hz) < plan.sample_rate_hz / 2:
            snr, heard_hz = float(tones_snr.max()), float(tone_hz)
    pilot_hz = PILOT_CYCLES_PER_SAMPLE * plan.sample_rate_hz
    highest, busy = tuple(peaks(world, rx, plan, links, t_s).tolist()), float(1 - clear_s / plan.cpi_s)
    return Level(highest, heard_hz - pilot_hz, 10 * math.log10(snr), busy_fraction=busy)
