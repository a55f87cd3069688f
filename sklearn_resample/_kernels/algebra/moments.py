"""What a kernel may ask of the data: means and cross-products, for a block of resamples at once.

Shapes: b resamples, p columns of X and q columns of Y.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import sklearn

from ..._task import NoKernel
from ..._typing import Array
from .solve import Solution, solve_checked, spread

# A solver holds several copies of its matrix: centred, scaled, penalised and factorised.
_COPIES = 8
# Below this many MiB, a matrix is smaller than what any refit allocates on the side.
_ALWAYS_ALLOWED = 1


class Moments(ABC):
    """The data as they reach a step. Sums are about the mean, and lead with the block's axis."""

    n: Array
    """The total weight."""
    n_rows: Array
    p: int
    base: Any
    """The ``Resampled`` moments of the raw data, which also has those of y."""
    x_mean: Any
    """The mean of each column, shape (b, p)."""
    x_squares: Any
    """The sum of squares of each column, shape (b, p)."""
    xx: Any
    """X'X, shape (b, p, p). Reading it raises ``NoKernel`` where there is no room for it."""
    loss: Any
    """The factor by which cancellation has magnified rounding error, shape (b,)."""
    xy: Any
    """X'Y, shape (b, p, q)."""

    @abstractmethod
    def rows(self) -> Array:
        """Return every row as each resample's earlier steps map it, shape (b or 1, n_rows, p)."""

    @abstractmethod
    def scores(self, V: Array) -> Array:
        """Return each resample's centred rows times its own row of V, shape (b, n_rows)."""

    def xx_times(self, V: Array) -> Array:
        """Return each resample's X'X times its own row of V, shape (b, p)."""
        return (self.xx @ V[:, :, None])[:, :, 0]

    def regress(self, penalty: float) -> Solution:
        """Return the ridge solution for each resample, shape (b, p, q)."""
        return solve_checked(self.xx, self.xy, penalty)

    @property
    def null_space(self) -> Array:
        """The k combinations of columns that are constant in the sample, shape (b or 1, k, p)."""
        return np.empty((1, 0, self.p))

    def narrowed(self) -> tuple[Moments, Array | None]:
        """Return the moments of wide data in a basis of their rows, and that basis, or None."""
        return self, None

    @property
    def x_spread(self) -> Array:
        """A bound on the ratio of the largest sum of squares to the smallest, shape (b,)."""
        return spread(self.x_squares)

    @property
    def x_std(self) -> Array:
        return self._deviation(self.x_squares)

    @property
    def y_std(self) -> Array:
        return self._deviation(self.base.y_squares)

    def _deviation(self, squares: Array) -> Array:
        """Return standard deviations with ``ddof=1``, from sums of squares of shape (b, k)."""
        return np.sqrt(squares * (self.n_rows / (self.n * (self.n_rows - 1)))[:, None])


def signs(vectors: Array, axis: int) -> Array:
    """Return the signs that make each vector's largest entry positive. ``axis`` gets length 1."""
    largest = np.abs(vectors).argmax(axis=axis, keepdims=True)
    return np.sign(np.take_along_axis(vectors, largest, axis=axis))


def dots(A: Array, B: Array) -> Array:
    """Return the inner product of each row of A with the same row of B, shape (len(A),)."""
    if A.shape[1] < 64:
        return np.einsum("ij,ij->i", A, B)
    return (A[:, None, :] @ B[:, :, None])[:, 0, 0]  # long rows are worth a call to BLAS each


def times(stack: Array, matrix: Array) -> Array:
    """Return ``stack @ matrix``, as one large product if the whole stack shares the matrix."""
    if matrix.ndim > 2:
        return stack @ matrix
    return (stack.reshape(-1, len(matrix)) @ matrix).reshape(*stack.shape[:-1], -1)


def has_room(count: int, height: int, width: int) -> bool:
    """Return whether an array of shape (count, height, width) can be formed and worked on."""
    allowed = max(sklearn.get_config()["working_memory"], _ALWAYS_ALLOWED) * 2**20
    return 8 * max(count, _COPIES) * int(height) * int(width) <= allowed


def check_room(count: int, height: int, width: int) -> None:
    """Raise ``NoKernel`` unless there is room for an array of shape (count, height, width)."""
    if not has_room(count, height, width):
        raise NoKernel(
            f"it needs matrices of {height:,} by {width:,} numbers, for which scikit-learn's "
            "working_memory is too small (raise it with sklearn.set_config)"
        )
