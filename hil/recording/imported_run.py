"""The messages of a run that detects and tracks in imported channels, as a live run would have published them."""

import math
from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from hil.arrays import Floats
from hil.bench import derived
from hil.bus.channels import packed
from hil.bus.messages import ArrayState, Command, DeviceHealth, Health, Message, Prior, Sense, Setup
from hil.controller.dead_reckoning import given_start
from hil.controller.parts import NamedTracker
from hil.node.channel_receiver import ChannelReceiver
from hil.node.sensor import open_detector
from hil.plugins import Plugins
from hil.recording.imported_channel import Imported
from hil.sensing.windows import plain_slow_time

_IDLE_S = 5.0
"""Once every log has been silent for this long, no epochs are made until one of them resumes."""
_LOST = "the track was lost at {t_s:.1f} s, and Doppler alone cannot find it again; check --start, the APs and [area]"


def imported_messages(imported: Imported, start_m: tuple[float, float], plugins: Plugins) -> Iterator[Message]:
    """The messages of a run whose target is at `start_m` when the logs begin.

    Each report carries the part of its link's channel that its window has reached, for the run to keep.
    """
    bench, warnings = imported.bench, list(imported.warnings)
    prior = Prior(phase_error_rad=(0.0,) * len(bench.ap), start=given_start(0.0, start_m))
    twin = NamedTracker(bench, plugins)
    twin.use_prior(prior)
    receivers = {}
    for rx, link in imported.links.items():
        detector, part = open_detector(bench, plugins)
        receivers[rx] = ChannelReceiver(bench, rx, detector, plain_slow_time(link.step_s, bench.radio.cpi_s))
    yield prior
    yield _health(0.0, warnings)
    arrays, middles_s = (ArrayState((0.0,)),) * len(bench.ap), _window_middles_s(imported).tolist()
    given_s, is_lost = dict.fromkeys(receivers, -math.inf), False
    for epoch, t_s in enumerate(middles_s):
        task, reports = Sense(epoch, arrays, twin.cue(t_s), t_s=t_s, other_cues=twin.other_cues(t_s)), []
        for rx, link in imported.links.items():
            yield Command(ap=rx, serial=epoch, setup=Setup(), task=task)
            until_s = math.inf if t_s == middles_s[-1] else t_s + bench.radio.cpi_s / 2 + link.step_s
            channel, given_s[rx] = link.channel.between(given_s[rx], until_s), until_s
            receivers[rx].add([channel])
            with part.named_in_errors():
                report = receivers[rx].report(task, t_s)
            reports.append(report)
            yield replace(report, links=(replace(report.links[0], channel=packed(channel, link.step_s)),))
        track = twin.step(epoch, t_s, reports)
        yield from filter(None, (track, twin.target_list(track)))
        if track.phase == "searching" and not is_lost:
            is_lost = True
            warnings.append(_LOST.format(t_s=t_s))
            yield _health(t_s, warnings)


def _health(t_s: float, warnings: list[str]) -> Health:
    devices = tuple(DeviceHealth("logs", "warning", words) for words in warnings)
    return Health(t_s=t_s, activity="running", devices=devices)


def _window_middles_s(imported: Imported) -> Floats:
    """One for each period of the bench, but for those that lie deep in an outage of every log."""
    cpi_s, period_s = imported.bench.radio.cpi_s, derived.period_s(imported.bench)
    middles_s = cpi_s / 2 + period_s * np.arange(max(int((imported.length_s - cpi_s) / period_s), 0) + 1)
    heard = np.zeros(len(middles_s), bool)
    for t_s in (link.channel.t_s for link in imported.links.values()):
        heard |= t_s.searchsorted(middles_s - _IDLE_S) < t_s.searchsorted(middles_s + cpi_s / 2)
    return middles_s[heard]
