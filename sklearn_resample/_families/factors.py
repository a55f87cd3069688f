"""Decompositions whose components have no order, or no orientation."""

from typing import ClassVar

import numpy as np
from sklearn import decomposition

from .._components import Components
from .._typing import Array, Model
from .family import Alignment, Family, Statistics, Step
from .matchers import Matcher


class _FactorStatistics(Statistics):
    axes: ClassVar = {"components_": ("component", "feature"), "mixing_": ("feature", "component")}

    def nonnegative(self, model: Model) -> tuple[str, ...]:
        positive = isinstance(model, _PARTS) or getattr(model, "positive_dict", False)
        return ("components_", "exp_dirichlet_component_") if positive else ()

    def zero_if_absent(self, model: Model) -> tuple[str, ...]:
        smoothed = isinstance(model, decomposition.LatentDirichletAllocation)
        return () if smoothed else ("components_", "mixing_")


class _Factors(Alignment):
    def components(self, model: Model) -> Components:
        """Match unrotated factors by rotation, and rotated ones by order and sign alone.

        A rotation such as varimax fixes the axes, and its uncertainty belongs in the errors.
        """
        mode = "procrustes" if model.rotation is None else "permutation"
        return Components({"components_": 0}, align=mode)

    def metric(self, reference: Step) -> Array:
        model = reference.model
        return 1 / np.sqrt((model.components_**2).sum(axis=0) + model.noise_variance_)


class _Sources(Alignment):
    def components(self, model: Model) -> Components:
        return Components({"components_": 0, "mixing_": 1}, align="permutation")

    def metric(self, reference: Step) -> Array:
        """Return a root of the scatter matrix, under which a cosine is a correlation of sources."""
        return reference.data.scatter_root()


class _NonNegative(Alignment):
    """Non-negative components, which cannot be reflected."""

    def components(self, model: Model) -> Components:
        axes = {"components_": 0, "exp_dirichlet_component_": 0}
        return Components(unsigned=axes, align="permutation")


class _Factorised(_NonNegative):
    free_scale = True

    def finish(self, step: Step, matcher: Matcher) -> None:
        """A component can grow while its scores shrink, so give it the full fit's length."""
        model = step.model
        if model.alpha_W or model.alpha_H not in (0, "same"):  # a penalty settles the length
            return
        step.before_alignment.setdefault("components_", model.components_)
        mine, wanted = (np.linalg.norm(c, axis=1) for c in (model.components_, matcher.reference))
        factors = (wanted / np.where(mine * wanted > 0, mine, 1) + (wanted == 0))[:, None]
        model.components_ = model.components_ * factors.astype(model.components_.dtype)


class _Sparse(Alignment):
    def components(self, model: Model) -> Components:
        if getattr(model, "positive_code", False) or getattr(model, "positive_dict", False):
            return Components(unsigned={"components_": 0}, align="permutation")
        return Components({"components_": 0}, align="permutation")


_PARTS = decomposition.NMF, decomposition.MiniBatchNMF, decomposition.LatentDirichletAllocation
_SPARSE = decomposition.SparsePCA, decomposition.MiniBatchSparsePCA
_DICTIONARIES = decomposition.DictionaryLearning, decomposition.MiniBatchDictionaryLearning
FAMILIES = (
    Family((decomposition.FactorAnalysis,), _FactorStatistics(), _Factors()),
    Family((decomposition.FastICA,), _FactorStatistics(), _Sources()),
    Family((decomposition.NMF, decomposition.MiniBatchNMF), _FactorStatistics(), _Factorised()),
    Family((decomposition.LatentDirichletAllocation,), _FactorStatistics(), _NonNegative()),
    Family(_SPARSE + _DICTIONARIES, _FactorStatistics(), _Sparse()),
)
