"""Decompositions whose components have no order, or no orientation."""

from __future__ import annotations

from typing import ClassVar

import numpy as np
from sklearn import decomposition

from .._components import Components
from .._typing import Array, Model
from .base import Alignment, Diagnostics, Family, Statistics, Step


class _Statistics(Statistics):
    axes: ClassVar = {"components_": ("component", "feature"), "mixing_": ("feature", "component")}

    def nonnegative(self, model: Model) -> tuple[str, ...]:
        positive = isinstance(model, _PARTS) or getattr(model, "positive_dict", False)
        return ("components_", "exp_dirichlet_component_") if positive else ()


class _Factors(Alignment):
    def components(self, model: Model) -> Components:
        return Components({"components_": 0}, align="procrustes")

    def metric(self, reference: Step) -> Array:
        model = reference.model
        return 1 / np.sqrt((model.components_**2).sum(axis=0) + model.noise_variance_)


class _Sources(Alignment):
    def components(self, model: Model) -> Components:
        return Components({"components_": 0, "mixing_": 1}, align="permutation")

    def metric(self, reference: Step) -> Array:
        """The cosine then is the correlation of the sources."""
        return reference.data.scatter_root()


class _NonNegative(Alignment):
    """Non-negative components, which cannot be reflected."""

    def components(self, model: Model) -> Components:
        axes = {"components_": 0, "exp_dirichlet_component_": 0}
        return Components(unsigned=axes, align="permutation")


class _FreeLength(Diagnostics):
    free_length = ("components_",)


class _Sparse(Alignment):
    def components(self, model: Model) -> Components:
        if getattr(model, "positive_code", False) or getattr(model, "positive_dict", False):
            return Components(unsigned={"components_": 0}, align="permutation")
        return Components({"components_": 0}, align="permutation")


_PARTS = decomposition.NMF, decomposition.MiniBatchNMF, decomposition.LatentDirichletAllocation
_SPARSE = decomposition.SparsePCA, decomposition.MiniBatchSparsePCA
_DICTIONARIES = decomposition.DictionaryLearning, decomposition.MiniBatchDictionaryLearning
FAMILIES = (
    Family((decomposition.FactorAnalysis,), _Statistics(), _Factors()),
    Family((decomposition.FastICA,), _Statistics(), _Sources()),
    Family(_PARTS, _Statistics(), _NonNegative(), diagnostics=_FreeLength()),
    Family(_SPARSE + _DICTIONARIES, _Statistics(), _Sparse()),
)
