"""Whether an array is still as it was calibrated. Its direct paths can show that it is not, but only in a kind room.

Each account of the array is judged by the likelihood of its views under a model that expects the worst of a room:

    view ~ CN(0, s [ d d^H + a r r^H + b (1 + a) I ]),

where d is the response to the direct path, r is that to one reflection from any direction, and b is the share of all
other reflections. The level s is unknown, and the likelihood is averaged over a, b and the direction of r. An account
is believed only if it is far likelier than the stored calibration under that model.
"""

import numpy as np
from scipy.special import logsumexp

from hil.arrays import Bools, Complexes, Floats
from hil.calibration.views import Views
from hil.calibration.wiring import changed_words, other_orders

_DECISIVE = 9.0
"""The logarithm of the likelihood ratio that another account needs. An array of eight has some sixty accounts, and
for about one sound array in a thousand the best of them passes this by chance."""
CLEAR_LEAD = 2.3
"""The log-likelihood ratio by which one wiring fault must beat every other to be named. It is a factor of ten."""
_UNCOVERED = 0.5
"""Another order must put this share of one link's power into its direct path."""
_REFLECTIONS = {0.3: 0.4, 1.5: 0.35, 10.0: 0.25}
"""Each value of a, with its probability."""
_DIFFUSE_SHARES = (0.02, 0.08, 0.3, 1.0)
"""The values of b, which are equally likely."""
_BEARING_ERROR_RAD = 0.125
"""The error in the direct path's phase step between elements. A heading that is 2.3 degrees off gives it."""
_FREE_PHASE = 2.5
"""What each freely fitted phase costs, as the logarithm of the circle over the 30 degrees to which the views fix it."""


def log_likelihoods(fields: Complexes, direct: Complexes, live: Bools) -> Floats:
    """(...,) for views (..., links, N) from which the cables' phases have been taken. `direct` is (links, N)."""
    index = np.flatnonzero(live)
    apart, count = index[:, None] - index, len(index)
    steps_rad = np.linspace(-np.pi, np.pi, 5 * max(len(live), 8), endpoint=False)
    blur = np.exp(-0.5 * (steps_rad[1] - steps_rad[0]) ** 2 * apart**2 / 6)  # It fills the gaps between the directions.
    reflected = np.exp(1j * steps_rad[:, None, None] * apart) * blur
    rooms = [(a, b) for a in _REFLECTIONS for b in _DIFFUSE_SHARES]
    unwanted = np.concatenate([a * reflected + b * (1 + a) * np.eye(count) for a, b in rooms])
    log_priors = np.log([_REFLECTIONS[a] for a, _ in rooms]).repeat(len(steps_rad))
    total = np.zeros(fields.shape[:-2])
    for link, response in enumerate(np.sign(direct[:, live])):
        covariance = np.outer(response, response.conj()) * np.exp(-0.5 * (_BEARING_ERROR_RAD * apart) ** 2) + unwanted
        view = fields[..., link, live] / np.linalg.norm(fields[..., link, live], axis=-1, keepdims=True)
        squares = np.einsum("...m,cmn,...n->...c", view.conj(), np.linalg.inv(covariance), view, optimize=True).real
        total += logsumexp(log_priors - np.linalg.slogdet(covariance)[1] - count * np.log(squares), axis=-1)
    return total


def _direct_share(fields: Complexes, direct: Complexes, live: Bools) -> Floats:
    """(...,): the largest share of its power that any link's view has in or just beside its direct path."""
    turns = np.exp(1j * np.outer(np.flatnonzero(live), _BEARING_ERROR_RAD * np.arange(-2, 3)))
    left = (fields / np.sign(direct))[..., live]
    shares = np.abs(left @ turns) ** 2 / np.sum(np.abs(left) ** 2, axis=-1, keepdims=True) / live.sum()
    return shares.max(axis=(-2, -1))


def change_words(name: str, views: Views, stored: Complexes, live: Bools) -> str:
    """What has changed since the (N,) phasors were `stored`, or nothing if the views do not prove a change."""
    if live.sum() < 4:
        return ""
    orders = {"": np.arange(len(live))} | other_orders(name, live)
    # Cables that were exchanged at the radio took their phases with them. Those exchanged at the antennas did not.
    accounts = np.array(
        [[views.fields[:, each] / stored, (views.fields / stored)[:, each]] for each in orders.values()]
    )
    gains = log_likelihoods(accounts, views.direct, live)
    # Among so many orders, one may turn two reflections into one by chance. It would not uncover a direct path.
    gains[1:][_direct_share(accounts[1:], views.direct, live) < _UNCOVERED] = -np.inf
    gains = gains.max(axis=1)
    fitted = np.ones(len(live), complex)
    fitted[live] = views.fit(live)[0]
    any_phases = log_likelihoods(views.fields / fitted, views.direct, live) - _FREE_PHASE * (live.sum() - 1)
    best = int(gains.argmax())
    if max(gains[best], any_phases) < gains[0] + _DECISIVE:
        return ""
    is_clear = gains[best] > max(*np.delete(gains, best), any_phases, -np.inf) + CLEAR_LEAD
    return list(orders)[best] if is_clear else changed_words(name)
