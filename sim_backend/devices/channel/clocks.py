"""What a receiver's clock recovery does to one link's streams."""

import numpy as np

from hil.arrays import Complexes, Floats, Ints
from sim_backend.world.streams import LinkStreams

_FADED_REFERENCE = 0.25
"""A receiver keeps its reference stream until that has less than this share of the strongest stream's power."""


class LinkClock:
    """The phases of one link through one stretch of its channel.

    `timing` is the column that shares its element with the timing tone, if the transmitter sends one in its last
    column. `linewidth_hz` is that of each of the two oscillators.
    """

    def __init__(self, timing: int | None, period_s: float, linewidth_hz: float, rng: np.random.Generator) -> None:
        self._timing, self._linewidth_hz, self._rng = timing, linewidth_hz, rng
        self._late_s = rng.uniform(0, period_s)
        """How far into its cyclic waveform the transmitter was when the stretch began."""
        self._turns: Complexes | None = None
        self._reference: int | None = None
        self._last: tuple[Complexes, Complexes, float] | None = None
        """The last sample of the streams before and after clock recovery, and its common phase."""

    @property
    def begun(self) -> bool:
        return self._turns is not None

    def reference(self, power: Floats, fixed: Ints) -> int:
        """The stream that serves as the clock: the strongest of the `fixed` ones, which pass through no switch."""
        strongest = int(fixed[power[fixed].argmax()])
        faded = self._reference is None or power[self._reference] < _FADED_REFERENCE * power[strongest]
        return strongest if faded or self._reference is None else self._reference

    def turn_tones(self, streams: Complexes, link: LinkStreams) -> None:
        """Turn the (N, L) streams in place by exp(2 pi j f t), for each one's tone f and one delay t for the stretch.

        Without a timing tone, t is the unknown time at which the receiver began to listen. With one, the receiver
        chooses t so that both tones of one element have the same phase, which takes out that element's own delay too.
        """
        if self._turns is None:
            columns, late_s = link.pairs[:, 1], self._late_s
            if self._timing is not None:
                apart_rad = np.angle(np.vdot(streams[columns == self._timing], streams[columns == columns[-1]]))
                late_s = -apart_rad / (2 * np.pi * (link.column_hz[-1] - link.column_hz[self._timing]))
            self._turns = np.exp(2j * np.pi * late_s * link.column_hz[columns, None]).astype(np.complex64)
        streams *= self._turns

    def recover(self, streams: Complexes, reference: int, offset_hz: Floats, step_s: float) -> Floats:
        """Take the phase of one stream out of all the (N, L) streams, in place, and give the phase that is lost, (L,).

        That phase is the reference stream's own, plus the integral of the carrier frequency offset `offset_hz` (L,),
        plus the two oscillators' random walk, whose variance grows by 4 pi linewidth rad^2 a second.
        """
        own, raw = streams[reference].copy(), streams[:, -1].copy()
        before, turn, phase_rad = own[0], 1.0, 0.0
        if self._last:
            last_raw, last_recovered, phase_rad = self._last
            before = last_raw[reference]
            turn = np.sign(last_recovered[reference])  # A new reference keeps the phase that it had.
        streams *= turn * np.sign(own).conj()
        steps_rad = np.angle(own * np.concatenate([[before], own[:-1]]).conj()) + 2 * np.pi * step_s * offset_hz
        steps_rad += np.sqrt(4 * np.pi * self._linewidth_hz * step_s) * self._rng.normal(size=len(own))
        phases_rad = phase_rad + steps_rad.cumsum()
        self._reference, self._last = reference, (raw, streams[:, -1].copy(), float(phases_rad[-1]))
        return phases_rad
