"""What is known about each family of models: one file a family, and one line here."""

from functools import lru_cache

from .._typing import Model
from .base import Family
from .clusters import KMeansFamily, MixtureFamily
from .discriminant import DiscriminantFamily
from .factors import FactorAnalysisFamily, ICAFamily, PartsFamily, SparseFamily
from .linear import LinearFamily, PairwiseFamily, QuantileFamily
from .overals import OveralsFamily
from .pca import PCAFamily
from .pls import PLSFamily
from .scaler import ScalerFamily

# The first to claim a model has it; the linear family takes whatever else has coef_.
FAMILIES = (
    PLSFamily(),
    PCAFamily(),
    DiscriminantFamily(),
    ScalerFamily(),
    OveralsFamily(),
    FactorAnalysisFamily(),
    ICAFamily(),
    PartsFamily(),
    SparseFamily(),
    KMeansFamily(),
    MixtureFamily(),
    PairwiseFamily(),
    QuantileFamily(),
    LinearFamily(),
)
_OTHER = Family()


def family_of(model: Model) -> Family:
    kind: type = type(model)
    return next((family for family in _candidates(kind) if family.claims(model)), _OTHER)


@lru_cache(maxsize=256)
def _candidates(kind: type) -> list[Family]:
    """This is asked for every part of every replicate."""
    return [family for family in FAMILIES if issubclass(kind, family.members or object)]
