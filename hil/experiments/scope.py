"""`hil scope`: the bench's nodes, driven from a thread on behalf of a window. Nothing moves, and nothing is tracked.

The nodes are those of a run, so they fall silent by themselves if this process dies.
"""

import threading
import time
from contextlib import suppress

import numpy as np
from msgspec.structs import replace

from hil.arrays import Complexes
from hil.backends.nodes import open_backend
from hil.bench import derived
from hil.bench.checks.limits import band_warning, require_gains, tuning_faults
from hil.bench.schema import Ap, Bench
from hil.bench.streaming import streams
from hil.bus.channels import unpacked
from hil.bus.messages import ArrayState, Report, Sense, Stretch
from hil.calibration.startup import FIRST_GAIN_DB, set_gains, trim_by_pilots
from hil.controller.nodes.fleet import Fleet
from hil.controller.recalibration import calibrate_in_silence
from hil.controller.references import follow_cfo
from hil.errors import HilError, InputError
from hil.files.error_log import internal_error
from hil.node.levels import peak_of
from hil.node.process import lean_numerics
from hil.plugins import Plugins
from hil.sensing.occupancy import decibels
from hil.sensing.scope import LinkHistory, LinkView, ReceiverView, slots_dbfs, spectrum_dbfs
from hil.session import open_hub

_MOST_LAG_S = 0.5
"""A window that is older than this is left out, so that a slow host shows the present."""


class _SilenceWanted(Exception):
    """Breaks off whatever is being waited for."""


class Scope:
    """Runs the radios for `hil scope`. Any thread may read the present state from the attributes.

    The methods that control the radios only request a change, and return before it has been made.
    """

    def __init__(self, bench: Bench, backend: str, seed: int, plugins: Plugins) -> None:
        require_gains(bench, plugins)
        self.bench = self._wanted = replace(bench, sim=replace(bench.sim, level="iq"), user=(), truth=None)
        self.backend, self._seed, self._plugins = backend, seed, plugins
        self.doing = "connecting"
        """What it is busy with. It is empty while it only listens."""
        self.problem = ""
        """Why it has let go of the radios. `retune` connects them again."""
        self.warning = band_warning(bench)
        self.transmitting = False
        """True from just before anything is sent, until every transmitter has confirmed that it is silent."""
        self.elapsed_s = 0.0
        self.receivers: dict[str, ReceiverView] = {}
        self.links: dict[tuple[str, str], LinkView] = {}
        self._may_transmit = self._closing = False
        self._gains_db = {ap.name: ap.gain_db for ap in bench.ap if ap.role == "rx" and ap.gain_db is not None}
        self._reopen = threading.Event()
        self._thread = threading.Thread(target=self._run, name="scope")

    def start(self) -> None:
        self._thread.start()

    def transmit(self, on: bool) -> None:
        self._may_transmit = on

    def set_rx_gain(self, name: str, gain_db: float) -> None:
        """From now on this receiver keeps this gain. Until then, it finds one whenever transmitting begins."""
        self._gains_db = self._gains_db | {name: gain_db}

    def retune(self, carrier_hz: float, tx_gain_db: float | None) -> None:
        """Connect again at this carrier, in silence, and with this gain on every transmitter unless it is None.

        Raises InputError for a setting that the radios or the ceiling do not allow.
        """
        bench = self._wanted
        if tx_gain_db is not None and not tx_gain_db <= bench.radio.max_tx_gain_db:
            raise InputError(f"a Tx gain of {tx_gain_db:g} dB is above radio.max_tx_gain_db")
        aps = tuple(ap if tx_gain_db is None or ap.role == "rx" else replace(ap, gain_db=tx_gain_db) for ap in bench.ap)
        bench = replace(bench, radio=replace(bench.radio, carrier_hz=carrier_hz), ap=aps)
        require_gains(bench, self._plugins)
        if faults := tuning_faults(bench, self._plugins) * (self.backend != "sim"):
            raise InputError(faults[0])
        derived.tone_plan(bench)
        if bench != self._wanted and self.backend == "hardware" and any(ap.remote for ap in bench.ap):
            raise InputError("a remote node keeps the carrier and the Tx gain of its own bench file; change them there")
        self._may_transmit, self._wanted = False, bench
        self._reopen.set()

    def close(self) -> None:
        """Returns when the radios are silent and released."""
        self._may_transmit, self._closing = False, True
        self._reopen.set()
        if self._thread.is_alive():
            self._thread.join()

    def _run(self) -> None:
        while True:
            self._reopen.clear()
            if self._closing:
                return
            self.bench, self.problem, self.doing = self._wanted, "", "connecting"
            self.receivers, self.links, self.warning = {}, {}, band_warning(self.bench)
            try:
                with (
                    lean_numerics(),
                    open_hub(self.bench, False) as hub,
                    open_backend(self.backend, self.bench, self._seed, hub, plugins=self._plugins) as backend,
                ):
                    self._serve(Fleet(self.bench, hub, backend, self._reopen))
            except Exception as error:
                if not self._reopen.is_set():
                    words = str(error) if isinstance(error, HilError) else internal_error(error)
                    self.problem, self._may_transmit = " ".join(words.removeprefix("start-up failed:").split()), False
            self.transmitting = False
            self._reopen.wait()

    def _serve(self, fleet: Fleet) -> None:
        bench, clock = self.bench, fleet.backend.clock
        histories = {(tx, rx): LinkHistory(fleet.aps[rx].elements) for tx in fleet.txs for rx in fleet.rxs}

        def take_channel(tx: str, rx: str, stretch: Stretch) -> None:
            histories[tx, rx].add(unpacked(tx, rx, stretch))

        def heed_silence() -> None:
            if not self._may_transmit and any(fleet.setups[tx].transmit != "off" for tx in fleet.txs):
                raise _SilenceWanted

        if reason := fleet.why_no_samples():
            raise InputError(reason)
        fleet.join()
        fleet.on_channel, fleet.on_idle = take_channel, heed_silence
        fleet.on_samples = lambda report, samples: self._take_samples(fleet, report, samples)
        for name in fleet.rxs:
            fleet.want(name, rx_gain_db=FIRST_GAIN_DB)
        fleet.flush()
        calibrate_in_silence(fleet, fleet.rxs)
        arrays = tuple(ArrayState((0.0,) * ap.elements) for ap in bench.ap)
        clock.sleep_until(fleet.backend.first_epoch_s or 0.0)
        start_s = due_s = clock.now()
        began_s, cpi_s, has_stream = time.monotonic(), bench.radio.cpi_s, streams(bench, self._plugins)
        while not self._reopen.is_set():
            with suppress(_SilenceWanted):
                self._follow_requests(fleet)
                if not has_stream or clock.now() - due_s > cpi_s + _MOST_LAG_S:
                    due_s = clock.now()
                due_s = max(due_s, fleet.steady_since_s)
                from_s = max(fleet.steady_since_s, start_s) if has_stream else None
                # Outside a run's epochs, a fault of any device ends the wait with an error.
                task = Sense(
                    -1, arrays, with_samples=True, t_s=due_s + cpi_s / 2, stream_from_s=from_s, with_channel=True
                )
                fleet.ask(fleet.rxs, task)
                reports = fleet.take_reports()
                if self.transmitting:
                    follow_cfo(fleet, reports)
                due_s += cpi_s
                for history in histories.values():
                    history.advance(due_s)
                self.links = {link: history.view for link, history in histories.items()}
                self.elapsed_s = due_s - start_s
                if fleet.backend.virtual:
                    clock.sleep_until(due_s)
                    self._reopen.wait(min(began_s + self.elapsed_s - time.monotonic(), cpi_s))

    def _follow_requests(self, fleet: Fleet) -> None:
        if self.transmitting and not (
            self._may_transmit and all(fleet.setups[tx].transmit == "tones" for tx in fleet.txs)
        ):
            for tx in fleet.txs:
                fleet.want(tx, transmit="off")
            fleet.flush()
            if lost := [tx for tx in fleet.txs if not fleet.silent(tx)]:
                raise HilError(f"{', '.join(lost)} did not confirm that it is silent; cut its power")
            self.transmitting = False
        gains_db = self._gains_db
        for name, gain_db in gains_db.items():
            fleet.want(name, rx_gain_db=gain_db)
        fleet.flush()
        if self._may_transmit and not self.transmitting:
            self.transmitting, self.doing = True, "trimming the crystals, and setting the gains"
            if not self.bench.radio.shared_clock:
                trim_by_pilots(self.bench, fleet)
            for tx in fleet.txs:
                fleet.want(tx, transmit="tones" if self._may_transmit else "off")
            set_gains(fleet, set(gains_db))
        self.doing = ""

    def _take_samples(self, fleet: Fleet, report: Report, samples: Complexes) -> None:
        view = ReceiverView(
            spectrum_dbfs(samples),
            np.array([peak_of(channel) for channel in samples]),
            decibels(np.vecdot(samples, samples).real / samples.shape[1]),
            fleet.statuses[report.rx].rx_gain_db or 0.0,
        )
        plan, rx = derived.tone_plan(self.bench), fleet.aps[report.rx]
        strongest = int(np.argmax([link.direct_snr_db or 0.0 for link in report.links]))
        # A receiver's switch is read on a fixed antenna's tone, and a transmitter's on the receiver's channel 0.
        switches: list[tuple[Ap, int, int]] = [(rx, 1, plan.bins[strongest][0])]
        switches += [(fleet.aps[tx], 0, bins[-1]) for tx, bins in zip(fleet.txs, plan.bins, strict=True)]
        for ap, channel, tone in switches:
            if ap.switch and self.transmitting:
                dwell = ap.switch.dwell_s * plan.sample_rate_hz
                view.slots_dbfs[ap.name] = slots_dbfs(
                    samples[channel], tone / plan.period, plan.window, dwell, ap.ports
                )
        self.receivers = self.receivers | {report.rx: view}
