"""Weighted cross-products of one matrix, for each resample of a block."""

from functools import reduce

import numpy as np
from scipy import sparse

from ..._lazy import lazy
from ..._memory import working_floats
from ..._typing import Array
from .moments import check_room


class Products:
    """The cross-products Z'WZ of a matrix of shape (n_rows, d), for weights W on its rows."""

    def __init__(self, Z: Array, weights: Array) -> None:
        self.Z, self.weights = Z, weights
        # Read here, since scikit-learn's configuration does not reach other threads.
        self.rows_at_once = max(1, working_floats() // (2 * Z.shape[1] ** 2))

    @lazy
    def full(self) -> Array:
        self.check_room(1)
        return cross_products(self.Z, self.weights)

    def check_room(self, count: int) -> None:
        """Raise ``NoKernel`` unless there is room for so many matrices of cross-products."""
        check_room(count, self.Z.shape[1], self.Z.shape[1])

    def weighted(self, W: Array) -> Array:
        """Return Z'WZ, shape (b, d, d), for weights of shape (b, n_rows)."""
        self.check_room(len(W))
        n, d = self.Z.shape
        if (len(W) < 16 and "_all_outer" not in vars(self)) or d > 80:
            return np.array([cross_products(self.Z, weights) for weights in W])
        # One large matrix product with the rows' outer products beats many small ones.
        step = self.rows_at_once
        if step >= n:
            packed = W @ self._all_outer.T
        else:
            spans = (slice(start, start + step) for start in range(0, n, step))
            packed = reduce(np.add, (W[:, rows] @ self._outer(self.Z[rows]).T for rows in spans))
        return packed.take(packed_places(d), axis=1)

    def without(self, removed: sparse.csr_array) -> Array:
        """Return Z'WZ, shape (b, d, d), with the weights ``removed``, (b, n_rows), taken away."""
        self.check_room(removed.shape[0])
        lengths = np.diff(removed.indptr)
        if lengths.min() == lengths.max() > 0:
            Z = self.Z[removed.indices.reshape(len(lengths), -1)]
            taken = (Z * removed.data.reshape(len(lengths), -1, 1)).transpose(0, 2, 1)
            parts = taken * Z if lengths[0] == 1 else taken @ Z
        else:
            parts = np.array([_of_row(self.Z, removed, row) for row in range(len(lengths))])
        return np.subtract(self.full, parts, out=parts)

    @lazy
    def _all_outer(self) -> Array:
        return self._outer(self.Z)

    @staticmethod
    def _outer(Z: Array) -> Array:
        """Return the upper triangle of each row's outer product, shape (d (d + 1) / 2, n_rows)."""
        columns = np.ascontiguousarray(Z.T)
        d = len(columns)
        outer, start = np.empty((d * (d + 1) // 2, len(Z))), 0
        for j in range(d):
            np.multiply(columns[j], columns[j:], out=outer[start : start + d - j])
            start += d - j
        return outer


class GroupProducts:
    """The share of each group of rows in the weighted sums and cross-products."""

    def __init__(self, products: Products, of_row: Array) -> None:
        self.Z, self.of_row = products.Z, of_row
        self.members = sparse.csr_array((products.weights, (of_row, np.arange(len(of_row)))))
        self.totals = self.members.sum(axis=1)
        self._large: dict[int, Array] = {}

    def describes(self, of_row: Array) -> bool:
        """Return whether these are the groups of the rows for which the object was made."""
        return of_row is self.of_row or np.array_equal(of_row, self.of_row)

    @lazy
    def sums(self) -> Array:
        return self.members @ self.Z

    @lazy
    def squares(self) -> Array:
        return self.members @ self.Z**2

    def of(self, groups: Array) -> Array:
        """Return the cross-products within each of these groups, shape (len(groups), d, d)."""
        distinct, which = np.unique(groups, return_inverse=True)
        return np.array([self._one(group) for group in distinct])[which]

    def _one(self, group: int) -> Array:
        if group in self._large:
            return self._large[group]
        found = _of_row(self.Z, self.members, group)
        # Only large groups are kept, so that together they take less room than the data.
        if self.members.indptr[group + 1] - self.members.indptr[group] > len(found):
            self._large[group] = found
        return found


def _of_row(Z: Array, weights: sparse.csr_array, row: int) -> Array:
    """Return Z'WZ, shape (d, d), for the weights in one row of a sparse matrix."""
    span = slice(*weights.indptr[row : row + 2])
    return cross_products(Z[weights.indices[span]], weights.data[span])


def packed_places(size: int) -> Array:
    """Return where each entry of a symmetric matrix lies in its packed upper triangle."""
    place = np.zeros((size, size), dtype=np.intp)
    place[np.triu_indices(size)] = np.arange(size * (size + 1) // 2)
    return np.maximum(place, place.T)


def entries(matrix: sparse.csr_array) -> tuple[Array, sparse.csr_array]:
    """Return the row of each stored entry, and a matrix that adds up values given for the entries.

    That matrix has shape (n_rows, n_entries), and weights each value by its entry.
    """
    size, bounds = matrix.shape[0], matrix.indptr
    adder = sparse.csr_array((matrix.data, np.arange(matrix.nnz), bounds), shape=(size, matrix.nnz))
    return np.repeat(np.arange(size), np.diff(bounds)), adder


def cross_products(Z: Array, weights: Array) -> Array:
    """Return Z'WZ, shape (d, d), for one weight on each row. Weights may be negative."""
    if (weights == 1).all():
        return Z.T @ Z
    total = np.zeros((Z.shape[1], Z.shape[1]))
    step = max(256, 2**18 // Z.shape[1])
    for start in range(0, len(Z), step):
        part, w = Z[start : start + step], weights[start : start + step, None]
        if not w.all():
            part, w = part[w[:, 0] != 0], w[w[:, 0] != 0]
        if (w > 0).all():
            part = part * np.sqrt(w)
            total += part.T @ part  # numpy sees the symmetry, and does half the work
        else:
            total += (part * w).T @ part
    return total
