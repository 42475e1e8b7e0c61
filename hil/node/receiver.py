"""One receiver's whole signal chain: samples and the controller's task go in, and a Report comes out.

The waveform (`Demodulator`) turns the samples into each link's channel, and `ChannelReceiver` does the rest.
"""

from collections.abc import Iterator

from msgspec.structs import replace

from hil.bench import derived
from hil.bench.schema import Bench
from hil.bus.messages import Link, Report, Sense
from hil.devices import Capture
from hil.node.channel_receiver import ChannelReceiver
from hil.node.levels import peak_of
from hil.sensing.detector import Detector, detect
from hil.sensing.snapshots import Snapshots
from hil.sensing.waveforms.channels import AntennaArray
from hil.sensing.waveforms.demodulator import Demodulator, Heard
from hil.sensing.waveforms.tones import TonePlan
from hil.sensing.windows import Window


class Receiver:
    """The receiver `name`. `plan` is needed only for samples that were recorded under other tones than the bench's."""

    def __init__(self, bench: Bench, name: str, detector: Detector = detect, plan: TonePlan | None = None) -> None:
        self.plan = plan or derived.tone_plan(bench)
        rx = next(ap for ap in bench.ap if ap.name == name)
        self.demodulator: Demodulator = derived.demodulator(bench, rx, self.plan)
        self._windows = ChannelReceiver(bench, name, detector, derived.slow_time(bench, rx, self.plan))

    def reduce(self, capture: Capture, task: Sense, first_sample: int = 0) -> Report:
        """The report on the window with which these samples end.

        `first_sample` counts the samples that a stream gave before them, and is 0 for a single capture. Raises
        TypeError or ValueError if the detector gives anything but a list of finite Detections.
        """
        heard, middle_s = self._hear(capture, task, first_sample)
        report, latest = self._windows.report_heard(heard, task, middle_s), self.demodulator.latest
        peak, blanked = peak_of(latest.samples, latest.clear), round(latest.blanked_fraction, 4)
        report = replace(report, peak=peak, blanked_fraction=blanked)
        return replace(report, links=tuple(self._with_dwells(report, task))) if task.with_static else report

    def snapshots(self, capture: Capture, task: Sense) -> tuple[Window, list[Snapshots]]:
        """The window of the channel in a single capture, and each transmitter's link as the detector takes it."""
        heard, middle_s = self._hear(capture, task, 0)
        self._windows.add(each.channel for each in heard)
        return self._windows.snapshots(task, middle_s)

    def _arrays(self, task: Sense) -> list[AntennaArray]:
        return [array for array, _ in self._windows.arrays(task)]

    def _hear(self, capture: Capture, task: Sense, first_sample: int) -> tuple[list[Heard], float]:
        rx, *txs = self._arrays(task)
        # A replay has none of start-up's captures, so those must leave no trace in the estimates of the clocks.
        return self.demodulator.push(capture.samples, capture.start_s, first_sample, rx, txs, learn=task.epoch >= 0)

    def _with_dwells(self, report: Report, task: Sense) -> Iterator[Link]:
        """The report's links, each with the dwells that its switches were heard to have."""
        rx, *txs = self._arrays(task)
        for link, (tx_dwell_s, rx_dwell_s) in zip(report.links, self.demodulator.dwells_s(rx, txs), strict=True):
            yield replace(link, tx_dwell_s=tx_dwell_s, rx_dwell_s=rx_dwell_s)
