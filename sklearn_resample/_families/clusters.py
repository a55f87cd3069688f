"""Clusterings and mixtures, whose components are points in no particular order."""

from typing import Any, ClassVar

import numpy as np
from scipy.special import digamma
from sklearn.cluster import DBSCAN, BisectingKMeans, KMeans, MiniBatchKMeans
from sklearn.kernel_approximation import Nystroem
from sklearn.mixture import BayesianGaussianMixture, GaussianMixture

from .._components import Components, FamilyComponents
from .._model.private_api import renumber_leaves
from .._typing import Array, Model
from .family import Alignment, Derived, Family, Statistics, Step
from .matchers import Matcher, Positions, Reindex


class _Centres(Statistics):
    axes: ClassVar = {"cluster_centers_": ("component", "feature")}


class _ByDistance(Alignment):
    def components(self, model: Model) -> Components:
        return FamilyComponents(
            unsigned={"cluster_centers_": 0}, align="permutation", labels=("labels_",)
        )

    def matcher(self, reference: Step, on_analysis: bool) -> Matcher:
        return Positions("cluster_centers_", 0).anchored(reference.model)


class _Bisected(_ByDistance):
    def reorder(self, model: Model, order: Array) -> None:
        renumber_leaves(model, np.argsort(order))


class _Gaussians(Positions):
    """Compares a mixture's components by their means and deviations, as centres may coincide."""

    def coordinates(self, subject: Any, reindex: Reindex) -> Array:
        both = [subject.means_, np.sqrt(_variances(subject))]
        return np.hstack([(reindex(half) if reindex else half) * self.metric for half in both])


def _variances(model: Model) -> Array:
    """Return the variances of a mixture's components, shape (n_components, n_features)."""
    covariances = model.covariances_
    if model.covariance_type in ("full", "tied"):
        covariances = np.diagonal(covariances, axis1=-2, axis2=-1)
    elif model.covariance_type == "spherical":
        covariances = covariances[:, None]
    return np.broadcast_to(covariances, model.means_.shape)


class _Mixture(Statistics):
    axes: ClassVar = {"means_": ("component", "feature"), "weights_": ("component",)}

    def defaults(self, model: Model) -> tuple[str, ...]:
        return ("means_", "weights_")

    def nonnegative(self, model: Model) -> tuple[str, ...]:
        return ("weights_",)

    within_one = nonnegative


class _ByGaussian(Alignment):
    def components(self, model: Model) -> Components:
        names = ["means_", "weights_"]
        if model.covariance_type != "tied":
            names += ["covariances_", "precisions_", "precisions_cholesky_"]
        return Components(unsigned=dict.fromkeys(names, 0), align="permutation")

    def matcher(self, reference: Step, on_analysis: bool) -> Matcher:
        model = reference.model
        pooled = np.sqrt(model.weights_ @ _variances(model))
        return _Gaussians("means_", 0, 1 / pooled).anchored(model)


class _BayesianMixture(_Mixture):
    derived: ClassVar = {
        # In a Dirichlet process it depends on the order of the components, which is arbitrary.
        "weight_concentration_": Derived(
            lambda step: step.model.weight_concentration_,
            ("component",),
            lambda model: not _breaks_a_stick(model),
        )
    }


class _ByPosterior(_ByGaussian):
    def components(self, model: Model) -> Components:
        names = [*super().components(model).unsigned, "mean_precision_"]
        names += ["degrees_of_freedom_"] * (model.covariance_type != "tied")
        names += ["weight_concentration_"] * (not _breaks_a_stick(model))
        return Components(unsigned=dict.fromkeys(names, 0), align="permutation")

    def reorder(self, model: Model, order: Array) -> None:
        """Restate a Dirichlet process's concentrations for the new order of its components.

        Each weight is a share of what those before it leave, so the shares cannot just be moved.
        The new ones give every component the expected log weight that it had, and so leave
        predictions as they were. They are so concentrated that digamma is the logarithm.
        """
        if _breaks_a_stick(model):
            taken, left = digamma(model.weight_concentration_) - digamma(
                np.sum(model.weight_concentration_, axis=0)
            )
            weights = np.exp((taken + np.append(0, left.cumsum()[:-1])).clip(-400))[order]
            rest = max(1 - weights.sum(), 1e-100) + np.append(weights[:0:-1].cumsum()[::-1], 0)
            model.weight_concentration_ = 1e200 * weights, 1e200 * rest


def _breaks_a_stick(model: Model) -> bool:
    return bool(model.weight_concentration_prior_type == "dirichlet_process")


class _Exemplars(Statistics):
    """For models whose ``components_`` are training rows, and so are no default statistic."""

    def defaults(self, model: Model) -> tuple[str, ...]:
        return ()


FAMILIES = (
    Family((KMeans, MiniBatchKMeans), _Centres(), _ByDistance()),
    Family((GaussianMixture,), _Mixture(), _ByGaussian()),
    Family((BisectingKMeans,), _Centres(), _Bisected()),
    Family((BayesianGaussianMixture,), _BayesianMixture(), _ByPosterior()),
    Family((DBSCAN, Nystroem), _Exemplars()),
)
