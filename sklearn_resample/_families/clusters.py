"""Clusterings and mixtures, whose components are points in no particular order."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
from sklearn.cluster import DBSCAN, KMeans, MiniBatchKMeans
from sklearn.kernel_approximation import Nystroem
from sklearn.mixture import GaussianMixture

from .._components import Components, FamilyComponents
from .._typing import Array, Model
from .base import Alignment, Family, Statistics, Step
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


class _Gaussians(Positions):
    """Means and deviations together, since components may share a centre."""

    def coordinates(self, subject: Any, reindex: Reindex) -> Array:
        both = [subject.means_, np.sqrt(_variances(subject))]
        return np.hstack([(reindex(half) if reindex else half) * self.metric for half in both])


def _variances(model: Model) -> Array:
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


class _Exemplars(Statistics):
    """Their ``components_`` are training rows."""

    def defaults(self, model: Model) -> tuple[str, ...]:
        return ()


FAMILIES = (
    Family((KMeans, MiniBatchKMeans), _Centres(), _ByDistance()),
    Family((GaussianMixture,), _Mixture(), _ByGaussian()),
    Family((DBSCAN, Nystroem), _Exemplars()),
)
