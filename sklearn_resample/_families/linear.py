"""Linear models: anything with ``coef_``. Least squares and ridge have kernels."""

from __future__ import annotations

from itertools import combinations
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from scipy import sparse
from sklearn.base import is_classifier
from sklearn.linear_model import (
    GammaRegressor,
    LinearRegression,
    LogisticRegression,
    PoissonRegressor,
    QuantileRegressor,
    Ridge,
    RidgeClassifier,
    RidgeCV,
    TweedieRegressor,
)
from sklearn.svm import SVC, NuSVC

from .._alignment.matchers import is_block
from .._engines.solve import SAFE, Solution, beyond, solve_checked
from .._lazy import lazy
from .._typing import Array, Model
from .base import Derived, Family, Kernel

if TYPE_CHECKING:
    from .._statistics.part import Part


def coef_matrix(model: Model) -> Array:
    """``coef_`` with one row an output, even where there is one."""
    coef = model.coef_.toarray() if sparse.issparse(model.coef_) else np.asarray(model.coef_)
    return coef if coef.ndim == 2 + is_block(model) else coef[..., None, :]


def standardized_coef(part: Part) -> Array:
    """The change in the output, in its standard deviations, for one of a feature's.

    Behind a link function, or in a classifier, the output is not y, so only X is scaled.
    """
    model, data = part.model, part.data
    scaled = coef_matrix(model) * data.x_std[..., None, :]
    if is_block(model) or not (is_classifier(model) or _has_link(model) or data.y is None):
        scaled = scaled / np.where(data.y_std > 0, data.y_std, 1)[..., :, None]
    return scaled.reshape(model.coef_.shape)


def _has_link(model: Model) -> bool:
    if isinstance(model, TweedieRegressor):
        return model.link == "log" or (model.link == "auto" and model.power > 0)
    return isinstance(model, PoissonRegressor | GammaRegressor)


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


class LinearFamily(Family):
    kernels: ClassVar = {LinearRegression: LeastSquaresKernel, Ridge: RidgeKernel}
    axes: ClassVar = {
        "coef_": ("output", "feature"),
        "intercept_": ("output",),
        "singular_": ("index",),
    }
    derived: ClassVar = {
        "standardized_coef": Derived(standardized_coef, ("output", "feature")),
        "intercept": Derived(
            lambda part: part.model.intercept_, ("output",), lambda m: hasattr(m, "intercept_")
        ),
    }

    def claims(self, model: Model) -> bool:
        return type(model) in self.kernels or hasattr(model, "coef_")

    def defaults(self, model: Model) -> tuple[str, ...]:
        return ("coef_",)

    def counts_as_weights(self, model: Model, n_rows: int, n_observations: int) -> bool:
        exact = type(model) in self.kernels and self.is_exact(model)
        return exact and n_observations > max(100_000, 4 * n_rows)

    def is_exact(self, model: Model) -> bool:
        if isinstance(model, LinearRegression | Ridge):
            return getattr(model, "solver", "auto") in ("auto", "cholesky", "svd")
        return super().is_exact(model)

    def doubt(self, part: Part) -> str | None:
        if not self.lost_rank(part.model):
            return None
        data, spread = part.data, part.data.x_std
        Z = (data.X - data.x_mean)[:, spread > 0] / spread[spread > 0]
        if data.weights is not None:
            Z *= np.sqrt(data.weights / data.weights.mean()).reshape(-1, 1)
        if not Z.size or np.linalg.matrix_rank(Z, 1e-5 * np.sqrt(len(Z))) <= part.model.rank_:
            return None
        return (
            "The columns' units differ so much that LinearRegression ignores the smallest, and "
            "gives them coefficients near 0. Rescale them, or put a StandardScaler before it."
        )

    def lost_rank(self, model: Model) -> int:
        rank = getattr(model, "rank_", None) if isinstance(model, LinearRegression) else None
        # With fewer rows than columns, no user takes the coefficients to be determined.
        if rank is None or len(model.singular_) < model.n_features_in_:
            return 0
        return int(model.n_features_in_ - rank)

    def ignores_rotation(self, model: Model) -> bool:
        ridge_like = isinstance(model, LinearRegression | Ridge | RidgeClassifier | RidgeCV)
        if isinstance(model, LogisticRegression):
            ridge_like = not model.l1_ratio and getattr(model, "penalty", None) != "l1"
        return ridge_like and not getattr(model, "positive", False)

    def affine(self, part: Part) -> tuple[Array, Array] | None:
        slope = coef_matrix(part.model)
        offset = np.asarray(getattr(part.model, "intercept_", 0.0))
        return slope, np.zeros(slope.shape[:-1]) + offset.reshape(*slope.shape[:-2], -1)


class QuantileFamily(LinearFamily):
    members = (QuantileRegressor,)
    jumps = True


class PairwiseFamily(LinearFamily):
    """Support vector classifiers, whose ``coef_`` has one row a pair of classes."""

    members = (SVC, NuSVC)

    def claims(self, model: Model) -> bool:
        return isinstance(model, self.members) and hasattr(model, "coef_")

    def class_keys(self, classes: list[Any], length: int) -> list[tuple[Any, ...]]:
        if len(classes) == 2:
            return super().class_keys(classes, length)
        return list(combinations(classes, 2))
