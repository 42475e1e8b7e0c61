"""The program reduced to a few powers and prices, with the beams' directions in closed form.

Give each AP's power a price mu_m and each user's interference a price lambda_k; y = (mu, lambda). Then a beam b
costs b^H A b, with A = diag(mu) + sum_k lambda_k c_k c_k^H, and the cheapest with z^H b = 1 is A^-1 z / z^H A^-1 z.
The amounts x are each stream's received power, each user's shortfall, and each sensing beam's strength. In them
the constraints are linear, G(y) x <= limit, and the optimum is the saddle point of

    L(x, y) = log objective(x) + penalty . shortfall + y . (G(y) x - limit),

which is convex in x and concave in y. Units are those of `Program.whitened`.
"""

import numpy as np

from hil.arrays import Bools, Complexes, Floats
from hil.downlink.illumination import DEPARTURE, ECHO
from hil.downlink.program import Program
from hil.downlink.sinr import Beams, isotropic

_IDLE = 1e-9
_FOLLOW = 0.4
_MOST_LEAN = 0.7
_WORTH_LEANING = 0.04


def _hermitian(matrix: Complexes) -> Complexes:
    return matrix.conj().swapaxes(-1, -2)


class Lagrangian:
    """L for the `users` of a program, in coordinates that span each AP's channels, response and derivative."""

    def __init__(self, program: Program, users: Bools, demand: Floats, penalty: Floats) -> None:
        self.program, self.users, self.demand = program, users, demand
        target, counts = program.target, program.present.sum(-1)
        self.aps, self.streams = len(counts), len(demand)
        channels = program.whitened[users].transpose(1, 2, 0)
        spanned = channels if target is None else np.concatenate([target.directions, channels], axis=-1)
        self.basis, reduced = np.linalg.qr(spanned)
        rank = self.basis.shape[-1]
        self.local = reduced[..., reduced.shape[-1] - self.streams :]
        """(T, rank, K)"""
        self.stacked = self.local.reshape(self.aps * rank, self.streams)
        self.owner = np.eye(self.aps).repeat(rank, axis=0)
        self.limit = np.concatenate([np.full(self.aps, 1 - program.floor), -np.ones(self.streams)])
        if target is None:
            self.per_ap, self.wanted = 1, self.aps
            self.per_gain = np.eye(self.aps)[:, None, :, None] * np.eye(self.aps)
            self.base = np.eye(self.aps) * program.floor
        else:
            self.per_ap, self.wanted = 2 if target.model == "physical" and rank > 1 else 1, 2
            self.per_gain = target.per_gain
            self.base = target.regular_prior() + program.floor * target.per_gain.sum((0, 1))
            self.directions = reduced[..., :2]
            self.aims = self.directions[..., : self.per_ap].copy()
            if self.per_ap == 2:
                # An array without a derivative gets some other direction: that beam is worth nothing, and fades.
                self.aims[np.abs(self.aims[:, 1, 1]) < _IDLE, 1, 1] = 1.0
        self.per_amount = self.per_gain[:, : self.per_ap].reshape(-1, *self.base.shape).copy()
        self.offset = np.zeros(self.base.shape)
        self.fixes = np.tri(self.per_ap)
        self.lean: Complexes | None = None
        self.blend: Floats | None = None
        self.sensing = slice(2 * self.streams, 2 * self.streams + self.aps * self.per_ap)
        self.amounts = self.sensing.stop
        self.cost = np.zeros(self.amounts)
        self.cost[self.streams : 2 * self.streams] = penalty
        self.usage = np.zeros((len(self.limit), self.amounts))
        self.usage[self.aps :, self.streams : 2 * self.streams] = -np.eye(self.streams)
        self.own = np.eye(len(self.limit), self.streams, -self.aps) * (1 + 1 / demand)
        if target is None:
            exposure = (np.abs(channels) ** 2).sum(1).T / counts
            self.usage[:, self.sensing] = np.concatenate([np.eye(self.aps), exposure])
        # A strong prior flattens the objective. This weight keeps the prices, and the tolerance on them, in scale.
        self.weight = 1.0
        self.weight = -1 / min(self._objective(np.ones(len(self.per_amount)))[0].sum(), -1e-9)

    def start(self) -> Floats:
        """A first (x, y): equal power prices, and the users' prices and powers as if each were alone."""
        mu = np.full(self.aps, 1 / self.aps)
        alone = self.demand / ((np.abs(self.stacked) ** 2).sum(0) * self.aps)
        penalty = self.cost[self.streams : 2 * self.streams]
        strength = 0.3 * (1.0 if self.program.target is None else self.program.present.sum(-1).repeat(self.per_ap))
        sensing = np.broadcast_to(strength, len(self.per_amount))
        return np.concatenate([1.5 * self.demand, 0.1 / penalty, sensing, mu, np.minimum(alone, penalty / 2)])

    def _objective(self, strength: Floats) -> tuple[Floats, Floats]:
        """The gradient and Hessian of log tr(E^T J^-1 E) in the sensing beams' strengths."""
        count = len(strength)
        added = (strength @ self.per_amount.reshape(count, -1)).reshape(self.base.shape)
        inverse = np.linalg.inv(self.base + self.offset + added)
        self.picked = picked = inverse[:, : self.wanted] / np.sqrt(inverse.diagonal()[: self.wanted].sum())
        moved = self.per_amount @ picked
        flat = moved.reshape(count, -1)
        slope = flat @ picked.ravel()
        curvature = 2 * flat @ (inverse @ moved).reshape(count, -1).T - slope[:, None] * slope
        return -self.weight * slope, self.weight * curvature

    def _serve(self, received: Floats, mu: Floats, lam: Floats) -> Floats:
        """Aim the data beams, enter their usage, and return their part of -d2L/dy2.

        With A_j = dA/dy_j, a beam's price has the gradient b^H A_j b and the Hessian
        -2 Re (A_i b)^H (A^-1 - b b^H / price) (A_j b).
        """
        adjoint = _hermitian(self.stacked)
        inverse = np.linalg.inv((self.stacked * lam) @ adjoint + np.diag(self.owner @ mu))
        steered = inverse @ self.stacked
        heard = adjoint @ steered
        worth = heard.diagonal().real
        self.data = beams = (steered / worth).T
        moved = np.concatenate([beams[:, :, None] * self.owner, self.stacked * (heard / worth).T[:, None]], axis=-1)
        usage = (beams.conj()[:, None] @ moved)[:, 0].real.T
        self.usage[:, : self.streams] = usage - self.own
        whole = received @ (_hermitian(moved) @ (inverse @ moved)).real.reshape(self.streams, -1)
        return 2 * (whole.reshape(len(usage), -1) - (usage * (received * worth)) @ usage.T)

    def _gain_values(self) -> Floats:
        """What a unit of each AP's two gains takes off the objective at the last point, (T, 2)."""
        return self.weight * ((self.per_gain @ self.picked) * self.picked).sum((-2, -1))

    def try_leaning(self, point: Floats) -> bool:
        """Fix each first beam's v^H b = t for another search, if the last point shows that this may pay.

        Beside the floor f, a first beam of strength x does add departure gain, x f |t|^2 / (x + f). The first search
        leaves that out and takes the cheapest t, c. Another t costs x |t - c|^2 of the second beam's price, so the
        best is c / (1 - rho), with rho = f / (x + f) times the gain's value over that price.
        """
        floor = self.program.floor
        if self.per_ap < 2 or not floor:
            return False
        value = self._gain_values()[:, DEPARTURE]
        if floor * value @ np.abs(self.cheapest) ** 2 < _WORTH_LEANING:
            return False
        rho = np.minimum(value * self.departure_worth, 1.0) * floor / (point[self.sensing][::2] + floor)
        self.lean = self.cheapest / (1 - np.minimum(rho, _MOST_LEAN))
        return True

    def _spill(self, echo: Floats, lean: Complexes) -> Floats:
        """Enter that gain into the information as its tangent in x, and return minus its second derivative."""
        floor, departure = self.program.floor, self.per_gain[:, DEPARTURE]
        slope = (np.abs(lean) * floor / (echo + floor)) ** 2
        self.per_amount[::2] = self.per_gain[:, ECHO] + slope[:, None, None] * departure
        self.offset = ((slope * echo**2 / floor)[:, None, None] * departure).sum(0)
        return 2 * slope / (echo + floor)

    def _aim_as_paper(self, inverse: Complexes) -> None:
        """Under `paper` one beam serves both gains: the leading eigenvector of their weighted sum against A."""
        values = self._gain_values()
        values = np.maximum(values / np.maximum(values.sum(-1, keepdims=True), 1e-300), _IDLE)
        # The values depend on the aim in turn, so following them at once can oscillate.
        self.blend = values if self.blend is None else self.blend + _FOLLOW * (values - self.blend)
        weighted = self.directions * np.sqrt(self.blend)[:, None]
        self.aims = weighted @ np.linalg.eigh(_hermitian(weighted) @ inverse @ weighted)[1][..., 1:]

    def _sense(self, strength: Floats, mu: Floats, lam: Floats) -> Floats:
        """The same for the sensing beams, each of which sees only its own AP's block of A.

        Under `physical` the first beam has a unit of echo gain. The second has a null on the target and a unit of
        departure gain. Without the floor the first would add none: a single beam's Schur complement is zero.
        """
        adjoint = _hermitian(self.local)
        inverse = np.linalg.inv((self.local * lam) @ adjoint + mu[:, None, None] * np.eye(self.local.shape[1]))
        paper = self.program.target is not None and self.program.target.model == "paper"
        if paper:
            self._aim_as_paper(inverse)
        steered = inverse @ self.aims
        gram = _hermitian(self.aims) @ steered
        worth = gram.diagonal(axis1=1, axis2=2).real.copy()
        if self.per_ap == 2:
            leak = gram[:, 0, 1] / worth[:, 0]
            steered[..., 1] -= leak[:, None] * steered[..., 0]
            worth[:, 1] -= (leak * gram[:, 1, 0]).real
            self.cheapest, self.departure_worth = leak.conj(), worth[:, 1]
        self.probes = beams = apart = steered.swapaxes(1, 2) / worth[..., None]
        if self.lean is not None:
            self.probes = beams = apart.copy()
            beams[:, 0] += (self.lean - self.cheapest)[:, None] * apart[:, 1]
        if paper:
            gains = np.abs(beams @ self.directions.conj())[:, 0] ** 2
            self.per_amount = (gains[..., None, None] * self.per_gain).sum(1)
        heard = beams @ self.local.conj()
        mine = beams[..., None] * np.eye(self.aps)[:, None, None]
        moved = np.concatenate([mine, self.local[:, None] * heard[:, :, None]], axis=-1)
        usage = (beams.conj()[:, :, None] @ moved).real.reshape(len(strength), -1).T
        self.usage[:, self.sensing] = usage
        # A beam cannot move along the directions that its constraints fix, so those are taken out of A^-1.
        fixed = self.fixes if self.lean is None else 1.0
        held = (apart.conj()[:, None] @ moved) * np.sqrt(worth[:, None] * fixed)[..., None]
        curvature = (_hermitian(moved) @ (inverse[:, None] @ moved) - _hermitian(held) @ held).real
        return 2 * (strength @ curvature.reshape(len(strength), -1)).reshape(len(usage), -1)

    def conditions(self, point: Floats) -> tuple[Floats, Floats]:
        """F = (dL/dx, -dL/dy) and its Jacobian at point = (x, y). At the optimum F >= 0 and F point = 0."""
        count = self.amounts
        x, y = point[:count], point[count:]
        mu, lam = y[: self.aps], y[self.aps :]
        jacobian = np.zeros((len(point), len(point)))
        if self.streams:
            jacobian[count:, count:] = self._serve(x[: self.streams], mu, lam)
        if self.program.target is not None:
            jacobian[count:, count:] += self._sense(x[self.sensing], mu, lam)
        bend = None if self.lean is None else self._spill(x[self.sensing][::2], self.lean)
        slope, jacobian[self.sensing, self.sensing] = self._objective(x[self.sensing])
        if bend is not None:
            first = np.arange(count)[self.sensing][::2]
            jacobian[first, first] += bend * self._gain_values()[:, DEPARTURE]
        jacobian[:count, count:], jacobian[count:, :count] = self.usage.T, -self.usage
        value = np.concatenate([self.cost + y @ self.usage, self.limit - self.usage @ x])
        value[self.sensing] += slope
        return value, jacobian

    def beams(self, point: Floats) -> Beams:
        """The beams at the point last given to `conditions`, scaled back if an AP is over its power."""
        program = self.program
        x = point[: self.amounts]
        x = x / max((self.usage[: self.aps] @ x).max() / (1 - program.floor), 1.0)
        data = np.zeros(program.channel.shape, complex)
        if self.streams:
            streams = (self.data * np.sqrt(x[: self.streams, None])).reshape(self.streams, self.aps, -1)
            data[self.users] = (self.basis @ streams.transpose(1, 2, 0)).transpose(2, 0, 1)
        if program.target is None:
            return program.restore(data, isotropic(program.present, x[self.sensing]))
        probes = self.basis @ self.probes.swapaxes(1, 2) * np.sqrt(x[self.sensing]).reshape(self.aps, 1, -1)
        return program.restore(data, probes @ _hermitian(probes))
