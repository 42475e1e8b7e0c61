"""The downlink to users who have radios: channels from their soundings, and beams for the transmitter's node."""

import numpy as np

from hil.arrays import Complexes, Floats
from hil.bench import derived
from hil.bench.schema import Bench
from hil.bench.users import why_not_on_air
from hil.bus.messages import Listen, Numbers, Report, pack, unpack
from hil.controller.downlink.beams import Downlink
from hil.controller.nodes.fleet import Fleet
from hil.downlink.sinr import Beams, sinr
from hil.errors import HilError
from hil.model.geometry import paths_to

_SOUNDING_LIFE_S = 2.0
"""A late user's last sounding is used for this long, unless its radio or node has a fault. A judgement, which
trades outages under load against beams from an old channel."""
_SAME_SINR, _SAME_POWER = 0.025, 0.05
"""Beams whose SINR and sensing power are within these shares of the new ones' stay on the air: 0.1 and 0.2 dB.
Judgements, which trade that loss against interrupting the tones."""
_QUANTISATION = 2.0**-22 / 6
"""The noise of a 12-bit converter, in case thermal noise is weaker: step^2 / 12 in each of I and Q, with a step of
2^-11 of full scale."""


def open_downlink(bench: Bench, fleet: Fleet, weights: dict[str, Complexes]) -> "RadioDownlink":
    """Measure each user's noise at its final gain, with the transmitters silent for one capture."""
    for name in fleet.txs:
        fleet.want(name, transmit="off")
    fleet.flush()
    levels = {name: status.level for name, status in fleet.ask(fleet.users, Listen()).items() if status.level}
    if missing := [name for name in fleet.users if name not in levels]:
        raise HilError(f"start-up failed: {', '.join(missing)} did not measure its noise; check its radio and its host")
    for name in fleet.txs:
        idle = np.zeros((len(fleet.users), fleet.aps[name].channels), complex)
        fleet.want(name, transmit="tones", beams=b"" if why_not_on_air(bench, radios=True) else pack(idle))
    fleet.flush()
    noise = np.array([max(levels[name].power, _QUANTISATION) for name in fleet.users])
    return RadioDownlink(bench, SoundedChannel(bench, noise, weights))


class SoundedChannel:
    """The users' latest soundings. `noise` is each one's power over full scale, and `weights` undo the cables."""

    def __init__(self, bench: Bench, noise: Floats, weights: dict[str, Complexes]) -> None:
        self._bench, self._layout, self._noise, self._weights = bench, derived.layout(bench), noise, weights
        self._on_air = not why_not_on_air(bench, radios=True)
        self._txs = {ap.name: index for index, ap in enumerate(bench.ap) if ap.role == "tx"}
        self._users = [user.name for user in bench.user]
        self._channel = np.zeros((len(self._users), len(self._txs), self._layout.present.shape[1]), complex)
        self.feeds = np.zeros((*self._channel.shape[:2], max(ap.channels for ap in bench.ap)), complex)
        """(users, Tx APs, channels): a tone's amplitude over the noise's, from the channels that send packets."""
        self._measured = np.zeros(len(self._users))
        self._heard_s = np.full(len(self._users), -np.inf)
        self._shapes_m: list[list[Numbers | None]] = [[None] * len(self._txs) for _ in self._users]

    def take(self, soundings: list[Report], lost: set[str], began_s: float) -> None:
        """What came of the captures that were asked for at `began_s`. The `lost` users have a fault."""
        for report in soundings:
            user = self._users.index(report.rx)
            self._heard_s[user] = report.t_s
            for column, (link, index) in enumerate(zip(report.links, self._txs.values(), strict=True)):
                shape_m = self._shapes_m[user][column] = report.shapes_m[index]
                self._measured[user] = 0.0 if link.sinr_db is None else 10 ** (link.sinr_db / 10)
                self.feeds[user, column] = self._feed(index, unpack(link.static)) / np.sqrt(self._noise[user])
                if shape_m is not None:  # A moving array's last channel still tells how much it interferes.
                    row = self._channel[user, column, : len(shape_m)]
                    row[:] = self._channel_of(user, index, unpack(link.static), shape_m, row) if link.static else 0
        gone = np.isin(self._users, list(lost)) | (self._heard_s < began_s - _SOUNDING_LIFE_S)
        self._channel[gone] = self._measured[gone] = self.feeds[gone] = 0

    def sounded(self, column: int, shape_m: Numbers | None) -> bool:
        """Whether every user who hears this transmitter has sounded it in this shape."""
        hearing = np.flatnonzero(self._channel[:, column].any(axis=-1))
        return shape_m is not None and all(self._shapes_m[user][column] == shape_m for user in hearing)

    def channels(self, t_s: float) -> Complexes:
        return self._channel.copy()

    def measure(self, beams: Beams, t_s: float) -> Floats:
        """By each user's own radio if the beams are on the air. Otherwise an array of unknown shape gives no data."""
        if self._on_air:
            return self._measured.copy()
        known = np.array([[shape_m is not None for shape_m in row] for row in self._shapes_m])
        return sinr(self._channel, Beams(beams.data * known[..., None], beams.covariance))

    def _feed(self, index: int, field: Complexes) -> Complexes:
        """A switched array sends from its fixed antenna, which never moves. Probes give the phases for a beam from all
        of a wired array's elements. Without them it sends from the one that is heard best."""
        feed = np.zeros(self.feeds.shape[-1], complex)
        if len(field):
            best = 0 if self._bench.ap[index].switch else int(np.abs(field).argmax())
            used = slice(len(field)) if self._on_air else best
            feed[used] = field[used]
        return feed

    def _channel_of(self, user: int, index: int, field: Complexes, shape_m: Numbers, before: Complexes) -> Complexes:
        """A capture holds no phase between separate radios, and a wired array's cables are not known here.

        Each transmitter's common phase therefore carries on from its last sounding, and begins as the direct path's.
        A wired array that sends no probes takes each element's from the direct path.
        """
        ap, layout = self._bench.ap[index], self._layout
        channel = field[-ap.elements :] * np.sqrt(ap.channels / self._noise[user])
        position_m = self._bench.user[user].position_m
        place_m = np.array([[*position_m[:2], derived.height_m(self._bench, position_m)]])
        shapes_m = layout.flat().copy()
        shapes_m[index, : ap.elements] = shape_m
        direct = paths_to(layout, shapes_m, np.array([index]), place_m)[0, : ap.elements]
        if ap.switch:
            channel = channel * self._weights.get(ap.name, 1.0)
        elif not self._on_air:
            return np.abs(channel) * np.exp(1j * np.angle(direct))
        return channel * np.exp(1j * np.angle(np.vdot(channel, before if before.any() else direct)))


class RadioDownlink(Downlink):
    def __init__(self, bench: Bench, channel: SoundedChannel) -> None:
        super().__init__(bench, channel, aim=False, radios=True)
        self.channel = channel

    def _adopt(self, beams: Beams, channel: Complexes) -> Beams:
        """Loading a cyclic buffer interrupts the tones, so beams that are as good as the new ones stay on the air."""
        if not self._on_air or (old := self._beams) is None:
            return beams
        had, has = sinr(channel, old), sinr(channel, beams)
        same = np.allclose(had, has, _SAME_SINR, 1e-3) and np.array_equal(had >= self._demand, has >= self._demand)
        return old if same and np.allclose(old.sensing_power, beams.sensing_power, _SAME_POWER) else beams

    def _changes(self, beams: Beams, column: int, count: int) -> dict[str, bytes]:
        return super()._changes(beams, column, count) | {"beams": pack(beams.data[:, column, :count] * np.sqrt(count))}

    def _ratio(self, beams: Beams, t_s: float) -> Floats:
        return self.channel.measure(beams, t_s)
