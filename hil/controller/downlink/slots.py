"""Data slots: between sensing captures the transmitters swap their tones for packets, and the users decode them.

Each step waits for the last to be confirmed, so no two radios have to agree on the time.
"""

import time
from collections import defaultdict, deque
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from hil.arrays import Complexes, Floats
from hil.bench.schema import Bench
from hil.bench.users import band_snr, data_amplitude, slot_frames, slot_s
from hil.bus.messages import Burst, Delivery, Reception, Sense, Service, Slot, Status, pack
from hil.controller.downlink.radios import SoundedChannel
from hil.controller.downlink.transfer import Transfer
from hil.controller.nodes.fleet import Fleet
from hil.downlink.link.adaptation import Adaptation
from hil.downlink.link.coding import SCHEMES
from hil.downlink.link.frames import DATA_SYMBOLS
from hil.downlink.link.packets import PAYLOAD_BYTES, SEQUENCES

_UNHEARD_DB = -90.0
"""The SINR of a user that found no frame, as in a computed Service."""
_FIRST_WAIT_S, _LEAST_WAIT_S, _REMEMBERED = 2.0, 0.3, 8
"""A step of a slot may take twice as long as it has lately, and `_LEAST_WAIT_S` more. Judgements, which trade packets
lost on a busy host against the time that a radio which hangs can take from sensing."""


@dataclass(frozen=True)
class _Grant:
    tx: str
    snr_db: float
    burst: Burst


class DataSlots:
    """`transfers` holds the files to send, by user. When a user has none left, it gets pseudorandom payloads."""

    def __init__(self, bench: Bench, fleet: Fleet, channel: SoundedChannel, transfers: Mapping[str, Transfer]) -> None:
        self._bench, self._fleet, self._channel = bench, fleet, channel
        self._frames = slot_frames(bench)
        self._transfers = [transfers.get(name) or Transfer() for name in fleet.users]
        self._sequences = [transfer.packets for transfer in self._transfers]
        self._adaptations = [Adaptation() for _ in fleet.users]
        self._sinr_db = np.full(len(fleet.users), _UNHEARD_DB)
        self._took_s = defaultdict[str, deque[float]](lambda: deque(maxlen=_REMEMBERED))

    def run(self, epoch: int, since_s: float) -> list[Delivery]:
        """One slot, on the latest soundings. Each user's result stands for the time from `since_s`."""
        fleet, clock, grants = self._fleet, self._fleet.backend.clock, self._grant()
        receptions: dict[str, Reception] = {}
        if grants:
            # A transmitter with nobody to serve gets an empty slot, since its tones would jam the others' packets.
            for tx in fleet.txs:
                bursts = tuple(grant.burst for grant in grants.values() if grant.tx == tx)
                fleet.want(tx, slot=Slot(len(fleet.users), self._frames, bursts))
            loaded = {tx for tx, status in self._ask("load", fleet.txs).items() if status.transmitting}
            grants = {name: grant for name, grant in grants.items() if grant.tx in loaded}
            for name, status in self._ask("receive", list(grants), Sense(epoch, (), frames=self._frames)).items():
                if (report := status.report) and report.reception:
                    receptions[name] = report.reception
                    clock.sleep_until((report.t_s + report.duration_s / 2) * fleet.backend.virtual)
            for tx in fleet.txs:
                fleet.want(tx, slot=None)
            self._ask("restore", fleet.txs)
        span = since_s, clock.now() - since_s
        return [self._account(name, grants.get(name), receptions.get(name), *span) for name in fleet.users]

    def measured(self, ideal: Service) -> Service:
        """The last slot's SINR in place of a computed one. The throughput is Shannon's, on the data's symbols."""
        symbols = self._frames * DATA_SYMBOLS / (self._bench.radio.sample_rate_hz * ideal.duration_s)
        return replace(
            ideal,
            sinr_db=tuple(self._sinr_db.tolist()),
            served=tuple((self._sinr_db >= [user.sinr_db for user in self._bench.user]).tolist()),
            throughput_bps_per_hz=symbols * float(np.log2(1 + 10 ** (self._sinr_db / 10)).sum()),
            source="measured",
            ideal_sinr_db=ideal.sinr_db,
            ideal_throughput_bps_per_hz=ideal.throughput_bps_per_hz,
        )

    def _grant(self) -> dict[str, _Grant]:
        """Each user goes to the transmitter that it hears best, whose users share its power equally."""
        fleet, bench = self._fleet, self._bench
        usable = np.array([not (fleet.behind(tx) or fleet.statuses[tx].radio_fault) for tx in fleet.txs])
        tone_snr: Floats = np.sum(np.abs(self._channel.feeds) ** 2, axis=-1) * usable
        best = np.where(tone_snr.any(axis=1), tone_snr.argmax(axis=1), -1)
        grants = {}
        for user, (name, column) in enumerate(zip(fleet.users, best.tolist(), strict=True)):
            if column < 0 or fleet.behind(name):
                continue
            tx = fleet.aps[fleet.txs[column]]
            amplitude = data_amplitude(tx) / np.sqrt(np.count_nonzero(best == column))
            snr_db = float(10 * np.log10(band_snr(bench, tone_snr[user, column], amplitude)))
            if (scheme := self._adaptations[user].choose(snr_db)) is not None:
                feed: Complexes = self._channel.feeds[user, column, : tx.channels]
                chunks = self._transfers[user].next_chunks(self._frames * SCHEMES[scheme].packets)
                weights = pack(amplitude * feed.conj() / np.linalg.norm(feed))
                grants[name] = _Grant(tx.name, snr_db, Burst(user, scheme, weights, self._sequences[user], chunks))
        return grants

    def _ask(self, step: str, names: list[str], task: Sense | None = None) -> dict[str, Status]:
        took_s, began_s = self._took_s[step], time.monotonic()
        usual_s = max(took_s, default=_FIRST_WAIT_S + 2 * slot_s(self._bench))
        answers = self._fleet.ask(names, task, timeout_s=2 * usual_s + _LEAST_WAIT_S)
        took_s.append(time.monotonic() - began_s)
        return answers

    def _account(
        self, name: str, grant: _Grant | None, reception: Reception | None, t_s: float, duration_s: float
    ) -> Delivery:
        """Only a packet of this slot counts, and only once. A user that does not answer in time has lost them all."""
        user, heard = self._fleet.users.index(name), reception or Reception()
        self._sinr_db[user] = _UNHEARD_DB if heard.sinr_db is None else heard.sinr_db
        if grant is None:
            return Delivery(t_s=t_s, duration_s=duration_s, user=name)
        if reception:
            self._adaptations[user].learn(grant.snr_db, heard.sinr_db)
        burst, scheme = grant.burst, SCHEMES[grant.burst.scheme]
        sent = self._frames * scheme.packets
        self._sequences[user] += sent - len(burst.chunks)
        fillers = len({n % SEQUENCES for n in range(burst.first, self._sequences[user])} & set(heard.sequences))
        chunks = {chunk.sequence for chunk in burst.chunks} & {chunk.sequence for chunk in heard.chunks}
        new_bytes = fillers * PAYLOAD_BYTES + self._transfers[user].take(heard.chunks)
        return Delivery(
            t_s=t_s,
            duration_s=duration_s,
            user=name,
            tx=grant.tx,
            scheme=scheme.name,
            sent=sent,
            lost=sent - fillers - len(chunks),
            new_bytes=new_bytes,
            goodput_bps=8 * new_bytes / duration_s,
            sinr_db=heard.sinr_db,
            evm=heard.evm,
            symbols=heard.symbols,
        )
