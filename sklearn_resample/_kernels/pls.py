"""The kernel of ``PLSRegression``."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from .._lazy import lazy
from .._typing import Array, Model
from .base import Regressor
from .canonical import TwoBlocks
from .moments import Moments, dots
from .solve import SAFE, beyond
from .table import Resampled, Weighted


class _AmongColumns:
    """The algorithm's vectors as it is usually written: one entry a column of X."""

    def __init__(self, data: Moments, metric: Array) -> None:
        self.data, self.metric, self.start = data, metric, data.xy.swapaxes(1, 2)

    def step(self, direction: Array) -> Array:
        return direction * self.metric

    def image(self, step: Array) -> Array:
        return self.data.xx_times(step)

    def to_columns(self, vectors: Array) -> Array:
        return vectors


class _AmongRows:
    """For wide data, shorter vectors: a direction v stands for X'v, and a step is its scores."""

    def __init__(self, data: Resampled, metric: Array | None) -> None:
        self.data, self.metric, self.X = data, metric, data.table.X
        self.start = data.row_weights[:, None, :] * data.centred_targets

    def step(self, direction: Array) -> Array:
        if self.metric is None:
            scores = direction @ self.data.table.gram
            scores -= (dots(scores, self.data.row_weights) / self.data.n)[:, None]
            return scores
        rotation = direction @ self.X
        rotation *= self.metric
        return self.data.scores(rotation)

    def image(self, step: Array) -> Array:
        return step * self.data.row_weights

    def to_columns(self, vectors: Array) -> Array:
        return (vectors.reshape(-1, len(self.X)) @ self.X).reshape(*vectors.shape[:2], -1)


class PLSKernel(TwoBlocks, Regressor):
    """Dayal and MacGregor's algorithm, which deflates only X'Y, on all resamples at once.

    X is never scaled: its variances enter as a metric. The private arrays are indexed by resample,
    component and entry; they are in the units of X, and have arbitrary lengths.
    """

    mostly_products = True
    by_row = frozenset({"x_scores_", "y_scores_", "_x_scores", "_y_scores"})
    # With fewer targets than components, y_rotations_ inverts a singular matrix.
    of_solver = frozenset({"n_iter_", "y_rotations_"})

    def __init__(self, reference: Model, data: Moments) -> None:
        super().__init__(reference, data)
        self._metric, self._y_scale = np.ones((len(data.n), data.p)), np.ones_like(data.y_std)
        if reference.scale:
            variances = data.x_squares / (data.n[:, None] - 1)
            self._metric = 1 / np.where(variances > 0, variances, 1)
            self._y_scale = np.where(data.y_std > 0, data.y_std, 1)
        wide = self._y_scale.shape[1] == 1 and data.p > len(data.base.table.Z) * (
            1 if isinstance(data, Weighted) else 2
        )
        self._space = (
            _AmongRows(data, self._metric if reference.scale else None)
            if wide and isinstance(data, Resampled)
            else _AmongColumns(data, self._metric)
        )
        (n, q, length), k = self._space.start.shape, reference.n_components
        # One allocation, which the allocator reuses for the next block without faulting in pages.
        self._directions, self._steps, self._images = np.empty((3, k, n, length)).swapaxes(1, 2)
        self._y_loadings, self._squares = np.empty((n, k, q)), np.empty((n, k))
        self._lengths_squared, self._mix = np.empty((n, k)), np.tile(np.eye(k), (n, 1, 1))
        self.n_iter_ = np.ones((n, k), dtype=int)
        self._extract()
        self._check()

    @classmethod
    def footprint(cls, n_rows: int, n_features: int, model: Model, direct: bool) -> int:
        return n_features * (3 * model.n_components + 3 * len(model.coef_) + 8)

    @classmethod
    def predictions(cls, models: Sequence[Model], data: Moments) -> tuple[Array, Array]:
        """One pass gives every number of components."""
        if len({(model.scale, model.tol, model.max_iter) for model in models}) > 1:
            return super().predictions(models, data)
        kernel = cls(max(models, key=lambda model: model.n_components), data)
        if isinstance(kernel._space, _AmongRows):
            scores = kernel._steps.swapaxes(0, 1)
        else:
            scores = np.array([data.scores(step) for step in kernel._steps.swapaxes(0, 1)])
        loadings = (kernel._y_loadings * kernel._y_scale[:, None, :]).swapaxes(0, 1)
        found = scores[:, :, None, :] * loadings[:, :, :, None]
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

    def _extract(self) -> None:
        """Each rotation is kept as the ``_mix`` of the directions so far that makes it."""
        space, steps, images, squares = self._space, self._steps, self._images, self._squares
        residual = np.divide(space.start, self._y_scale[:, :, None], order="C")
        for a in range(self.reference.n_components):
            direction = (
                residual[:, 0] if residual.shape[1] == 1 else self._power_method(residual, a)
            )
            self._directions[:, a] = direction
            step = space.step(direction)
            self._lengths_squared[:, a] = dots(step, direction)
            if a:  # make its scores uncorrelated with the earlier ones
                overlap = step[:, None, :] @ images[:, :a].swapaxes(1, 2) / squares[:, None, :a]
                step -= (overlap @ steps[:, :a])[:, 0]
                self._mix[:, a] -= (overlap @ self._mix[:, :a])[:, 0]
            steps[:, a] = step
            image = images[:, a] = space.image(step)
            squares[:, a] = dots(image, step)
            y_loading = residual @ step[:, :, None] / squares[:, a, None, None]
            self._y_loadings[:, a] = y_loading[:, :, 0]
            residual -= y_loading * image[:, None, :]

    def _power_method(self, residual: Array, a: int) -> Array:
        """NIPALS, stopped where scikit-learn stops it: its default ``tol`` is far from exact.

        A weight vector is a mix of the rows of ``residual``, so the iterations run on the mix.
        """
        gram = residual * self._metric[:, None, :] @ residual.swapaxes(1, 2)
        mix = np.zeros(gram.shape[:2])
        mix[:, 0] = 1 / np.sqrt(gram[:, 0, 0])
        moving = np.arange(len(gram))
        for _ in range(self.reference.max_iter - 2):
            if not len(moving):
                break
            G, old = gram[moving], mix[moving]
            new = np.einsum("bij,bj->bi", G, old)
            new /= np.sqrt(np.einsum("bi,bij,bj->b", new, G, new))[:, None]
            mix[moving] = new
            self.n_iter_[moving, a] += 1
            change = np.einsum("bi,bij,bj->b", new - old, G, new - old)
            moving = moving[change >= self.reference.tol]
        self.unsafe[moving] = True
        size = np.sqrt(np.einsum("bii->b", gram))
        return np.einsum("bq,bqp->bp", mix * size[:, None], residual)

    def _check(self) -> None:
        """Mark the resamples in which a component, or the rest of a target, is mere rounding."""
        data = self.data
        # The directions are orthogonal in the metric, so these are the rotations' squared lengths.
        lengths = np.einsum("bkj,bj->bk", self._mix**2, self._lengths_squared)
        condition = dots(data.x_squares, self._metric) * np.abs(lengths / self._squares).max(axis=1)
        self.unsafe |= beyond(condition * data.loss, 10 * SAFE)
        explained = np.einsum("bk,bkq->bq", self._squares[:, :-1], self._y_loadings[:, :-1] ** 2)
        shares = explained * self._y_scale**2 / data.base.y_squares
        self.unsafe |= beyond(shares.max(axis=1), 1 - 1e-12)

    def _mixed(self, mix: Array) -> Array:
        return self._space.to_columns(mix @ self._directions) * self._metric[:, None, :]

    @lazy
    def _rotations(self) -> Array:
        return self._mixed(self._mix)

    @lazy
    def coef_(self) -> Array:
        loadings = self._y_loadings * self._y_scale[:, None, :]
        return self._mixed(loadings.swapaxes(1, 2) @ self._mix)

    @lazy
    def intercept_(self) -> Array:
        return self.data.base.y_mean

    @lazy
    def _root(self) -> Array:
        return np.sqrt(self._metric)[:, None, :]

    @lazy
    def _weights(self) -> Array:
        return self._space.to_columns(self._directions) * self._root

    @lazy
    def _lengths(self) -> Array:
        """Signed, so that each weight vector over its length has its largest entry positive."""
        lengths = np.linalg.norm(self._weights, axis=2, keepdims=True)
        # Once X'Y is used up, the next weights are noise, though they add nothing to coef_.
        left = (lengths.min(axis=1) / lengths[:, 0])[:, 0]
        self.unsafe |= beyond(self.data.loss / left, SAFE / 10)
        largest = np.abs(self._weights).argmax(axis=2)[:, :, None]
        return lengths * np.sign(np.take_along_axis(self._weights, largest, axis=2))

    @lazy
    def x_weights_(self) -> Array:
        return (self._weights / self._lengths).swapaxes(1, 2)

    @lazy
    def x_rotations_(self) -> Array:
        return (self._rotations / self._root / self._lengths).swapaxes(1, 2)

    @lazy
    def x_loadings_(self) -> Array:
        factors = self._lengths / self._squares[:, :, None]
        return (self._space.to_columns(self._images) * self._root * factors).swapaxes(1, 2)

    @lazy
    def y_loadings_(self) -> Array:
        return (self._y_loadings * self._lengths).swapaxes(1, 2)

    @lazy
    def y_weights_(self) -> Array:
        return (self._y_loadings * self._lengths).swapaxes(1, 2)  # in regression, the loadings

    def importance_terms(self) -> tuple[Array, Array]:
        """Squared weights, and the variance in y that each component explains, for the VIP."""
        squares = self._weights**2
        squares /= squares.sum(axis=2, keepdims=True)
        return squares.swapaxes(1, 2), self._squares * (self._y_loadings**2).sum(axis=2)

    def predictions_by_size(self, resample: Array, X: Array) -> Array:
        """Predict each row of X from the given resample's fit, with 0, 1, 2, ... components."""
        data = self.data
        centred = X - data.x_mean[resample]
        spans = pairwise(np.flatnonzero(np.diff(resample, prepend=-1, append=-1)))
        scores = np.vstack([centred[a:b] @ self._rotations[resample[a]].T for a, b in spans])
        steps = scores[:, :, None] * self._y_loadings[resample] * self._y_scale[resample, None, :]
        return np.concatenate([data.base.y_mean[resample, None, :], steps], axis=1).cumsum(axis=1)
