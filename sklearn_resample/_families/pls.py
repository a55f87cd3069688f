"""Partial least squares and canonical correlation analysis."""

from __future__ import annotations

from typing import ClassVar

import numpy as np
from sklearn.cross_decomposition import CCA, PLSSVD, PLSCanonical, PLSRegression

from .._components import Components
from .._typing import Array, Model
from .base import Alignment, Derived, Diagnostics, Family, Statistics, Step
from .linear import standardized_coef
from .matchers import Directions, Matcher, is_block

_MATRICES = [f"{side}_{kind}_" for kind in ("weights", "loadings", "rotations") for side in "xy"]


def conventional_intercept(step: Step) -> Array:
    """The prediction at X = 0. scikit-learn's ``intercept_`` is the one at the mean of X."""
    model = step.model
    return model.intercept_ - np.einsum("...qp,...p->...q", model.coef_, step.data.x_mean)


def vip(step: Step) -> Array:
    """Wold's variable importance in the projection, whose squares average 1."""
    if is_block(step.model):
        squares, explained = step.model.importance_terms()
    else:
        squares, scores, loadings = (
            step.unaligned(name) ** 2 for name in ("x_weights_", "x_scores_", "y_loadings_")
        )
        explained = scores.sum(axis=0) * loadings.sum(axis=0)
    shares = explained / explained.sum(axis=-1, keepdims=True)
    return np.sqrt(squares.shape[-2] * np.einsum("...pk,...k->...p", squares, shares))


def _predicts(model: Model) -> bool:
    return hasattr(model, "coef_")


class _Statistics(Statistics):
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

    def affine(self, step: Step) -> tuple[Array, Array] | None:
        return (step.model.coef_, conventional_intercept(step)) if _predicts(step.model) else None


class _Alignment(Alignment):
    def components(self, model: Model) -> Components:
        return Components(dict.fromkeys([*_MATRICES, "x_scores_", "y_scores_"], 1))

    def matcher(self, reference: Step, on_analysis: bool) -> Matcher:
        model = reference.model
        if not isinstance(model, CCA):
            return super().matcher(reference, on_analysis)
        # Canonical variates do not depend on units, so they are compared by their correlation.
        data = reference.data
        scale = np.where(data.x_std > 0, data.x_std, 1) if model.scale else 1
        root = data.scatter_root() / np.reshape(scale, (-1, 1))
        return Directions("x_rotations_", 1, root).anchored(model)


class _Diagnostics(Diagnostics):
    def is_exact(self, model: Model) -> bool:
        return max(getattr(model, "n_iter_", None) or [1]) == 1


PLS = Family(
    (PLSRegression, PLSCanonical, CCA, PLSSVD),
    statistics=_Statistics(),
    alignment=_Alignment(),
    diagnostics=_Diagnostics(),
)
