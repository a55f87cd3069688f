"""Partial least squares and canonical correlation analysis. ``PLSRegression`` has a kernel."""

from __future__ import annotations

import itertools
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from sklearn.cross_decomposition import CCA, PLSSVD, PLSCanonical, PLSRegression

from .._alignment.components import Components
from .._alignment.matchers import Directions, Matcher, is_block
from .._engines.moments import Moments, dots
from .._engines.solve import SAFE, beyond
from .._typing import Array, Model
from .base import Derived, Family, Kernel
from .linear import standardized_coef

if TYPE_CHECKING:
    from .._statistics.part import Part

_MATRICES = [f"{side}_{kind}_" for kind in ("weights", "loadings", "rotations") for side in "xy"]


def conventional_intercept(part: Part) -> Array:
    """The prediction at X = 0. scikit-learn's ``intercept_`` is the one at the mean of X."""
    model = part.model
    return model.intercept_ - np.einsum("...qp,...p->...q", model.coef_, part.data.x_mean)


def vip(part: Part) -> Array:
    """Wold's variable importance in the projection, whose squares average 1."""
    if is_block(part.model):
        score_squares = part.model.score_squares
    else:
        score_squares = (part.unaligned("x_scores_") ** 2).sum(axis=0)
    explained = score_squares * (part.unaligned("y_loadings_") ** 2).sum(axis=-2)
    shares = explained / explained.sum(axis=-1, keepdims=True)
    weights = part.unaligned("x_weights_")
    return np.sqrt(weights.shape[-2] * np.einsum("...pk,...k->...p", weights**2, shares))


class PLSKernel(Kernel):
    """Dayal and MacGregor's algorithm, which deflates only X'Y, on all resamples at once.

    The private arrays are indexed by resample, component and column, in the scaled units.
    """

    def __init__(self, reference: Model, data: Moments) -> None:
        super().__init__(reference, data)
        self.x_scale, self.y_scale = (
            np.where(std > 0, std, 1) if reference.scale else np.ones_like(std)
            for std in (data.x_std, data.y_std)
        )
        (n, p), q, k = self.x_scale.shape, self.y_scale.shape[1], reference.n_components
        self._weights, self._rotations, self._loadings = np.empty((3, n, k, p))
        self._y_loadings = np.empty((n, k, q))
        self.score_squares, self._covariances = np.empty((2, n, k))
        self._extract()
        self._check()

    @classmethod
    def footprint(cls, n_rows: int, n_features: int, model: Model, direct: bool) -> int:
        return n_features * (3 * model.n_components + 3 * len(model.coef_) + 8)

    def _extract(self) -> None:
        data, scaled, shrink = self.data, self.reference.scale, 1 / self.x_scale
        residual = data.xy.swapaxes(1, 2) * shrink[:, None, :] / self.y_scale[:, :, None]
        for a in range(self.reference.n_components):
            weight, rotation, loading = (
                array[:, a] for array in (self._weights, self._rotations, self._loadings)
            )
            direction = residual[:, 0] if residual.shape[1] == 1 else self._power_method(residual)
            self._covariances[:, a] = np.sqrt(dots(direction, direction))
            np.multiply(direction, 1 / self._covariances[:, a, None], out=weight)
            overlap = weight[:, None, :] @ self._loadings[:, :a].swapaxes(1, 2)
            np.subtract(weight, (overlap @ self._rotations[:, :a])[:, 0], out=rotation)
            product = data.xx_times(rotation * shrink if scaled else rotation)
            if scaled:
                product *= shrink
            squares = self.score_squares[:, a] = dots(product, rotation)
            np.multiply(product, 1 / squares[:, None], out=loading)
            y_loading = np.einsum("bqp,bp->bq", residual, rotation) / squares[:, None]
            self._y_loadings[:, a] = y_loading
            residual -= y_loading[:, :, None] * product[:, None, :]

    def _power_method(self, residual: Array) -> Array:
        """NIPALS, stopped where scikit-learn stops it: its default ``tol`` is far from exact.

        A weight vector is a mix of the rows of ``residual``, so the iterations run on the mix.
        """
        gram = residual @ residual.swapaxes(1, 2)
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
            change = np.einsum("bi,bij,bj->b", new - old, G, new - old)
            moving = moving[change >= self.reference.tol]
        self.unsafe[moving] = True
        size = np.sqrt(np.einsum("bii->b", gram))
        return np.einsum("bq,bqp->bp", mix * size[:, None], residual)

    def _check(self) -> None:
        """Mark the resamples in which a component, or the rest of a target, is mere rounding."""
        data = self.data
        self.x_total = (data.x_squares / self.x_scale**2).sum(axis=1)
        self.y_squares = data.base.y_squares / self.y_scale**2
        lengths = np.einsum("bkp,bkp->bk", self._rotations, self._rotations)
        condition = self.x_total * np.abs(lengths / self.score_squares).max(axis=1)
        self.unsafe |= beyond(condition * data.loss, 10 * SAFE)
        explained = np.einsum(
            "bk,bkq->bq", self.score_squares[:, :-1], self._y_loadings[:, :-1] ** 2
        )
        self.unsafe |= beyond((explained / self.y_squares).max(axis=1), 1 - 1e-12)

    @cached_property
    def coef_(self) -> Array:
        coef = self._y_loadings.swapaxes(1, 2) @ self._rotations
        return coef * self.y_scale[:, :, None] / self.x_scale[:, None, :]

    @cached_property
    def intercept_(self) -> Array:
        return self.data.base.y_mean

    @cached_property
    def _signs(self) -> Array:
        """scikit-learn makes each component's largest weight positive."""
        # Once X'Y is used up, the next weights are noise, though they add nothing to coef_.
        left = self._covariances.min(axis=1) / self._covariances[:, 0]
        self.unsafe |= beyond(self.data.loss / left, SAFE / 10)
        largest = np.abs(self._weights).argmax(axis=2)[:, :, None]
        return np.sign(np.take_along_axis(self._weights, largest, axis=2))

    def _published(self, array: Array) -> Array:
        return (array * self._signs).swapaxes(1, 2)

    @cached_property
    def x_weights_(self) -> Array:
        return self._published(self._weights)

    @cached_property
    def x_rotations_(self) -> Array:
        return self._published(self._rotations)

    @cached_property
    def x_loadings_(self) -> Array:
        return self._published(self._loadings)

    @cached_property
    def y_loadings_(self) -> Array:
        return self._published(self._y_loadings)

    @cached_property
    def y_weights_(self) -> Array:
        return self._published(self._y_loadings)  # in regression the two are the same

    def predictions_by_size(self, resample: Array, X: Array) -> Array:
        """Predict each row of X from the given resample's fit, with 0, 1, 2, ... components."""
        data = self.data
        centred = (X - data.x_mean[resample]) / self.x_scale[resample]
        bounds = np.flatnonzero(np.diff(resample, prepend=-1, append=-1))
        spans = itertools.pairwise(bounds)
        scores = np.vstack([centred[a:b] @ self._rotations[resample[a]].T for a, b in spans])
        steps = scores[:, :, None] * self._y_loadings[resample] * self.y_scale[resample, None, :]
        return np.concatenate([data.base.y_mean[resample, None, :], steps], axis=1).cumsum(axis=1)


def _predicts(model: Model) -> bool:
    return hasattr(model, "coef_")


class PLSFamily(Family):
    members = (PLSRegression, PLSCanonical, CCA, PLSSVD)
    kernels: ClassVar = {PLSRegression: PLSKernel}
    axes: ClassVar = {
        "coef_": ("target", "feature"),
        "intercept_": ("target",),
        "n_iter_": ("index",),
        **{name: ("feature" if name[0] == "x" else "target", "component") for name in _MATRICES},
    }
    derived: ClassVar = {
        "standardized_coef": Derived(standardized_coef, ("target", "feature"), _predicts),
        "intercept": Derived(conventional_intercept, ("target",), _predicts),
        "vip": Derived(vip, ("feature",), lambda model: isinstance(model, PLSRegression)),
    }

    def defaults(self, model: Model) -> tuple[str, ...]:
        if isinstance(model, PLSRegression):
            return ("coef_",)
        return ("coef_",) * _predicts(model) + ("x_weights_", "y_weights_")

    def components(self, model: Model) -> Components:
        return Components(dict.fromkeys([*_MATRICES, "x_scores_", "y_scores_"], 1))

    def matcher(self, reference: Part, on_analysis: bool) -> Matcher:
        model = reference.model
        if not isinstance(model, CCA):
            return super().matcher(reference, on_analysis)
        # Canonical variates do not depend on units, so they are compared by their correlation.
        data = reference.data
        scale = np.where(data.x_std > 0, data.x_std, 1) if model.scale else 1
        root = data.scatter_root() / np.reshape(scale, (-1, 1))
        return Directions("x_rotations_", 1, root).anchored(model)

    def is_exact(self, model: Model) -> bool:
        return max(getattr(model, "n_iter_", None) or [1]) == 1

    def affine(self, part: Part) -> tuple[Array, Array] | None:
        return (part.model.coef_, conventional_intercept(part)) if _predicts(part.model) else None
