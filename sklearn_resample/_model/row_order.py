"""Which models are known to give the same fit whatever the order of the rows."""

from sklearn.frozen import FrozenEstimator

from .._typing import Model
from .inner_splits import cross_validators
from .refitter import as_long_as
from .tree import holds_function, walk

_MODULES = (
    "sklearn.compose",
    "sklearn.cross_decomposition",
    "sklearn.decomposition._factor_analysis",
    "sklearn.decomposition._pca",
    "sklearn.discriminant_analysis",
    "sklearn.dummy",
    "sklearn.feature_extraction",
    "sklearn.impute._base",
    "sklearn.kernel_ridge",
    "sklearn.linear_model",
    "sklearn.naive_bayes",
    "sklearn.pipeline",
    "sklearn.preprocessing",
    "sklearn_resample",
)
# A model that has one of these parameters visits its rows in turn, or draws some of them.
_SAMPLING = {"shuffle", "subsample", "max_subpopulation", "max_trials"}


def ignores_row_order(template: Model, n_rows: int) -> bool:
    """Whether leaving out either of two identical rows is sure to give the same fit."""
    if cross_validators(template) or any(as_long_as(template, n_rows)):
        return False
    return all(
        type(part).__module__.startswith(_MODULES)
        and not _SAMPLING & set(vars(part))
        and getattr(part, "solver", None) not in ("sag", "saga")
        and not holds_function(part)
        for part in walk(template)
        if not isinstance(part, FrozenEstimator)
    )
