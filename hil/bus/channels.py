"""A link's channel in the form in which it travels from a node and lies in a recording."""

from collections.abc import Callable

import numpy as np
from msgspec.structs import replace

from hil.bus.messages import Report, Stretch, pack
from hil.sensing.channel import Channel

ChannelSink = Callable[[str, str, Stretch], None]
"""Takes a link's Tx and Rx names, and the next stretch of its channel."""


def packed(channel: Channel, step_s: float) -> tuple[Stretch, ...]:
    """The stretches of a channel that has a sample every `step_s`, without the pairs of ports that were not measured.

    Between two switched arrays of 8, that leaves 17 pairs of the 81.
    """
    stretches = []
    for part in channel.stretches():
        observed, phase_rad = part.values.any(axis=(0, 3)), part.common_phase_rad
        stretches.append(
            Stretch(
                float(part.t_s[0]),
                step_s,
                bool(part.after_gap[0]),
                part.values.shape[1],
                tuple(map(tuple, part.frequency_hz.tolist())),
                observed.tobytes(),
                pack(part.values if observed.all() else part.values[:, observed]),
                b"" if phase_rad is None else phase_rad.astype("<f8").tobytes(),
            )
        )
    return tuple(stretches)


def unpacked(tx: str, rx: str, stretch: Stretch) -> Channel:
    """Decode a Stretch, a packed run of gapless samples, to a Channel. Raises ValueError if it is inconsistent."""
    frequency_hz = np.array(stretch.frequency_hz, float, ndmin=2)
    observed = np.frombuffer(stretch.observed, np.uint8).reshape(stretch.rx_ports, len(frequency_hz)) != 0
    measured = np.frombuffer(stretch.values, "<c8").reshape(-1, int(observed.sum()), frequency_hz.shape[1])
    if not (len(measured) and np.isfinite(measured).all() and stretch.step_s > 0):
        raise ValueError("a stretch of the channel is empty, or holds values that are not finite")
    values = np.zeros((len(measured), *observed.shape, frequency_hz.shape[1]), np.complex64)
    values[:, observed] = measured
    index = np.arange(len(values))
    phase_rad = (
        np.frombuffer(stretch.common_phase_rad, "<f8").reshape(len(values)) if stretch.common_phase_rad else None
    )
    t_s = stretch.start_s + stretch.step_s * index
    return Channel(tx, rx, t_s, values, frequency_hz, (index == 0) & stretch.after_gap, phase_rad)


def without_channel(report: Report, sink: ChannelSink | None) -> Report:
    """The report as it is published. The stretches that its links carried go to `sink`."""
    if not any(link.channel for link in report.links):
        return report
    if sink:
        for link in report.links:
            for stretch in link.channel:
                sink(link.tx, report.rx, stretch)
    return replace(report, links=tuple(replace(link, channel=()) for link in report.links))
