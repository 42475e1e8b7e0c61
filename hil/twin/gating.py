"""The Kalman update in square-root form, and the gate that keeps outliers out of it.

Everything that an epoch's n measurements share is written as E independent *error sources* e of unit variance. With
each row divided by the standard deviation of its own noise, the innovations are

    y = A e + noise of unit variance.

Their covariance is S = I + A A^T. With L L^T = I + A^T A and Z = A L^-T, its inverse is W = I - Z Z^T, so nothing of
the size n x n is ever factored, and the work grows only in proportion to n.
"""

from dataclasses import dataclass

import numpy as np

from hil.arrays import Bools, Floats
from hil.twin.scan import DOPPLER, Scan

_FEW_DOPPLERS = 5
"""Two Dopplers fix a velocity, so among five or fewer, two outliers and one good one can outvote the rest."""
_COST_SCALE = 4.0
"""A choice of outliers has a probability in proportion to exp(-cost / this). Gaussian errors would make it 2, with
which simulated runs with a tenth of outliers were still too sure."""
_DEGREES_OF_FREEDOM = 4.0
"""The usual choice for robust regression. A limb or a ghost often pulls a fit by two to four standard deviations."""


@dataclass(frozen=True, eq=False)
class Solution:
    """The posterior of the error sources, from the `kept` rows alone."""

    kept: Bools
    sources: Floats
    """(E,): their mean, L^-T Z^T y."""
    root: Floats
    """(E, E): L^-T. Their covariance is root root^T."""
    basis: Floats
    """(n, E): Z"""
    residual: Floats
    """(n,): W y"""
    nis: float
    """The normalised innovation squared, y^T W y."""
    sigmas: Floats
    """(n,): (W y)_i / sqrt(W_ii), which is how many standard deviations row i lies from what the prior and all the
    other rows predict for it. A row that is not kept has the value for which it was dropped."""


def solve(design: Floats, innovation: Floats, kept: Bools, dropped_sigmas: Floats | float = 0.0) -> Solution:
    """For A, (n, E), and y, (n,)."""
    design, innovation = design * kept[:, None], innovation * kept
    root = np.linalg.inv(np.linalg.cholesky(np.eye(design.shape[1]) + design.T @ design)).T
    basis = design @ root
    along = innovation @ basis
    residual = innovation - basis @ along
    sigmas = np.where(kept, residual / np.sqrt(np.maximum(1 - np.vecdot(basis, basis), 1e-16)), dropped_sigmas)
    return Solution(kept, root @ along, root, basis, residual, float(innovation @ residual), sigmas)


def drop_outliers(
    design: Floats, innovation: Floats, scan: Scan, gate_sigmas: float, first: int | None = None
) -> Solution:
    """Drop the worst row, starting with `first` if given, until all lie within the gate of what the others predict.

    Unlike a gate on the prediction alone, this catches an outlier inside a wide prior, and keeps good rows after a
    sharp manoeuvre. A wrong bearing means that the link saw some other path, such as a ghost, so its Doppler goes too.
    """
    solution = solve(design, innovation, np.ones(len(scan), bool))
    while True:
        distance = np.abs(solution.sigmas) * solution.kept
        worst = int(distance.argmax()) if first is None else first
        if first is None and not distance[worst] > gate_sigmas:
            return solution
        kept, first = solution.kept & ~(scan.same_detection(worst) & (scan.kind == DOPPLER)), None
        kept[worst] = False
        solution = solve(design, innovation, kept, solution.sigmas)


def gate(design: Floats, innovation: Floats, scan: Scan, gate_sigmas: float) -> tuple[Solution, Floats]:
    """The solution without outliers, and the (E, E) covariance of its error sources that comes of having chosen it.

    An outlying Doppler can make a good one look the worst, and outlive it. So when some are dropped and few are left,
    each of those is tried as the first to go. The least cost stands, which is the NIS with each dropped row counted as
    lying on the gate. The other choices remain possible, and so widen the covariance.
    """
    solutions = [drop_outliers(design, innovation, scan, gate_sigmas)]
    suspects = np.flatnonzero(solutions[0].kept & (scan.kind == DOPPLER))
    if len(suspects) <= _FEW_DOPPLERS and len(suspects) < np.count_nonzero(scan.kind == DOPPLER):
        solutions += [drop_outliers(design, innovation, scan, gate_sigmas, first) for first in suspects.tolist()]
    solutions = list({each.kept.tobytes(): each for each in reversed(solutions)}.values())
    costs = np.array([each.nis + gate_sigmas**2 * np.count_nonzero(~each.kept) for each in solutions])
    best, odds = solutions[costs.argmin()], np.exp((costs.min() - costs) / _COST_SCALE)
    apart = np.array([each.sources for each in solutions]) - best.sources
    return best, apart.T * (odds / odds.sum()) @ apart


def variance_evidence(solution: Solution, effect: Floats) -> tuple[float, float]:
    """For a variance v that adds v U U^T to S, with U the (n, columns) `effect`: twice the score and twice the Fisher
    information. They are |U^T W y|^2 - tr(U^T W U), and the sum of the squares of U^T W U."""
    effect = effect * solution.kept[:, None]
    shared, pull = solution.basis.T @ effect, solution.residual @ effect
    inner = effect.T @ effect - shared.T @ shared
    return float(pull @ pull - inner.trace()), float(np.vdot(inner, inner))


def student_weights(solution: Solution) -> Floats:
    """(n,): what multiplies each row's information if its noise is Student's t, not Gaussian. A dropped row has 0.

    With nu degrees of freedom, a row whose expected squared residual is r^2 has the weight (nu + 1) / (nu + r^2). This
    is one round of reweighted least squares, from `solution`. It is capped at 1, so that no row counts for more than
    its detector said.
    """
    squared = solution.residual**2 + np.vecdot(solution.basis, solution.basis)
    return solution.kept * np.minimum((_DEGREES_OF_FREEDOM + 1) / (_DEGREES_OF_FREEDOM + squared), 1)


def posteriors(design: Floats, innovation: Floats) -> tuple[Floats, Floats, Floats]:
    """For several priors at once, with A as (..., n, E) and y as (..., n): the error sources' mean C A^T y, their
    covariance C = (I + A^T A)^-1, and the log-likelihood -(y^T W y + log det S) / 2."""
    lower = np.linalg.cholesky(np.eye(design.shape[-1]) + design.mT @ design)
    inverse = np.linalg.inv(lower)
    along = np.vecdot(inverse, innovation[..., None, :] @ design)
    mean = np.vecdot(inverse.mT, along[..., None, :])
    residual = innovation - np.vecdot(design, mean[..., None, :])
    nis = np.vecdot(residual, residual) + np.vecdot(mean, mean)
    return mean, inverse.mT @ inverse, -nis / 2 - np.log(np.linalg.diagonal(lower)).sum(axis=-1)
