"""The kernels of least squares and ridge regression."""

from typing import Any

import numpy as np

from .._lazy import lazy
from .._typing import Array, Model
from .base import Kernel
from .solve import SAFE, Solution, beyond, solve_checked


class LeastSquaresKernel(Kernel):
    @classmethod
    def objection(cls, model: Model) -> str | None:
        return "positive=True" if model.positive else None

    @classmethod
    def too_slow(cls, n_rows: int, n_features: int, first: bool) -> bool:
        return n_features >= n_rows

    @classmethod
    def footprint(cls, n_rows: int, n_features: int, model: Model, direct: bool) -> int:
        if direct and model.fit_intercept:
            return 8 * (n_features + model.coef_.size)
        return 4 * (n_features + model.coef_.size // n_features) ** 2

    @lazy
    def coef_(self) -> Array:
        return self._coef.reshape(-1, *self.reference.coef_.shape)

    @lazy
    def intercept_(self) -> Array:
        data, shape = self.data, np.shape(self.reference.intercept_)
        if not self.reference.fit_intercept:
            return np.zeros((len(data.n), *shape))
        return (data.base.y_mean - np.einsum("bqp,bp->bq", self._coef, data.x_mean)).reshape(
            -1, *shape
        )

    @lazy
    def _coef(self) -> Array:
        solution = self._solve()
        self.unsafe |= beyond(solution.condition * self.data.loss, SAFE)
        return solution.values.swapaxes(1, 2)

    def _solve(self) -> Solution:
        solution, model = self._regress(self.data, 0.0), self.reference
        # scikit-learn drops the singular values below this share of the largest.
        rounding = self.data.n_rows.max() * np.finfo(model.coef_.dtype).eps
        cutoff = max(getattr(model, "tol", 0), rounding)
        self.unsafe |= beyond(solution.raw_condition, 0.01 / cutoff**2)
        return solution

    def _regress(self, data: Any, penalty: float) -> Solution:
        if self.reference.fit_intercept:
            return data.regress(penalty)
        sums = (data.n[:, None] * data.x_mean)[:, :, None]
        xx = data.xx + sums * data.x_mean[:, None, :]
        return solve_checked(xx, data.xy + sums * data.base.y_mean[:, None, :], penalty)


class RidgeKernel(LeastSquaresKernel):
    @classmethod
    def objection(cls, model: Model) -> str | None:
        if model.solver not in ("auto", "cholesky", "svd"):
            return f"solver={model.solver!r}"
        return "an alpha for each target" if np.size(model.alpha) > 1 else super().objection(model)

    @classmethod
    def too_slow(cls, n_rows: int, n_features: int, first: bool) -> bool:
        return not first and n_features > max(n_rows, 100)

    def _solve(self) -> Solution:
        penalty = float(np.ravel(self.reference.alpha)[0])
        # The coefficients of centred data lie in the span of the rows.
        data, basis = self.data.narrowed() if self.reference.fit_intercept else (self.data, None)
        solution = self._regress(data, penalty)
        if basis is None:
            return solution
        # In this basis the small columns are rounding error, which rescaling would hide.
        return Solution(basis @ solution.values, solution.raw_condition, solution.raw_condition)
