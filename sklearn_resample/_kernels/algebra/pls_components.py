"""Two ways to extract the components of PLS regression, for a whole block of resamples.

Shapes: b resamples, k components, p columns of X and q targets.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from ..._typing import Array, Model
from .moments import Moments, check_room, dots, times
from .table import OneDeleted, OnlyRetargeted, Resampled, Weighted


def extract(model: Model, data: Moments, metric: Array, y_scale: Array) -> Extraction:
    """Return the components, by the fastest method that suits the data.

    X is never scaled. The inverses of its variances enter as a ``metric``, shape (b, p).
    """
    if y_scale.shape[1] > 1:
        return Deflation(model, _AmongColumns(data, metric), metric, y_scale)
    rows = len(data.base.table.Z) * (1 if isinstance(data, Weighted) else 2)
    if isinstance(data, Resampled) and data.p > rows:
        return Deflation(model, _AmongRows(data, metric if model.scale else None), metric, y_scale)
    found = Lanczos(model, data, metric, y_scale)
    return found if found.held else Deflation(model, _AmongColumns(data, metric), metric, y_scale)


class Extraction(ABC):
    """The PLS components of each resample. Their vectors have arbitrary lengths.

    The directions are the weight vectors in the units of X'Y. They are orthogonal in the metric.
    """

    def __init__(self, model: Model, data: Moments, metric: Array, n_targets: int) -> None:
        self.model, self.data, self.metric = model, data, metric
        n, k = len(metric), model.n_components
        self.mix = np.tile(np.eye(k), (n, 1, 1))
        """The weights that make each rotation from the directions, shape (b, k, k)."""
        self.lengths_squared = np.ones((n, k))
        """The squared lengths of the directions, shape (b, k)."""
        self.squares = np.empty((n, k))
        """The sums of squares of the scores."""
        self.left = np.empty((n, k))
        """The length of what is left of X'Y before each component."""
        self.y_loadings, self.n_iter = np.empty((n, k, n_targets)), np.ones((n, k), dtype=int)
        self.unsafe = np.zeros(n, dtype=bool)

    @abstractmethod
    def directions(self, mix: Array | None = None) -> Array:
        """Return the directions, (b, k, p), or the combinations ``mix``, (b, m, k), of them."""

    def rotations(self) -> Array:
        """Return the vectors that turn centred rows of X into scores, shape (b, k, p)."""
        return self.directions(self.mix) * self.metric[:, None, :]

    def images(self) -> Array:
        """Return X'X times each rotation, shape (b, k, p)."""
        return np.stack([self.data.xx_times(r) for r in self.rotations().swapaxes(0, 1)], axis=1)

    def scores(self) -> Array:
        """Return the scores of every row of the sample, shape (k, b, n_rows)."""
        return np.array([self.data.scores(r) for r in self.rotations().swapaxes(0, 1)])


class Lanczos(Extraction):
    """With one target, the weights are the Lanczos vectors of X'X and X'y (Eldén, 2004).

    Each is made orthogonal to all the earlier ones in a single pass, which allows for the little
    that those lack of being orthogonal to each other.
    """

    def __init__(self, model: Model, data: Moments, metric: Array, y_scale: Array) -> None:
        super().__init__(model, data, metric, 1)
        self.root, self.held = np.sqrt(metric), True
        """``held`` says whether the vectors stayed orthogonal. They do not once X'y is used up."""
        diagonal, self._lengths = self._tridiagonalise()
        left = self._lengths[0] / y_scale[:, 0]
        for a, square in enumerate(diagonal):
            if a:
                ratio = self._lengths[a] / self.squares[:, a - 1]
                square, left = square - ratio * self._lengths[a], -left * ratio
                self.mix[:, a, :a] = -ratio[:, None] * self.mix[:, a - 1, :a]
            self.squares[:, a], self.left[:, a] = square, np.abs(left)
            self.y_loadings[:, a, 0] = left / square

    def directions(self, mix: Array | None = None) -> Array:
        lengths, root = self._lengths.T, self.root[:, None, :]
        if mix is None:
            return self._vectors / lengths[:, :, None] / root
        return (mix / lengths[:, None, :]) @ self._vectors / root

    def _tridiagonalise(self) -> tuple[Array, Array]:
        """Return the tridiagonal matrix's diagonal and the vectors' lengths, both shape (k, b)."""
        data, root, k = self.data, self.root, self.model.n_components
        # The stack holds X'X times the latest vector, the row that is left out, and the vectors.
        stack = np.empty((k + 2, *root.shape))  # (k + 2, b, p)
        by_resample = stack.swapaxes(0, 1)  # (b, k + 2, p)
        work = np.empty_like(root)  # (b, p): the latest vector, in the units of X
        product, amount = data.xx_times, np.zeros(1)
        if isinstance(data, OneDeleted):
            product, amount = data.table.xx_times, data.amount
            np.multiply(data.x, root, out=stack[1])
        else:
            stack[1] = 0
        np.multiply(data.xy[:, :, 0], root, out=stack[2])
        # Each is (k, b): the tridiagonal matrix's diagonal, each vector's length, its share along
        # the left-out row, and its overlap with the previous vector.
        diagonal, lengths, along, before = np.zeros((4, k, len(root)))
        for a in range(k):
            np.multiply(stack[a + 2], root, out=work)
            np.multiply(product(work), root, out=stack[0])
            both = by_resample[:, : a + 3 : a + 2].swapaxes(1, 2)
            images, inner = (by_resample[:, 1 : a + 3] @ both).T.copy()
            lengths[a] = length = np.sqrt(inner[-1])
            along[a], sizes = inner[0] / length, lengths[: a + 1] * length
            overlap, pull = inner[1:] / sizes, amount * along[a]
            overlap[a] = 0
            shares = images[1:] / sizes - along[: a + 1] * pull
            if a:
                before[a] = overlap[a - 1]
                shares -= overlap * shares[a] + before[: a + 1] * shares[a - 1]
                self.held &= not (np.abs(overlap) > 1e-11).any() and bool(length.all())
            diagonal[a], before[: a + 1] = shares[a], overlap
            if a + 1 < k:
                parts = np.vstack([1 / length, -pull, -shares / lengths[: a + 1]]).T.copy()
                np.matmul(parts[:, None], by_resample[:, : a + 3], out=stack[a + 3, :, None])
        self._vectors = by_resample[:, 2:]
        return diagonal, lengths


class _AmongColumns:
    """The space in which ``Deflation`` usually works, with one entry for each column of X."""

    def __init__(self, data: Moments, metric: Array) -> None:
        self.data, self.metric, self.start = data, metric, data.xy.swapaxes(1, 2)

    def step(self, direction: Array) -> Array:
        return direction * self.metric

    def image(self, step: Array) -> Array:
        return self.data.xx_times(step)

    def to_columns(self, vectors: Array) -> Array:
        return vectors


class _AmongRows:
    """A smaller space for wide data: a direction v stands for X'v (Rännar et al., 1994)."""

    def __init__(self, data: Resampled, metric: Array | None) -> None:
        self.data, self.metric, self.X = data, metric, data.table.X
        self.gram = data.table.gram if metric is None else None
        if metric is not None and isinstance(data, OnlyRetargeted):
            self.gram = self.X * metric[0] @ self.X.T
        self.start = data.row_weights[:, None, :] * data.centred_targets

    def step(self, direction: Array) -> Array:
        if self.gram is not None:  # the resamples share their metric
            scores = direction @ self.gram
            scores -= (dots(scores, self.data.row_weights) / self.data.n)[:, None]
            return scores
        rotation = direction @ self.X
        rotation *= self.metric
        return self.data.scores(rotation)

    def image(self, step: Array) -> Array:
        return step * self.data.row_weights

    def to_columns(self, vectors: Array) -> Array:
        return times(vectors, self.X)


class Deflation(Extraction):
    """The kernel algorithm of Dayal and MacGregor (1997), which deflates only X'Y."""

    def __init__(
        self, model: Model, space: _AmongColumns | _AmongRows, metric: Array, y_scale: Array
    ) -> None:
        super().__init__(model, space.data, metric, y_scale.shape[1])
        self.space, (n, _, length) = space, space.start.shape
        # One allocation, which the allocator reuses for the next block without faulting in pages.
        arrays = np.empty((3, model.n_components, n, length)).swapaxes(1, 2)
        self._directions, self._steps, self._images = arrays
        self._extract(np.divide(space.start, y_scale[:, :, None], order="C"))
        self.left = np.sqrt(np.abs(self.lengths_squared))

    def directions(self, mix: Array | None = None) -> Array:
        return self.space.to_columns(self._directions if mix is None else mix @ self._directions)

    def images(self) -> Array:
        return self.space.to_columns(self._images)

    def scores(self) -> Array:
        among_rows = isinstance(self.space, _AmongRows)
        return self._steps.swapaxes(0, 1) if among_rows else super().scores()

    def _extract(self, residual: Array) -> None:
        space, steps, images, squares = self.space, self._steps, self._images, self.squares
        for a in range(self.model.n_components):
            direction = self._power_method(residual, a)
            self._directions[:, a] = direction
            step = space.step(direction)
            self.lengths_squared[:, a] = dots(step, direction)
            if a:  # make its scores uncorrelated with the earlier ones
                overlap = step[:, None, :] @ images[:, :a].swapaxes(1, 2) / squares[:, None, :a]
                step -= (overlap @ steps[:, :a])[:, 0]
                self.mix[:, a] -= (overlap @ self.mix[:, :a])[:, 0]
            steps[:, a] = step
            image = images[:, a] = space.image(step)
            squares[:, a] = dots(image, step)
            y_loading = residual @ step[:, :, None] / squares[:, a, None, None]
            self.y_loadings[:, a] = y_loading[:, :, 0]
            residual -= y_loading * image[:, None, :]

    def _power_method(self, residual: Array, a: int) -> Array:
        """Return the direction of component a, shape (b, p), from what is left of Y'X, (b, q, p).

        This is NIPALS, stopped where scikit-learn stops it, since its ``tol`` is far from exact. A
        weight vector is a mix of the rows of ``residual``, so the iterations run on the mix.
        """
        if residual.shape[1] == 1:
            return residual[:, 0]
        check_room(len(residual), residual.shape[1], residual.shape[1])
        gram = residual * self.metric[:, None, :] @ residual.swapaxes(1, 2)
        mix = np.zeros(gram.shape[:2])
        mix[:, 0] = 1 / np.sqrt(gram[:, 0, 0])
        moving = np.arange(len(gram))
        for _ in range(self.model.max_iter - 2):
            if not len(moving):
                break
            G, old = gram[moving], mix[moving]
            new = np.einsum("bij,bj->bi", G, old)
            new /= np.sqrt(np.einsum("bi,bij,bj->b", new, G, new))[:, None]
            mix[moving] = new
            self.n_iter[moving, a] += 1
            change = np.einsum("bi,bij,bj->b", new - old, G, new - old)
            moving = moving[change >= self.model.tol]
        self.unsafe[moving] = True
        size = np.sqrt(np.einsum("bii->b", gram))
        return np.einsum("bq,bqp->bp", mix * size[:, None], residual)
