"""Decompositions whose components have no order, or no orientation."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from sklearn import decomposition

from .._components import Components
from .._typing import Array, Model
from .base import Family

if TYPE_CHECKING:
    from .._statistics.part import Part


class _Decomposition(Family):
    axes: ClassVar = {"components_": ("component", "feature"), "mixing_": ("feature", "component")}


class FactorAnalysisFamily(_Decomposition):
    members = (decomposition.FactorAnalysis,)

    def components(self, model: Model) -> Components:
        return Components({"components_": 0}, align="procrustes")

    def metric(self, reference: Part) -> Array:
        model = reference.model
        return 1 / np.sqrt((model.components_**2).sum(axis=0) + model.noise_variance_)


class ICAFamily(_Decomposition):
    members = (decomposition.FastICA,)

    def components(self, model: Model) -> Components:
        return Components({"components_": 0, "mixing_": 1}, align="permutation")

    def metric(self, reference: Part) -> Array:
        """The cosine then is the correlation of the sources."""
        return reference.data.scatter_root()


class PartsFamily(_Decomposition):
    """Non-negative components, which cannot be reflected."""

    members = (
        decomposition.NMF,
        decomposition.MiniBatchNMF,
        decomposition.LatentDirichletAllocation,
    )

    def components(self, model: Model) -> Components:
        axes = {"components_": 0, "exp_dirichlet_component_": 0}
        return Components(unsigned=axes, align="permutation")

    def caution(self, attribute: str, result: Any) -> str | None:
        if attribute != "components_":
            return None
        lengths = np.linalg.norm(result._values, axis=2)
        spread = result._stretch * np.nanstd(lengths, axis=0)
        if not (spread > 0.3 * np.nanmean(lengths, axis=0)).any():
            return None
        return (
            "The length of a component is arbitrary and varies widely between fits, which widens "
            "its intervals. Pass a callable statistic that scales each row of components_."
        )


class SparseFamily(_Decomposition):
    members = (
        decomposition.SparsePCA,
        decomposition.MiniBatchSparsePCA,
        decomposition.DictionaryLearning,
        decomposition.MiniBatchDictionaryLearning,
    )

    def components(self, model: Model) -> Components:
        if getattr(model, "positive_code", False) or getattr(model, "positive_dict", False):
            return Components(unsigned={"components_": 0}, align="permutation")
        return Components({"components_": 0}, align="permutation")
