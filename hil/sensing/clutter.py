"""Clutter cancellation: taking the static paths, and the phase noise that rides on them, out of each link's streams."""

from dataclasses import dataclass

import numpy as np

from hil.arrays import Complexes, Floats

_REGULARISATION = 1.01
"""Near zero Doppler, half of an echo's amplitude along the static paths cannot be seen. A judgement: 1% on the diagonal
holds that half at zero, and costs 1% of that one component elsewhere."""


@dataclass(frozen=True, eq=False)
class PhaseNoise:
    """With free clocks, what cancelling the phase noise has taken out of one link's S streams."""

    direction: Complexes
    """(S,): the static paths' unit vector, along which phase noise lies."""
    in_phase: Floats
    """(L,): the real part of the streams along it. The imaginary part is lost under the phase noise."""


def cancel_static(streams: Complexes) -> tuple[Complexes, Complexes]:
    """The mean of each (..., L) stream, and the stream without it. The mean holds a little of a slow echo."""
    static = streams.sum(axis=-1) / streams.shape[-1]
    return static, streams - static[..., None]


def cancel_phase_noise(
    static: Complexes, moving: Complexes, common_phase_rad: Floats
) -> tuple[Complexes, Complexes, PhaseNoise | None]:
    """One link's (S,) static paths and (S, L) moving part again, without the phase noise of free clocks.

    Phase noise turns all the streams alike, so it lies along the static paths, where an echo from another direction
    mostly does not. The result has no part along that direction. `common_phase_rad`, (L,), is what clock recovery has
    taken out already.
    """
    streams = static[:, None] + moving
    static, moving = cancel_static(streams * np.exp(-1j * np.angle(static.conj() @ streams)))
    size = np.linalg.norm(static)
    direction = static / (size + 1e-30)
    in_phase = (direction.conj() @ moving).real
    if np.count_nonzero(static) != 1:
        return static, moving - np.outer(direction, in_phase), PhaseNoise(direction, in_phase)
    # With one stream, only this tells them apart: an echo swings amplitude and phase equally, and noise only phase.
    amplitude, phase = np.fft.rfft(in_phase), np.fft.rfft(common_phase_rad * size)
    phase *= np.minimum(1, np.abs(amplitude) / (np.abs(phase) + 1e-30))
    return static, np.outer(direction, in_phase + 1j * np.fft.irfft(phase, len(in_phase))), None


def echo_amplitudes(moving: Complexes, phase_noise: PhaseNoise | None, template: Complexes) -> Complexes:
    """Each stream's least-squares amplitude of a template g, (S,): g^H y / g^H g.

    Along the phase noise only the real part r = Re(a g) is known. There 2 g^H r / g^H g = a + m conj(a), with
    m = sum(conj(g)^2) / g^H g, which is solved for a. Towards zero Doppler, |m| nears 1.
    """
    dual = template.conj() / (np.vdot(template, template).real + 1e-12)
    if phase_noise is None:
        return moving @ dual
    seen, m = 2 * (phase_noise.in_phase @ dual), template.conj() @ dual
    along = (_REGULARISATION * seen - m * seen.conjugate()) / (_REGULARISATION**2 - abs(m) ** 2)
    return moving @ dual + along * phase_noise.direction


def restore_echoes(moving: Complexes, phase_noise: PhaseNoise | None) -> Complexes:
    """The (S, L) streams with an estimate of the part that cancelling the phase noise took out of the echoes.

    Along the static paths only the real part r of the echoes is known, whose spectrum R has each echo at +f and at -f.
    The other directions, whose power is P, show which sign is meant, so the estimate is 2 R(f) P(f) / (P(f) + P(-f)).
    """
    if phase_noise is None:
        return moving
    length = moving.shape[-1]
    power = (np.abs(np.fft.fft(moving, 2 * length)) ** 2).sum(axis=0) + 1e-300
    share = power / (power + np.roll(power[::-1], 1))
    along = np.fft.ifft(2 * share * np.fft.fft(phase_noise.in_phase, 2 * length))[:length]
    return moving + np.outer(phase_noise.direction, along)


def beamform(moving: Complexes, phase_noise: PhaseNoise | None, weights: Complexes) -> Complexes:
    """The streams summed with (S,) weights into one series, (L,), that has the noise power of one stream."""
    if phase_noise is not None:
        weights = weights - phase_noise.direction * np.vdot(phase_noise.direction, weights)
    return weights.conj() @ moving / (np.vdot(weights, weights).real + 1e-60) ** 0.5
