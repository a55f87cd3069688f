"""The layer that the kernels share: means and cross-products for a block of resamples at once.

Arrays have a leading axis over the block. The data are centred once, at the full sample's mean;
a resample's moments then follow from matrix products, or from taking the left-out rows away.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import sparse

from .._lazy import lazy
from .._schemes.base import Block, Counts
from .._typing import Array
from .products import Products, is_dense
from .solve import Solution, solve_checked


class Table:
    """X and Y side by side and centred, with the weight of an observation in each row."""

    def __init__(self, X: Array, Y: Array, counts: Array, weights: Array | None) -> None:
        self.counts, self.weights, self.p = counts, weights, X.shape[1]
        mass = counts.astype(float) if weights is None else counts * weights
        self.total, self.Z = mass.sum(), np.concatenate([X, Y], axis=1, dtype=float)
        # Starting from a row of the data leaves a constant column exactly 0.
        self.centre = self.Z[np.argmax(mass > 0)].copy()
        self.Z -= self.centre
        shift = mass @ self.Z / self.total
        self.Z -= shift
        self.centre += shift
        self.products = Products(self.Z, mass)
        self.X, self.Y = self.Z[:, : self.p], self.Z[:, self.p :]

    def of(self, block: Block, reweighted: bool = False) -> Resampled:
        """The block's moments. Only a model that takes weights is ``reweighted``."""
        weights = 1.0 if self.weights is None else self.weights
        if isinstance(block, Counts) or is_dense(block):
            counts = block if isinstance(block, Counts) else block.written_out()
            W = counts.matrix * weights
            if reweighted and counts.weights is not None:
                W *= counts.weights
            return Weighted(self, W, counts.matrix.sum(axis=1))
        removed = block.removed.astype(float)
        if self.weights is not None:
            removed.data *= self.weights[removed.indices]
        n_rows = self.n_rows - block.removed.sum(axis=1)
        return (OneDeleted if block.one_row_each else Deleted)(self, removed, n_rows)

    @lazy
    def n_rows(self) -> int:
        return int(self.counts.sum())

    @lazy
    def squares(self) -> Array:
        return np.einsum("i,ij,ij->j", self.products.weights, self.Z, self.Z)

    @lazy
    def squared(self) -> Array:
        return self.Z**2

    @lazy
    def xy(self) -> Array:
        return self.X.T @ (self.Y * self.products.weights[:, None])

    @lazy
    def xx(self) -> Array:
        return np.ascontiguousarray(self.products.full[: self.p, : self.p])

    def xx_times(self, V: Array) -> Array:
        if self.p <= 2 * len(self.Z):
            return V @ self.xx
        return (V @ self.X.T * self.products.weights) @ self.X

    @lazy
    def row_space(self) -> tuple[Table, Array]:
        """Wide data in an orthonormal basis of their rows, and that basis."""
        basis, triangle = np.linalg.qr(self.X.T)
        return Table(triangle.T, self.Y, self.counts, self.weights), basis

    @lazy
    def cache(self) -> dict[Any, Any]:
        """For what a kernel derives from the full sample once, for all its blocks."""
        return {}


class Moments(ABC):
    """What a kernel may ask of the data as they reach its step. Sums are about the mean."""

    n: Array
    """The total weight."""
    n_rows: Array
    p: int

    @property
    @abstractmethod
    def x_mean(self) -> Array: ...

    @property
    @abstractmethod
    def x_squares(self) -> Array: ...

    @property
    @abstractmethod
    def xx(self) -> Array: ...

    @property
    @abstractmethod
    def xy(self) -> Array: ...

    @property
    @abstractmethod
    def base(self) -> Resampled:
        """The moments of the raw data, which also has those of y."""

    def xx_times(self, V: Array) -> Array:
        """Each resample's X'X times its own row of V."""
        return (self.xx @ V[:, :, None])[:, :, 0]

    def regress(self, penalty: float) -> Solution:
        return solve_checked(self.xx, self.xy, penalty)

    def narrowed(self) -> tuple[Moments, Array | None]:
        """The same moments in fewer dimensions where the data are wide, and the way back."""
        return self, None

    @property
    def loss(self) -> Array:
        """The factor by which cancellation has magnified rounding error."""
        return self.base.loss

    @property
    def x_std(self) -> Array:
        return self._deviation(self.x_squares)

    @property
    def y_std(self) -> Array:
        return self._deviation(self.base.y_squares)

    def _deviation(self, squares: Array) -> Array:
        return np.sqrt(squares * (self.n_rows / (self.n * (self.n_rows - 1)))[:, None])


class Resampled(Moments):
    """The moments of the raw data."""

    shift: Array
    """The resample's mean of X and Y, less the full sample's."""
    weights: Any
    """Dense: the weight of each row. Sparse: the weight that is taken from it."""

    def __init__(self, table: Table, weights: Array | sparse.csr_array, n_rows: Array) -> None:
        self.table, self.weights, self.n_rows, self.p = table, weights, n_rows, table.p

    @property
    @abstractmethod
    def _raw_squares(self) -> Array:
        """About the full sample's mean."""

    @property
    @abstractmethod
    def _raw_products(self) -> Array: ...

    @property
    def base(self) -> Resampled:
        return self

    @lazy
    def x_mean(self) -> Array:
        return self.table.centre[: self.p] + self.shift[:, : self.p]

    @lazy
    def y_mean(self) -> Array:
        return self.table.centre[self.p :] + self.shift[:, self.p :]

    @lazy
    def _squares(self) -> Array:
        if "_products" in vars(self):
            return np.einsum("bii->bi", self._products)
        return self._raw_squares - self.n[:, None] * self.shift**2

    @property
    def x_squares(self) -> Array:
        return self._squares[:, : self.p]

    @property
    def y_squares(self) -> Array:
        return self._squares[:, self.p :]

    @lazy
    def _products(self) -> Array:
        products = self._raw_products
        products -= (self.n[:, None] * self.shift)[:, :, None] * self.shift[:, None, :]
        return products

    @lazy
    def xx(self) -> Array:
        return self._products[:, : self.p, : self.p]

    @lazy
    def loss(self) -> Array:
        # A constant column is exactly 0 throughout, and so loses nothing.
        varied = self.table.squares > 0
        kept = self._squares[:, varied] if not varied.all() else self._squares
        least = (kept / self.table.squares[varied]).min(axis=1, initial=1)
        return np.where(least > 0, 1 / least, np.inf)

    def narrowed(self) -> tuple[Moments, Array | None]:
        if self.p <= len(self.table.Z):
            return self, None
        table, basis = self.table.row_space
        return type(self)(table, self.weights, self.n_rows), basis

    @lazy
    def row_weights(self) -> Array:
        """Written out: the weight of every row in each resample."""
        if sparse.issparse(self.weights):
            return self.table.products.weights - self.weights.toarray()
        return self.weights

    def scores(self, V: Array) -> Array:
        """Every row, centred as each resample centres it, times that resample's row of V."""
        scores = V @ self.table.X.T
        scores -= dots(self.shift[:, : self.p], V)[:, None]
        return scores

    def _centred_xy(self, raw: Array) -> Array:
        x_shift, y_shift = self.shift[:, : self.p], self.shift[:, self.p :]
        return raw - x_shift[:, :, None] * (self.n[:, None] * y_shift)[:, None, :]

    def _centred_times(self, raw: Array, V: Array) -> Array:
        shift = self.shift[:, : self.p]
        raw -= (self.n * dots(shift, V))[:, None] * shift
        return raw


class Weighted(Resampled):
    """Resamples given as a dense matrix of weights."""

    def __init__(self, table: Table, weights: Array, n_rows: Array) -> None:
        super().__init__(table, weights, n_rows)
        self.n = weights.sum(axis=1)
        self.shift = weights @ table.Z / self.n[:, None]

    @property
    def _raw_squares(self) -> Array:
        return self.weights @ self.table.squared

    @property
    def _raw_products(self) -> Array:
        return self.table.products.weighted(self.weights)

    @lazy
    def xy(self) -> Array:
        if "_products" in vars(self):
            return self._products[:, : self.p, self.p :]
        table = self.table
        return self._centred_xy(np.stack([self.weights * y @ table.X for y in table.Y.T], axis=2))

    def xx_times(self, V: Array) -> Array:
        scores = self.scores(V)
        scores *= self.weights
        return scores @ self.table.X  # the scores are centred, so X need not be


class Deleted(Resampled):
    """Resamples given as the few rows that they leave out."""

    def __init__(self, table: Table, weights: sparse.csr_array, n_rows: Array) -> None:
        super().__init__(table, weights, n_rows)
        self.n = table.total - weights.sum(axis=1)
        self.rows = table.Z[weights.indices]
        # Adds up, for each resample, values that belong to its left-out rows.
        self.adder = sparse.csr_array((weights.data, np.arange(weights.nnz), weights.indptr))
        self.shift = self.adder @ self.rows / -self.n[:, None]

    @property
    def _raw_squares(self) -> Array:
        return self.table.squares - self.adder @ self.rows**2

    @property
    def _raw_products(self) -> Array:
        return self.table.products.without(self.weights)

    @lazy
    def xy(self) -> Array:
        X, Y = self.rows[:, : self.p], self.rows[:, self.p :]
        taken = np.stack([self.adder @ (X * y[:, None]) for y in Y.T], axis=2)
        return self._centred_xy(self.table.xy - taken)

    def xx_times(self, V: Array) -> Array:
        X = self.rows[:, : self.p]
        scores = dots(X, np.repeat(V, np.diff(self.weights.indptr), axis=0))
        return self._centred_times(self.table.xx_times(V) - self.adder @ (X * scores[:, None]), V)


class OneDeleted(Resampled):
    """Resamples that leave out one row z each: the cross-products lose ``amount`` times zz'."""

    def __init__(self, table: Table, weights: sparse.csr_array, n_rows: Array) -> None:
        super().__init__(table, weights, n_rows)
        self.n = table.total - weights.data
        self.rows = table.Z[weights.indices]
        self.shift = self.rows * (-weights.data / self.n)[:, None]
        self.amount = weights.data * table.total / self.n
        self.x, self.y = self.rows[:, : self.p], self.rows[:, self.p :]
        self.taken = self.x * self.amount[:, None]

    @property
    def _raw_squares(self) -> Array:
        return self.table.squares - self.weights.data[:, None] * self.rows**2

    @property
    def _raw_products(self) -> Array:
        return self.table.products.without(self.weights)

    @lazy
    def _squares(self) -> Array:
        return self.table.squares - self.amount[:, None] * self.rows**2

    @lazy
    def xx(self) -> Array:
        outer = np.einsum("bi,bj->bij", self.taken, self.x)
        return np.subtract(self.table.xx, outer, out=outer)

    @lazy
    def xy(self) -> Array:
        return self.table.xy - self.taken[:, :, None] * self.y[:, None, :]

    def xx_times(self, V: Array) -> Array:
        product = self.table.xx_times(V)
        product -= self.taken * dots(self.x, V)[:, None]
        return product

    def regress(self, penalty: float) -> Solution:
        """By Sherman and Morrison's formula, with one factorisation for all the resamples."""
        table, key = self.table, ("inverse", penalty)
        if key not in table.cache:
            table.cache[key] = solve_checked(table.xx[None], np.eye(self.p)[None], penalty)
        full = table.cache[key]
        inverse = full.values[0]
        coef, pull = inverse @ table.xy, self.taken @ inverse
        slack = 1 - dots(pull, self.x)
        step = (self.y - self.x @ coef) / slack[:, None]
        # Leaving the row out shrinks no eigenvalue by more than the slack.
        worse = np.where(slack > 0, 1 / np.minimum(slack, 1), np.inf)
        values = coef - pull[:, :, None] * step[:, None, :]
        return Solution(values, full.condition * worse, full.raw_condition * worse)


def dots(A: Array, B: Array) -> Array:
    """The inner product of each row of A with the same row of B."""
    if A.shape[1] < 64:
        return np.einsum("ij,ij->i", A, B)
    return (A[:, None, :] @ B[:, :, None])[:, 0, 0]  # long rows are worth a call to BLAS each
