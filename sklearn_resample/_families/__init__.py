"""What is known about each family of models: one file for each family, and one entry here."""

from functools import lru_cache

from .._typing import Model
from . import categorical, clusters, discriminant, factors, linear, pca, pls
from .family import Family

# The first to claim a model has it; the linear family takes whatever else has coef_.
FAMILIES = (
    pls.PLS,
    pca.PRINCIPAL_AXES,
    pca.KERNEL_AXES,
    discriminant.DISCRIMINANT,
    linear.SCALER,
    categorical.CATEGORICAL,
    *factors.FAMILIES,
    *clusters.FAMILIES,
    *linear.FAMILIES,
    Family(),
)


def family_of(model: Model) -> Family:
    kind: type = type(model)
    return next(family for family in _candidates(kind) if family.claims(model))


@lru_cache(maxsize=256)
def _candidates(kind: type) -> list[Family]:
    """This is asked for every step of every replicate."""
    return [family for family in FAMILIES if issubclass(kind, family.members or object)]
