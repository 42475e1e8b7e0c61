"""A transmitter whose node believes that it sends, and which no receiver hears, is set up again.

That happens when another program opens its radio, or when a radio restarts without losing its link.
"""

import math
from collections import defaultdict
from dataclasses import dataclass

from hil.bus.messages import DeviceHealth, Link, Report
from hil.controller.nodes.fleet import Fleet
from hil.controller.references import References

_FALLEN_DB = 25.0
"""A link that has fallen this far is silent. A body's shadow takes 20 dB at most, and what other transmitters leak into
a silent one's filters lies further down."""
_NOISE_SNR_DB = 20.0
"""A link whose SNR is below this holds nothing but noise, whose strongest bin is about 11 dB up."""
_SILENT_EPOCHS = 3
"""A transmitter must be silent in so many epochs, with none between them in which it was heard."""
_FIRST_RETRY_S, _LONGEST_RETRY_S = 4.0, 64.0
"""The wait before it is set up once more doubles between these. Each try leaves a gap in every link's channel."""


@dataclass
class _Silence:
    """One transmitter's, since it was last heard."""

    epochs: int = 0
    retry_s: float = -math.inf
    wait_s: float = _FIRST_RETRY_S


class SilenceWatch:
    """Judges the transmitters by the receivers' reports, and has the node of a silent one connect its radio again."""

    def __init__(self) -> None:
        self._silences: dict[str, _Silence] = defaultdict(_Silence)
        self._restored: dict[str, None] = {}
        self._best_snr_db: dict[tuple[str, str], float] = defaultdict(float)
        self.silent_links: set[tuple[str, str]] = set()
        """The (Tx, Rx) links that held none of their transmitter's signal in the latest window."""

    def add(self, fleet: Fleet, references: References, reports: list[Report]) -> None:
        """Take the reports of one epoch's window. The caller flushes the fleet's commands."""
        now_s = fleet.backend.clock.now()
        is_silent = {
            pair: self._is_silent(pair, link, references.levels_db.get(pair))
            for report in reports
            for link in report.links
            if link.direct_snr_db is not None and (pair := (link.tx, report.rx)) not in references.prior.unusable_links
        }
        self.silent_links = {pair for pair, silent in is_silent.items() if silent}
        for tx in fleet.txs:
            if fleet.behind(tx):
                continue
            if fleet.setups[tx].transmit != "tones" or fleet.faults(tx) or not fleet.statuses[tx].transmitting:
                self._silences.pop(tx, None)
                continue
            verdicts = [silent for pair, silent in is_silent.items() if pair[0] == tx]
            if not all(verdicts):
                if self._silences.pop(tx, _Silence()).epochs >= _SILENT_EPOCHS:
                    self._restored[tx] = None
            elif verdicts:
                silence = self._silences[tx]
                silence.epochs += 1
                if silence.epochs >= _SILENT_EPOCHS and now_s >= silence.retry_s:
                    fleet.want(tx, restarts=fleet.setups[tx].restarts + 1)
                    silence.retry_s, silence.wait_s = now_s + silence.wait_s, min(2 * silence.wait_s, _LONGEST_RETRY_S)

    def _is_silent(self, pair: tuple[str, str], link: Link, usual_dbfs: float | None) -> bool:
        """Whether a measured link holds none of its transmitter's signal. `usual_dbfs` is its level at start-up.

        The level decides where there is one, since a silent link may lock onto another transmitter's spur at a high
        SNR.
        """
        snr_db = link.direct_snr_db or 0.0
        self._best_snr_db[pair] = max(self._best_snr_db[pair], snr_db)
        if link.static_dbfs is not None and usual_dbfs is not None:
            return snr_db < _NOISE_SNR_DB or link.static_dbfs < usual_dbfs - _FALLEN_DB
        return snr_db < max(_NOISE_SNR_DB, self._best_snr_db[pair] - _FALLEN_DB)

    def health(self) -> list[DeviceHealth]:
        """A fault for each transmitter that is silent now, and a warning for each one that has been."""
        silent = [tx for tx, silence in self._silences.items() if silence.epochs >= _SILENT_EPOCHS]
        lost = "has gone silent: no receiver hears it, so it is set up again; if this lasts, check its antennas"
        back = "went silent, and has been restored; check that no other program opens its radio"
        return [DeviceHealth(tx, "fault", f"{tx} {lost}") for tx in silent] + [
            DeviceHealth(tx, "warning", f"{tx} {back}") for tx in self._restored if tx not in silent
        ]
