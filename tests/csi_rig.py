"""Wi-Fi logs of a known target, made apart from the product: its channel, a card's impairments and the file formats."""

import struct

import numpy as np

from tests.rig import LIGHT_MPS

CARRIER_HZ = 5.24e9
INTEL_HZ = 312.5e3 * np.array([*range(-28, -1, 2), -1, *range(1, 28, 2), 28])
"""The subcarriers that IEEE 802.11n reports at 20 MHz with a grouping of 2, as offsets from the carrier."""
RECEIVERS_M = {"rx0": 4 + 0j, "rx1": 4j, "rx2": 0j}
"""The places x + j y of the receivers in docs/tutorials/witraj.toml. The transmitter is at 0."""


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / 2**0.5


def packet_times_s(rng, length_s, rate_hz=400):
    """The times of a transmitter whose scheduler is off by 20 microseconds."""
    return np.arange(0, length_s, 1 / rate_hz) + rng.normal(0, 2e-5, round(length_s * rate_hz)) + 1e-3


def path(length_m, sine, amplitude, offset_hz=INTEL_HZ):
    """(N, 3, 1, F): a path of (N,) lengths that reaches three antennas, half a wavelength apart, at this sine."""
    over_band = np.exp(-2j * np.pi * np.multiply.outer(length_m, CARRIER_HZ + offset_hz) / LIGHT_MPS)
    return amplitude * np.exp(1j * np.pi * sine * np.arange(3))[:, None, None] * over_band[:, None, None]


def room_channel(rng, rx_m, target_m, noise=0.02):
    """(N, 3, 1, 30): a direct path, a wall's reflection, and the echo of a point at the (N,) places."""
    direct_m = np.full(len(target_m), abs(rx_m))
    echo = path(abs(target_m) + abs(target_m - rx_m), 0.6, 0.1)
    return path(direct_m, 0.0, 1.0) + path(direct_m + 7, -0.5, 0.3) + echo + noise * gaussian(rng, *echo.shape)


def through_card(rng, values):
    """The packets with a random phase, a random delay of up to 100 ns and a random gain of up to 3 dB each."""
    delay_s, gain_db, cycles = rng.uniform(-1, 1, (3, len(values), 1, 1, 1)) * np.reshape([1e-7, 3, 1], (3, 1, 1, 1, 1))
    return values * 10 ** (gain_db / 20) * np.exp(2j * np.pi * (cycles + INTEL_HZ * delay_s))


def _bits(numbers, width):
    """(..., width): two's complement, with the least significant bit first."""
    return np.asarray(numbers, int)[..., None] >> np.arange(width) & 1


def intel_record(t_s, values, order=(0, 1, 2), flags=0x101):
    """One packet of (R, T, 30) whole numbers. Chain n of the card is connected to antenna `order[n]`."""
    antennas, streams, _ = values.shape
    chains = values[np.argsort(np.argsort(order[:antennas]))].transpose(2, 0, 1)
    bits = _bits(np.stack([chains.real, chains.imag], axis=-1), 8).reshape(30, -1)
    payload = np.packbits(np.pad(bits, ((0, 0), (3, 0))), bitorder="little").tobytes()
    selection = order[0] | order[1] << 2 | order[2] << 4
    fields = round(t_s * 1e6) % 2**32, antennas, streams, 40, 40, 40, -92, 30, selection, len(payload), flags
    content = b"\xbb" + struct.pack("<I4x5BbBBHH", *fields) + payload
    return struct.pack(">H", len(content)) + content


def intel_log(t_s, values):
    """A log whose antennas change their order every 100 packets. A value of 1 becomes 40 steps of the converter."""
    orders = (0, 1, 2), (2, 0, 1), (1, 0, 2)
    return b"".join(intel_record(t, np.round(40 * values[n]), orders[n // 100 % 3]) for n, t in enumerate(t_s))


def atheros_record(t_s, values, order="<"):
    """One packet of (R, T, 56) whole numbers, on Wi-Fi's channel 48."""
    antennas, streams, count = values.shape
    bits = _bits(np.stack([values.T.imag, values.T.real], axis=-1), 10)
    csi, packet = np.packbits(bits, bitorder="little").tobytes(), b"a packet"
    fields = round(t_s * 1e6), len(csi), 5240, 0, count, antennas, streams, len(packet)
    content = struct.pack(f"{order}QHH3x4B4xH", *fields) + csi + packet
    return struct.pack(f"{order}H", len(content)) + content


def save_numpy(file, t_s, values, **changes):
    arrays = {"format": 1, "t_s": t_s, "csi": values, "frequency_hz": CARRIER_HZ + INTEL_HZ} | changes
    with file.open("wb") as opened:
        np.savez(opened, **{name: array for name, array in arrays.items() if array is not None})
    return file
