"""Which detections belong to which track, and by which path, by loopy belief propagation.

Each measurement is judged against what the prediction and all the other measurements say of it, which is called its
*cavity*. That matters for Doppler, which a prediction hardly knows and two other links fix. The judgement gives it a
weight, the update takes the weighted measurements, and the next round judges them again (Minka, 2001; Meyer and others,
2017). Every track does this under each motion model, so that a sharp turn has a choice of detections of its own.

N counts tracks, n = 5 N their states, D the detections, K the kinds of measurement and P the paths.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hil.arrays import Floats, Ints
from hil.twin.belief import Beliefs, Information, times
from hil.twin.detectability import Sources, likelihood
from hil.twin.epoch import Epoch
from hil.twin.glint import PERSON_RADIUS_M
from hil.twin.measurement import BIAS, COLUMNS, COUPLING, KINDS, PULL, Linearised, linearise
from hil.twin.model_error import ModelError
from hil.twin.motion import MODELS, PULLS, RADIUS
from hil.twin.scan import Detections, Scan
from hil.twin.setting import Setting
from hil.twin.track import Fit
from hil.twin.update import Posterior, Prior, Sites, solve, updated

_ROUNDS = 3
"""The number of rounds. The first judges by the prediction alone."""
_LINEAR_SHARE = 0.02
"""The model is taken as linear over this share of the area's size, and over ten times this share of the top speed."""
_LEAST_NOISE = 1e-8
"""The least noise of a measurement, over its predicted variance. It keeps the cavities within double precision."""
_LEAST_WIDTH = 1e-4
"""The least variance by which a measurement is judged, over its predicted variance. Very exact measurements would
otherwise be judged by the error of the linearisation."""


class Tracked(NamedTuple):
    """What association needs to know of N tracks."""

    beliefs: Beliefs
    biases: Information
    detectable: Floats
    """(N, 5, C): each look's probability of detection under each motion model."""
    person: Floats
    """(N,): the probability that each target is a person."""
    beside: Floats
    """(N, N): the probability that the second track exists if the first does, with 0 on the diagonal."""


@dataclass(frozen=True, eq=False)
class Association:
    beliefs: Beliefs
    """The tracks after the update."""
    sources: Sources
    """Each track alone, (N, ...), under its new probabilities of the motion models."""
    correction: Floats
    """(N,): what must be added to the log-likelihood of a set of `sources` for each track in it. The cavities count
    each measurement's agreement with the others more than once, and the motion models do not mix look by look."""
    evidence: Floats
    """(N,): the log-likelihood ratio of the scan with the track, against that without it."""
    owned: Floats
    """(N, D): the probability that each detection is the track's."""
    kinds: list[int]
    direct: Floats
    """(N, D, K): the probability that each measurement is the track's direct echo, and is no outlier."""
    sigmas: Floats
    """(N, D, K): each measurement's distance from its cavity on the direct path, in standard deviations."""
    per_model_error: Floats
    """(N, D, K): how fast the variance of that distance grows with the kind's model error, over that variance."""
    detections: Detections

    @property
    def fits(self) -> list[Fit]:
        return [
            Fit(self.detections, self.kinds, *each) for each in zip(self.owned, self.direct, self.sigmas, strict=True)
        ]


class _Cavities(NamedTuple):
    residual: Floats
    """(n, D, K, P): each measurement less what the prediction and all the others say of it."""
    spread: Floats
    """(n, D, K, P): the variance of what they say."""
    overcounted: Floats
    """(n,): the log-likelihood of all the sites together, less the sum of each one's in its cavity."""


def associate(
    setting: Setting,
    errors: ModelError,
    epoch: Epoch,
    tracked: Tracked,
    background: Sources | None = None,
) -> Association:
    """Update tracks that have been predicted to the epoch's time.

    `background`, (N, ...), holds for each track the further targets that exist beside it and are not updated here.
    """
    beliefs, scan, clutter, parameters = tracked.beliefs, epoch.scan, epoch.clutter, setting.parameters
    found = scan.detections
    count, size, kinds = len(beliefs), beliefs.mean.shape[-1], np.flatnonzero(found.has.any(axis=0)).tolist()
    prior, columns = Prior.of(beliefs, tracked.biases), _columns(setting, errors, scan, kinds, size)
    # An echo with no sign of limbs is taken to be no larger than its estimate says.
    unknown_m2 = (beliefs.covariance[..., RADIUS, RADIUS] * np.minimum(2 * tracked.person, 1)[:, None]).ravel()
    body = (prior.mean[:, RADIUS] ** 2 + unknown_m2) / PERSON_RADIUS_M**2
    posterior, sites, models, predicted = solve(prior, columns, None), None, beliefs.models, None
    about: Floats | None = None
    for _ in range(_ROUNDS if len(found) else 1):
        if about is None or _has_moved(setting, posterior.shift - about, models):
            about, states = posterior.shift, prior.mean + posterior.shift
            model = linearise(setting, errors, found, kinds, states[:, :size], body, epoch.t_s)
            # This is the innovation from the prior's mean, by the model as it is linearised here.
            known = about[:, columns]
            known[..., PULL:] = -prior.mean[:, columns[..., PULL:]]
            from_prior = model.innovation + times(model.jacobian, known)
        innovation = from_prior - times(model.jacobian, posterior.shift[:, columns])
        cavity = _cavities(model.jacobian, innovation, posterior, columns, sites)
        predicted = cavity.spread if predicted is None else predicted
        width = model.noise + cavity.spread + _LEAST_WIDTH * predicted
        by_path, inlier = _densities(setting, model, cavity.residual**2 / width, width)
        density = by_path.sum(axis=-1)

        alone = Sources.of(scan, tracked.detectable, density.reshape(count, MODELS, -1))
        others = _mixed(scan, models, tracked.detectable, alone).weighted(tracked.beside)
        others = others.joined(background) if background else others
        together = alone.joined(Sources(*(each[:, None] for each in others)))
        log_models, owned = likelihood(parameters, scan, clutter, together)
        owned *= alone.density / (together.density + 1e-300)
        log_models += np.log(beliefs.models) + cavity.overcounted.reshape(count, MODELS)
        total = np.logaddexp.reduce(log_models, axis=1)
        models = np.exp(log_models - total[:, None])

        probability = (owned.reshape(density.shape) / density)[..., None, None] * by_path[:, :, None] * inlier
        noise = model.noise + _LEAST_NOISE * predicted
        sites = _sites(model.jacobian, from_prior, noise, cavity, probability)
        posterior = solve(prior, columns, sites)

    sources = _mixed(scan, models, tracked.detectable, alone)
    with_and_without = Sources(*map(np.array, zip(sources.joined(others), others, strict=True)))
    log_with, log_without = likelihood(parameters, scan, clutter, with_and_without)[0]
    likeliest = MODELS * np.arange(count) + models.argmax(axis=1)
    return Association(
        updated(beliefs, prior, posterior, models),
        sources,
        total - log_with,
        total - log_without,
        times(owned.mT, models),
        kinds,
        probability[likeliest, ..., 0],
        cavity.residual[likeliest, ..., 0] / np.sqrt(width[likeliest, ..., 0]),
        model.per_model_error / width[likeliest, ..., 0],
        found,
    )


def _has_moved(setting: Setting, shift: Floats, models: Floats) -> bool:
    """Whether any likely state has shifted so far, (n, E + B), that the measurements must be linearised again."""
    moved = (
        np.hypot(shift[:, 0], shift[:, 1]) / setting.area_size_m
        + np.hypot(shift[:, 2], shift[:, 3]) / setting.max_speed_mps / 10
    )
    return bool((moved * (models.ravel() > 0.1)).max() > _LINEAR_SHARE)


def _columns(setting: Setting, errors: ModelError, scan: Scan, kinds: list[int], size: int) -> Ints:
    """(D, K, COLUMNS): where each column of a measurement's Jacobian lies in a state that is followed by the biases."""
    link, ends = scan.detections.link[:, None], np.array([KINDS[kind].end for kind in kinds], int)
    columns = np.tile(np.arange(COLUMNS), (len(link), len(kinds), 1))
    columns[..., PULL], columns[..., BIAS] = (
        PULLS + setting.layout.links[link, ends],
        size + errors.bias_slot[link, ends],
    )
    columns[..., COUPLING] = size + errors.coupling_slot[setting.layout.links[link, ends]]
    return columns


def _mixed(scan: Scan, models: Floats, detectable: Floats, alone: Sources) -> Sources:
    """Each track as one source, from its five motion models and their (N, 5) probabilities."""
    probability = times(detectable.mT, models)
    return Sources(probability, np.log1p(-probability), times(alone.density.mT, models))


def _cavities(
    jacobian: Floats, residual: Floats, posterior: Posterior, columns: Ints, sites: Sites | None
) -> _Cavities:
    """Take each measurement's own site out of the posterior, whose covariance is C.

    A site (h, w) with the residual r has v = h C h^T. Without it, the prediction of a path with the Jacobian g moves by
    -c k r, and its variance grows by c^2 k, where c = g C h^T and k = w / (1 - w v).
    """
    covariance = posterior.covariance[:, columns[..., None], columns[..., None, :]]
    projected = jacobian @ covariance
    spread = np.maximum(np.vecdot(projected, jacobian), 0)
    if sites is None:
        return _Cavities(residual, spread, np.zeros(len(residual)))
    left = np.maximum(1 - sites.weight * np.vecdot(times(covariance, sites.jacobian), sites.jacobian), 1e-12)
    own = sites.innovation - np.vecdot(sites.jacobian, posterior.shift[:, columns])
    shared, gain = times(projected, sites.jacobian), sites.weight / left
    in_cavities = (np.log(left) - gain * own**2).sum(axis=(1, 2)) / 2
    return _Cavities(
        residual + shared * (gain * own)[..., None],
        spread + shared**2 * gain[..., None],
        posterior.log_likelihood - in_cavities,
    )


def _densities(setting: Setting, model: Linearised, nis: Floats, width: Floats) -> tuple[Floats, Floats]:
    """Each path's share of a detection's density over a uniform one, (n, D, P), and the probability that each of its
    measurements is no outlier, (n, D, K, P).

    A measurement has Student's t distribution with four degrees of freedom, unless it is an outlier. One that lies
    beyond the gate is always an outlier.
    """
    outliers, tail = setting.parameters.outlier_share, 1 / (1 + nis / 4)
    fits = (1 - outliers) * 3 / 8 * model.span * tail**2 * np.sqrt(tail / width)
    ratio = np.where(model.is_known, fits + outliers, 1.0)
    inlier = np.where(model.is_known & (nis < setting.gate_sigmas**2), fits / ratio, 0.0)
    return model.share * ratio.prod(axis=2), inlier


def _sites(jacobian: Floats, innovation: Floats, noise: Floats, cavity: _Cavities, probability: Floats) -> Sites:
    """One site for each measurement, from its (n, D, K, P) paths and their probabilities.

    The paths are averaged by their precisions, and what they disagree by adds to the variance. The noise R is divided
    by Student's weight 5 / (4 + E[error^2] / R), capped at 1. A measurement that is the target's only with the
    probability p then has the variance (R + (1 - p) (V + r^2)) / p, where V and r are its cavity's variance and
    residual. It so moves the state about p times as far as a certain one would.
    """
    own = noise / (noise + cavity.spread)
    precision = probability * np.minimum(5 / (4 + (own * cavity.residual) ** 2 / noise + 1 - own), 1) / noise
    total, certainty = precision.sum(axis=-1) + 1e-300, np.minimum(probability.sum(axis=-1), 1.0)
    weights = precision / total[..., None]
    residual = np.vecdot(weights, cavity.residual)
    disagreement = np.vecdot(weights, (cavity.residual - residual[..., None]) ** 2)
    doubt = (1 - certainty) * (np.vecdot(weights, cavity.spread) + residual**2)
    weight = total / (1 + total * (disagreement + doubt) / (certainty + 1e-300))
    return Sites((weights[..., None, :] @ jacobian)[..., 0, :], np.vecdot(weights, innovation), weight)
