"""The planner by Chebyshev least squares in NumPy, as the peer of `planner.py`.

It has the product's equations, baseline, weights and sampler, so that only the method differs.
Its coordinates, degrees and schedules were tuned on the default calibration.
"""

from functools import cache
from itertools import product

import numpy as np
import torch
from numpy.polynomial.chebyshev import chebder, chebvander
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.blas import dsyrk

from epiecon.model.hamiltonian import Outlook
from epiecon.model.layout import Variables

SCHEDULES = ((12,), (14,), (16,), (12, 14), (12, 16), (12, 18), (12, 14, 16, 18, 20, 20))
"""The total degrees of each round, in which a degree of capital counts threefold."""
POINTS_A_TERM, DAMPING = 4, 1e-14


class Chebyshev:
    def __init__(self, problem):
        self.problem, self.model, self.table = problem, problem.equations.model, None
        self.at = Variables(**{name: float(n) for name, n in self.model.landmarks().items()})

    def outlook(self, x, curvature):
        """What the sampler asks of a policy."""
        return Outlook(*map(torch.from_numpy, self.evaluate(x.numpy().T)))

    def spending(self, x):
        return self.controls(x.numpy().T, self.evaluate(x.numpy().T)[1]).h

    def controls(self, x, gradient):
        return Variables(**self.model.best_controls(named(x), named(gradient.T), None))

    def baseline(self, x):
        at, (k, s, i) = self.at, x
        gap, bend = np.log(k / at.k), 20 * at.i
        rise = 1 + (i - at.i) / bend
        value = at.value + at.of_log_k * gap * (1 + at.curvature * gap / 2)
        value += at.of_s * (s - at.s) + at.of_i * bend * np.log(rise)
        slopes = at.of_log_k * (1 + at.curvature * gap) / k, at.of_s + 0 * s, at.of_i / rise
        return value, np.column_stack(slopes)

    def factors(self, x, degree):
        """Each coordinate's polynomials, and their derivatives in its state. Beyond the box they
        go on in straight lines."""
        z, slopes = coordinates(x)
        z, slopes = (z - self.middle) / self.half, slopes / self.half
        inside = z.clip(-1, 1)
        levels = chebvander(inside, degree)
        lower = levels[:, :, :-1] @ derivatives(degree)
        return levels + (z - inside)[:, :, None] * lower, lower * slopes[:, :, None]

    def evaluate(self, x):
        value, gradient = self.baseline(x)
        if self.table is None:
            return value, gradient
        (a, b, c), (da, db, dc) = self.factors(x, self.table.shape[2] - 1)
        a, da = a[:, : len(self.table)], da[:, : len(self.table)]
        flat = self.table.reshape(-1, c.shape[1]).T
        plane, tilt = ((f @ flat).reshape(len(f), *self.table.shape[:2]) for f in (c, dc))
        lines = [(p @ f[:, :, None])[:, :, 0] for p, f in ((plane, b), (plane, db), (tilt, b))]
        slopes = [(da * lines[0]).sum(1), (a * lines[1]).sum(1), (a * lines[2]).sum(1)]
        return value + (a * lines[0]).sum(1), gradient + np.column_stack(slopes)

    def solve_round(self, degree, rng):
        """Fresh points along the present policy's paths, then Newton steps until they settle."""
        steady, model = self.problem.steady, self.model
        terms = np.array(
            [t for t in product(range(degree + 1), repeat=3) if 2 * t[0] + sum(t) <= degree]
        )
        x = self.problem.sample(POINTS_A_TERM * len(terms), rng, self).numpy()
        x = np.vstack([x, steady.x]).T
        gradient, z = self.evaluate(x)[1], coordinates(x)[0]
        self.middle, self.half = (z.max(1) + z.min(1))[:, None] / 2, np.ptp(z, axis=1)[:, None] / 2
        (a, b, c), (da, db, dc) = (
            [factor[axis][:, terms[:, axis]] for axis in range(3)]
            for factor in self.factors(x, degree)
        )
        basis, slopes = a * b * c, np.stack([da * b * c, a * db * c, a * b * dc], 1)
        (base, base_slopes), state = self.baseline(x), named(x)
        rate, weight = model.discount(state), 1 / (1 + state.i / max(20 * self.at.i, 0.01))
        weights, last, pinned = np.zeros(len(terms)), np.inf, 0.1 * len(base) ** 0.5 * rate[-1]
        for _ in range(10):
            u = self.controls(x, gradient)
            drift = np.column_stack(list(model.drift(state, u).values()))
            rows = ((drift[:, None] @ slopes)[:, 0] - rate[:, None] * basis) * weight[:, None]
            right = (model.payoff(state, u) + (drift * base_slopes).sum(1) - rate * base) * weight
            rows[-1], right[-1] = pinned * basis[-1], pinned * (base[-1] - steady.value)
            gram = dsyrk(1.0, rows.T)
            gram[np.diag_indices(len(terms))] *= 1 + DAMPING
            factor = cho_factor(gram, overwrite_a=True, check_finite=False)
            weights -= cho_solve(factor, (right + rows @ weights) @ rows, check_finite=False)
            gradient, misfit = (
                base_slopes + slopes @ weights,
                np.linalg.norm(right + rows @ weights),
            )
            if misfit > 0.7 * last:
                break
            last = misfit
        self.table = np.zeros(terms.max(0) + 1)
        self.table[tuple(terms.T)] = weights


@cache
def derivatives(degree):
    return chebder(np.eye(degree + 1))


def named(x):
    return Variables(**dict(zip("ksi", x, strict=True)))


def coordinates(x):
    """And their derivatives in the states."""
    k, s, i = x
    rarity = 1.5 - np.log(i)
    return np.log([k, s + 0.3, rarity]), np.array([1 / k, 1 / (s + 0.3), -1 / (rarity * i)])
