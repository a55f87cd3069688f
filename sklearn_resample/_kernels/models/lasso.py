"""The kernel of ``Lasso`` and ``ElasticNet``."""

import numpy as np

from ..._lazy import lazy
from ..._typing import Array, Model
from ..algebra.solve import Solution, solve_checked
from .kernel import Optimiser
from .least_squares import LinearKernel, normal_equations


class ElasticNetKernel(LinearKernel, Optimiser):
    smooth = False

    @classmethod
    def too_slow(cls, model: Model, n_rows: int, first: bool) -> bool:
        # A resample takes a solve for every few columns that it could drop.
        p, sweeps = model.n_features_in_, np.max(model.n_iter_)
        solves = (4 + np.count_nonzero(model.coef_) / 4) * (p**3 / 8 + 10 * p**2)
        return bool(solves + n_rows * p**2 / 25 > 5e5 + n_rows * p * (5 + sweeps / 2))

    @lazy
    def dual_gap_(self) -> Array:
        return np.zeros(self.n_iter_.shape)

    def _solve(self) -> Solution:
        model, data = self.reference, self.data
        xx, xy = normal_equations(data, model.fit_intercept)
        strength = model.alpha * data.n[:, None]
        if model.l1_ratio < 1:
            xx = xx + (strength * (1 - model.l1_ratio))[:, :, None] * np.eye(data.p)
        found = [
            _active_sets(xx, xy[:, :, k], strength * model.l1_ratio, start, model.positive)
            for k, start in enumerate(np.atleast_2d(model.coef_))
        ]
        values, conditions = zip(*found)
        return Solution(np.stack(values, axis=2), np.max(conditions, axis=0))


def _active_sets(A: Array, b: Array, bound: Array, start: Array, positive: bool) -> Solution:
    """Return the x, shape (b, p), that minimises x'Ax / 2 - b'x + bound |x| for each system.

    This is the active-set method of Osborne, Presnell and Turlach (2000). With the signs fixed the
    problem is linear. A step goes toward that solution until an entry reaches 0 and is dropped.
    Once it arrives, the entries that would lower the loss are let in.
    """
    size, p = b.shape
    x = np.tile(start.astype(float), (size, 1))
    signs, condition, moving = np.sign(x), np.full(size, np.inf), np.arange(size)
    for _ in range(20 + 4 * p):
        old, sign, limit, matrix = x[moving], signs[moving], bound[moving], A[moving]
        active = sign != 0
        masked = np.where(active[:, :, None] & active[:, None, :], matrix, np.eye(p))
        solution = solve_checked(masked, ((b[moving] - limit * sign) * active)[:, :, None])
        new = solution.values[:, :, 0]
        crossing = np.where(new * sign < 0, old / (old - new), np.inf)
        length = np.minimum(crossing.min(axis=1, keepdims=True), 1)
        dropped = crossing <= length
        x[moving] = new = np.where(dropped, 0, old + length * (new - old))
        pull = b[moving] - (matrix @ new[:, :, None])[:, :, 0]
        excess = (pull if positive else np.abs(pull)) - limit
        arrived = ~dropped.any(axis=1)
        enters = (excess > 1e-9 * limit) & ~active & arrived[:, None]
        signs[moving] = np.where(enters, np.sign(pull), sign * ~dropped)
        done = arrived & ~enters.any(axis=1)
        # A column just on the bound could stand in for others, so the optimum is not unique.
        tied = ((excess > -1e-9 * limit) & ~active).any(axis=1)
        condition[moving[done]] = np.where(tied, np.inf, solution.condition)[done]
        moving = moving[~done]
        if not len(moving):
            break
    return Solution(x, condition)
