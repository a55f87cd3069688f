"""The kernel of ``PCA``."""

from numbers import Integral

import numpy as np

from ..._families.pca import is_approximate, pca_solver, projection
from ..._lazy import lazy
from ..._typing import Array, Model
from ..algebra.affine import Columns
from ..algebra.moments import Moments, signs, times
from ..algebra.solve import SAFE, beyond
from ..algebra.table import OneDeleted
from .kernel import Transformer, shared


class PCAKernel(Transformer):
    mean_ = shared("data.x_mean")
    n_samples_ = shared("data.n_rows")

    def __init__(self, reference: Model, data: Moments) -> None:
        super().__init__(reference, data)
        self.whiten, k = reference.whiten, reference.n_components_
        values, vectors = self._eigenpairs(min(k + 1, data.p))
        self._values, self._vectors = values[:, :k], vectors[:, :k]
        if not (varied := data.x_squares > 0).all():  # else its loading would be rounding error
            self._vectors = self._vectors * (varied[:, None, :] | (self._values <= 0)[:, :, None])
        self._total = data.x_squares.sum(axis=1)
        # An axis is as uncertain as the gap to its neighbour is small.
        gap = np.diff(values, append=0 if k == data.p else -np.inf).max(axis=1)
        size = values[:, 0] * data.loss
        sizes, which = np.unique(data.n_rows, return_inverse=True)
        uncentred = (pca_solver(reference, sizes, data.p) == "covariance_eigh")[which]
        size += uncentred * data.n * (data.x_mean**2).sum(axis=1)
        self.unsafe |= beyond(size / np.abs(gap), 10 * SAFE) | (data.n_rows <= k)
        self.unsafe |= is_approximate(reference, sizes, data.p)[which]

    @classmethod
    def objection(cls, model: Model) -> str | None:
        if not (model.n_components is None or isinstance(model.n_components, Integral)):
            return f"n_components={model.n_components!r}, which can differ between resamples"
        if is_approximate(model, model.n_samples_, model.n_features_in_):
            return "the randomized solver, which is approximate (set svd_solver='full')"
        return None

    @classmethod
    def too_slow(cls, model: Model, n_rows: int, first: bool) -> bool:
        if model.svd_solver == "arpack" and min(n_rows, model.n_features_in_) > 200:
            return True
        return not first and model.n_features_in_ > max(n_rows, 100)

    @classmethod
    def footprint(cls, n_rows: int, n_features: int, model: Model, direct: bool) -> int:
        vectors = n_features * (4 * model.n_components_ + 10)
        return vectors if direct and model.n_components_ + 1 < n_features else 4 * n_features**2

    def _eigenpairs(self, k: int) -> tuple[Array, Array]:
        """Return the k largest eigenvalues of X'X, shape (b, k), and their vectors, (b, k, p)."""
        data, basis = self.data.narrowed()
        if isinstance(data, OneDeleted) and k < data.p and (data.amount >= 0).all():
            values, vectors = _after_deletion(data, k)
        else:
            values, vectors = _leading(data.xx, k)
        return values, vectors if basis is None else vectors @ basis.T

    @lazy
    def components_(self) -> Array:
        return self._vectors * signs(self._vectors, axis=2)

    @lazy
    def explained_variance_(self) -> Array:
        return self._values / (self.data.n[:, None] - 1)

    @lazy
    def explained_variance_ratio_(self) -> Array:
        return self._values / self._total[:, None]

    @lazy
    def singular_values_(self) -> Array:
        return np.sqrt(self._values)

    @lazy
    def noise_variance_(self) -> Array:
        data, k = self.data, self._values.shape[1]
        others = np.minimum(data.n_rows, data.p) - k
        rest = np.maximum(self._total - self._values.sum(axis=1), 0) / (data.n - 1)
        return np.where(others > 0, rest / others, 0)

    def transform(self, columns: Columns) -> Columns:
        return columns.projected(projection(self), self.mean_)


def _leading(matrices: Array, k: int) -> tuple[Array, Array]:
    """Return each matrix's k largest eigenvalues, shape (b, k), and their vectors, (b, k, p)."""
    values, vectors = np.linalg.eigh(np.nan_to_num(matrices))
    return values[:, ::-1][:, :k], vectors.swapaxes(1, 2)[:, ::-1][:, :k]


def _after_deletion(data: OneDeleted, k: int) -> tuple[Array, Array]:
    """Return what ``_leading`` does, by downdating one decomposition of the full sample."""
    table = data.table
    if "eigenpairs" not in table.cache:
        table.cache["eigenpairs"] = _leading(table.xx[None], data.p)
    (spectrum,), (axes,) = table.cache["eigenpairs"]
    z = data.x @ axes.T * np.sqrt(data.amount)[:, None]
    values, vectors, found = downdated_eigenpairs(spectrum, z, k)
    for row in np.flatnonzero(~found):
        downdated = np.diag(spectrum) - np.outer(z[row], z[row])
        values[row], vectors[row] = _leading(downdated[None], k)
    return values, times(vectors, axes)


def downdated_eigenpairs(d: Array, z: Array, k: int) -> tuple[Array, Array, Array]:
    """Return the k leading eigenpairs of diag(d) - zz' for each row of z, shape (b, p).

    d must descend, and be longer than k. The results are the values, shape (b, k); the vectors,
    shape (b, k, p); and whether each row's were found, shape (b,).

    Root j of the secular equation lies between d[j + 1] and d[j]. Each step fits one pole to the
    terms on either side and solves the resulting quadratic (Bunch, Nielsen and Sorensen, 1978).
    """
    mass = z * z
    values, vectors = np.empty((len(z), k)), np.empty((len(z), k, len(d)))
    found = np.ones(len(z), dtype=bool)
    for j in range(k):
        offsets, gap = d - d[j], d[j] - d[j + 1]
        sides = np.column_stack([offsets >= 0, offsets < 0]).astype(float)
        drop = np.minimum(mass[:, j], gap / 2)
        for _ in range(30):
            inverse = 1 / (offsets + drop[:, None])
            terms = mass * inverse
            above, below = (terms @ sides).T
            terms *= inverse
            slope_above, slope_below = (terms @ sides).T
            upper, lower = slope_above * drop**2, slope_below * (drop - gap) ** 2
            rest = 1 - (above - slope_above * drop) - (below - slope_below * (drop - gap))
            middle = rest * gap + upper + lower
            new = 2 * upper * gap / (middle + np.sqrt(middle**2 - 4 * rest * upper * gap))
            moving, drop = np.abs(new - drop) > 1e-7 * np.minimum(new, gap - new), new
            if not moving.any():
                break
        found &= ~moving & (drop > 0) & (drop < gap * (1 - 1e-6))
        vector = z / (offsets + drop[:, None])
        values[:, j] = d[j] - drop
        vectors[:, j] = vector / np.sqrt(np.einsum("ij,ij->i", vector, vector))[:, None]
    return values, vectors, found & np.isfinite(vectors).all(axis=(1, 2))
