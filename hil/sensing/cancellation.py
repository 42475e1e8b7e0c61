"""Several echoes on one link: what each adds to the snapshots, so that it can be taken out of the others' way.

Echo k adds a_k w_k(t) to the streams, with a_k its *signature* across them. A point's waveform w_k is one tone. A
person's limbs come from the same bearings at other Dopplers, so w_k is that tone plus a remainder, and cancelling a
person cancels the limbs too. K counts echoes, S streams and L times.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hil.arrays import Complexes, Floats
from hil.sensing.clutter import PhaseNoise
from hil.sensing.estimator import EchoFit, energy
from hil.sensing.snapshots import Snapshots

_LIMBS = 0.15
"""The remainder's energy over the tone's; fitted on crowds. A walker's is nearer 0.5, but assuming so much cancels a
neighbour along with the limbs."""
_RIDGE = 1e-3
"""Keeps two tones finite if they have the same bearings and Doppler. It leaves a millionth of an echo uncancelled."""
_LIMBS_OVERLAP = 0.2
"""A judgement: through their limbs, two people overlap in Doppler by about this much however fast their trunks move."""
_MOST_RATIO = 30.0
"""A judgement. An echo that is found beside one far stronger than this must lie well apart from it."""


@dataclass(frozen=True, eq=False)
class Echoes:
    signatures: Complexes
    """(K, S)"""
    visible: Complexes
    """The same without their part along the phase noise, which the snapshots have lost."""
    beams: Complexes
    """(K, L): the streams along each of those."""
    tones: Complexes
    """(K, L)"""
    limbs: Complexes
    """(K, L): the remainders."""


def separate(snapshots: Snapshots, fits: Sequence[EchoFit]) -> Echoes:
    """With A the signatures and Y the streams, the tones' amplitudes are the least-squares fit of them all.

    The remainders are the Wiener estimate (A^H A + diag(noise / power))^-1 A^H (Y - A tones), in which the noise is all
    that lies outside the signatures.
    """
    moving = snapshots.moving.reshape(-1, snapshots.moving.shape[-1])
    visible = signatures = np.array([fit.signature for fit in fits])
    if snapshots.phase_noise is not None:
        direction = snapshots.phase_noise.direction
        visible = signatures - (signatures @ direction.conj())[:, None] * direction
    templates, unit = _templates(fits), np.eye(len(fits))
    gram, beams = visible.conj() @ visible.T, visible.conj() @ moving
    amplitudes = _solve(gram * (templates.conj() @ templates.T) + _RIDGE * unit, np.vecdot(templates, beams))
    tones, total = amplitudes[:, None] * templates, energy(moving)
    outside = max(total - np.vdot(beams, _solve(gram + _RIDGE * unit, beams)).real, _RIDGE * total)
    ridge = outside / max(snapshots.streams - len(fits), 1) / (_LIMBS * np.abs(amplitudes) ** 2 + 1e-60)
    limbs = _solve(gram + (ridge + _RIDGE) * unit, beams - gram @ tones)
    return Echoes(signatures, visible, beams, tones, limbs)


def _solve(matrix: Complexes, values: Complexes) -> Complexes:
    """`np.linalg.solve`, which takes many times longer than a division when there is only one echo."""
    return values / matrix[0, 0] if len(matrix) == 1 else np.linalg.solve(matrix, values)


def without(snapshots: Snapshots, echoes: Echoes, waveforms: Complexes) -> Snapshots:
    """The snapshots less the echoes with these (K, L) waveforms. Their Doppler map stays as it was."""
    moving = snapshots.moving - (echoes.visible.T @ waveforms).reshape(snapshots.moving.shape)
    if (phase_noise := snapshots.phase_noise) is not None:
        along = (echoes.signatures @ phase_noise.direction.conj()) @ waveforms
        phase_noise = PhaseNoise(phase_noise.direction, phase_noise.in_phase - along.real)
    return replace(snapshots, moving=moving, phase_noise=phase_noise)


def map_without(snapshots: Snapshots, echoes: Echoes, waveforms: Complexes) -> Floats:
    """Their Doppler map. For each filter's outputs y and w, |y - A w|^2 = |y|^2 - Re w^H (2 A^H y - A^H A w)."""
    change = 2 * echoes.beams - echoes.visible.conj() @ echoes.visible.T @ waveforms
    filtered, changed = snapshots.bank.matched(np.array([waveforms, change]))
    return snapshots.doppler_map - (filtered.conj() * changed).real.sum(axis=0) / snapshots.bank.energies


def interference(fits: Sequence[EchoFit]) -> Floats:
    """(K,): for each echo, the others' amplitudes over its own, times their overlaps in bearing and in Doppler."""
    signatures, templates = np.array([fit.signature for fit in fits]), _templates(fits)
    in_bearing, in_doppler = (np.abs(each.conj() @ each.T) ** 2 for each in (signatures, templates))
    energies = np.array([fit.energy for fit in fits]) + 1e-60
    ratios = np.minimum(energies / energies[:, None], _MOST_RATIO) * (1 - np.eye(len(fits)))
    return (np.sqrt(ratios) * in_bearing * (in_doppler + _LIMBS_OVERLAP)).sum(axis=1)


def _templates(fits: Sequence[EchoFit]) -> Complexes:
    """(K, L), of unit energy."""
    templates = np.array([fit.doppler.template for fit in fits])
    return templates / np.sqrt(np.vecdot(templates, templates).real + 1e-12)[:, None]
