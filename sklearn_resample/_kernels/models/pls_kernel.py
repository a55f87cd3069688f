"""The kernel of ``PLSRegression``."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..._lazy import lazy
from ..._typing import Array, Model
from ..algebra.moments import Moments, dots, signs
from ..algebra.pls_components import extract
from ..algebra.solve import SAFE, beyond
from .canonical import TwoBlocks
from .kernel import Predictor, shared


class PLSKernel(TwoBlocks, Predictor):
    mostly_products = True
    by_row = frozenset({"x_scores_", "y_scores_", "_x_scores", "_y_scores"})
    # With fewer targets than components, y_rotations_ inverts a singular matrix.
    of_solver = frozenset({"n_iter_", "y_rotations_"})
    intercept_ = shared("data.base.y_mean")

    def __init__(self, reference: Model, data: Moments) -> None:
        super().__init__(reference, data)
        self._metric, self._y_scale = np.ones((len(data.n), data.p)), self._y_std
        if reference.scale:
            squares = data.x_squares
            np.divide(data.n[:, None] - 1, squares, out=self._metric, where=squares > 0)
        self._found = found = extract(reference, data, self._metric, self._y_scale)
        self._y_loadings = found.y_loadings  # (b, k, q)
        self._squares = found.squares  # (b, k)
        self.n_iter_ = found.n_iter
        self.unsafe |= found.unsafe
        self._check()

    @classmethod
    def footprint(cls, n_rows: int, n_features: int, model: Model, direct: bool) -> int:
        return n_features * (3 * model.n_components + 3 * len(model.coef_) + 8)

    @classmethod
    def predictions(cls, models: Sequence[Model], data: Moments) -> tuple[Array, Array]:
        """Return the predictions and the unsafe resamples, from one fit of the largest model."""
        if len({(model.scale, model.tol, model.max_iter) for model in models}) > 1:
            return super().predictions(models, data)
        kernel = cls(max(models, key=lambda model: model.n_components), data)
        loadings = (kernel._y_loadings * kernel._y_scale[:, None, :]).swapaxes(0, 1)
        found = kernel._found.scores()[:, :, None, :] * loadings[:, :, :, None]
        found[0] += data.base.y_mean[:, :, None]
        for a in range(1, len(found)):
            found[a] += found[a - 1]
        return found[[model.n_components - 1 for model in models]], kernel.unsafe

    def complete(self) -> None:
        loadings = self.y_loadings_
        overlap = loadings.swapaxes(1, 2) @ loadings
        self.x_scores_ = self._x_scores = self._x_times(self.x_rotations_)
        rest = self._y_times(loadings) - self._x_scores @ np.triu(overlap, 1)
        self.y_scores_ = self._y_scores = rest / overlap.diagonal(0, 1, 2)[:, None, :]
        self.y_rotations_ = np.linalg.pinv(np.nan_to_num(loadings)).swapaxes(1, 2)

    def _check(self) -> None:
        """Mark the resamples in which a component, or the rest of a target, is mere rounding."""
        data = self.data
        # The directions are orthogonal in the metric, so these are the rotations' squared lengths.
        lengths = np.einsum("bkj,bj->bk", self._found.mix**2, self._found.lengths_squared)
        condition = dots(data.x_squares, self._metric) * np.abs(lengths / self._squares).max(axis=1)
        self.unsafe |= beyond(condition * data.loss, 10 * SAFE)
        explained = np.einsum("bk,bkq->bq", self._squares[:, :-1], self._y_loadings[:, :-1] ** 2)
        shares = explained * self._y_scale**2 / data.base.y_squares
        self.unsafe |= beyond(shares.max(axis=1), 1 - 1e-12)

    @lazy
    def _rotations(self) -> Array:
        return self._found.rotations()

    @lazy
    def coef_(self) -> Array:
        loadings = self._y_loadings * self._y_scale[:, None, :]
        mix = loadings.swapaxes(1, 2) @ self._found.mix  # (b, q, k)
        return self._found.directions(mix) * self._metric[:, None, :]

    @lazy
    def _root(self) -> Array:
        """The factors that scale the columns of X, shape (b, 1, p)."""
        return np.sqrt(self._metric)[:, None, :]

    @lazy
    def _weights(self) -> Array:
        return self._found.directions() * self._root

    @lazy
    def _lengths(self) -> Array:
        """The weight vectors' lengths, (b, k, 1), signed to make each largest entry positive."""
        lengths = np.linalg.norm(self._weights, axis=2, keepdims=True)
        # Once X'Y is used up, the next weights are noise, though they add nothing to coef_.
        left = self._found.left.min(axis=1) / self._found.left[:, 0]
        self.unsafe |= beyond(self.data.loss / left, SAFE / 10)
        return lengths * signs(self._weights, axis=2)

    @lazy
    def x_weights_(self) -> Array:
        return (self._weights / self._lengths).swapaxes(1, 2)

    @lazy
    def x_rotations_(self) -> Array:
        return (self._rotations / self._root / self._lengths).swapaxes(1, 2)

    @lazy
    def x_loadings_(self) -> Array:
        factors = self._lengths / self._squares[:, :, None]
        return (self._found.images() * self._root * factors).swapaxes(1, 2)

    @lazy
    def y_loadings_(self) -> Array:
        return (self._y_loadings * self._lengths).swapaxes(1, 2)

    @lazy
    def y_weights_(self) -> Array:
        return (self._y_loadings * self._lengths).swapaxes(1, 2)  # in regression, the loadings

    def importance_terms(self) -> tuple[Array, Array]:
        """Return the VIP's squared weights, (b, p, k), and each component's share of y, (b, k)."""
        squares = self._weights**2
        squares *= 1 / squares.sum(axis=2, keepdims=True)
        return squares.swapaxes(1, 2), self._squares * (self._y_loadings**2).sum(axis=2)

    def predictions_by_size(self, resample: Array, X: Array) -> Array:
        """Return predictions with 0 to k components, shape (len(X), k + 1, q).

        ``resample`` says which resample's fit predicts each row of X.
        """
        data = self.data
        centred = X - data.x_mean[resample]
        spans = pairwise(np.flatnonzero(np.diff(resample, prepend=-1, append=-1)))
        scores = np.vstack([centred[a:b] @ self._rotations[resample[a]].T for a, b in spans])
        steps = scores[:, :, None] * self._y_loadings[resample] * self._y_scale[resample, None, :]
        return np.concatenate([data.base.y_mean[resample, None, :], steps], axis=1).cumsum(axis=1)
