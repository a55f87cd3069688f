"""Clusterings and mixtures, whose components are points in no particular order."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from sklearn.cluster import KMeans, MiniBatchKMeans
from sklearn.mixture import GaussianMixture

from .._alignment.matchers import Matcher, Positions, Reindex
from .._components import Components, FamilyComponents
from .._typing import Array, Model
from .base import Family

if TYPE_CHECKING:
    from .._statistics.part import Part


class KMeansFamily(Family):
    members = (KMeans, MiniBatchKMeans)
    axes: ClassVar = {"cluster_centers_": ("component", "feature")}

    def components(self, model: Model) -> Components:
        return FamilyComponents(
            unsigned={"cluster_centers_": 0}, align="permutation", labels=("labels_",)
        )

    def matcher(self, reference: Part, on_analysis: bool) -> Matcher:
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


class MixtureFamily(Family):
    members = (GaussianMixture,)
    axes: ClassVar = {"means_": ("component", "feature"), "weights_": ("component",)}

    def defaults(self, model: Model) -> tuple[str, ...]:
        return ("means_", "weights_")

    def components(self, model: Model) -> Components:
        names = ["means_", "weights_"]
        if model.covariance_type != "tied":
            names += ["covariances_", "precisions_", "precisions_cholesky_"]
        return Components(unsigned=dict.fromkeys(names, 0), align="permutation")

    def matcher(self, reference: Part, on_analysis: bool) -> Matcher:
        model = reference.model
        pooled = np.sqrt(model.weights_ @ _variances(model))
        return _Gaussians("means_", 0, 1 / pooled).anchored(model)
