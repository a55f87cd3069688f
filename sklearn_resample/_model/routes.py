"""Which steps of a model can be given weights, and under which fit parameter."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import sklearn
from sklearn import (
    ensemble,
    feature_selection,
    model_selection,
    multiclass,
    multioutput,
    preprocessing,
)
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.feature_extraction import DictVectorizer
from sklearn.frozen import FrozenEstimator
from sklearn.impute import MissingIndicator
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.utils import get_tags
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from .._typing import Model
from . import tree
from .ensembles import BAGS
from .template import routing_enabled
from .tree import candidates, children, is_estimator, is_search, members

WEIGHT = "sample_weight"
# These only hand their weights on to their members, whatever the signature of their fit says.
_COMMITTEES = (
    ensemble.VotingClassifier,
    ensemble.VotingRegressor,
    ensemble.StackingClassifier,
    ensemble.StackingRegressor,
    multioutput.MultiOutputClassifier,
    multioutput.MultiOutputRegressor,
)
# These do the same, but only under metadata routing.
_ROUTERS = (
    ColumnTransformer,
    FeatureUnion,
    feature_selection.RFECV,
    feature_selection.SequentialFeatureSelector,
    model_selection.FixedThresholdClassifier,
    model_selection.TunedThresholdClassifierCV,
    multiclass.OneVsOneClassifier,
    multiclass.OneVsRestClassifier,
    multiclass.OutputCodeClassifier,
    multioutput.ClassifierChain,
    multioutput.RegressorChain,
)
# These learn only which values occur, and not how often.
_BLIND_TO_WEIGHTS = (
    DictVectorizer,
    MissingIndicator,
    preprocessing.MaxAbsScaler,
    preprocessing.MinMaxScaler,
    preprocessing.OneHotEncoder,
    preprocessing.OrdinalEncoder,
    preprocessing.PolynomialFeatures,
)


class Route(NamedTuple):
    step: Model
    name: str | None
    """The parameter of the whole model's fit that weights the step, if there is one."""


def takes_weights(model: Model) -> bool:
    """Whether the fit of the last step can be weighted, and the user has not ruled that out."""
    if isinstance(model, Pipeline):
        steps = list(children(model).values())
        return any(map(takes_weights, steps[-1:])) and not any(map(tree.is_sampler, steps))
    if inner := passes_on_to(model):
        return any(map(takes_weights, inner))
    routes = list(routes_of(model))
    return any(name for _, name in routes) and all(n or not learns(step) for step, n in routes)


def routes_of(model: Model, prefix: str = "") -> Iterator[Route]:
    """Every step that is fitted, with the name under which weights reach it."""
    if isinstance(model, FrozenEstimator):
        return
    if isinstance(model, Pipeline):
        resampled = False  # after a sampler, the rows are no longer those of the weights
        for name, step in children(model).items():
            resampled |= tree.is_sampler(step)
            routes = routes_of(step, f"{prefix}{name}__")
            yield from (Route(part, None if resampled else key) for part, key in routes)
    elif inner := passes_on_to(model):
        for part in inner:
            yield from routes_of(part, prefix)
        if is_estimator(transformer := getattr(model, "transformer", None)):
            yield from (Route(part, None) for part, _ in routes_of(transformer))
    elif needs_routing(model):
        with sklearn.config_context(enable_metadata_routing=True):
            inside = [route for member in members(model) for route in routes_of(member)]
        for part, key in inside:
            yield Route(part, key if routing_enabled() else key and prefix + WEIGHT)
    elif not _takes_directly(model):
        yield Route(model, None)
    elif not routing_enabled():
        yield Route(model, prefix + WEIGHT)
    else:
        request = request_of(model, "fit")
        if not isinstance(model, _COMMITTEES):
            yield Route(model, request if isinstance(request, str) else WEIGHT)
        yield from (route for member in members(model) for route in routes_of(member))


def _takes_directly(model: Model) -> bool:
    """Whether ``fit(X, y, sample_weight=...)`` weights the model and all its members."""
    named = isinstance(model, _COMMITTEES) or has_fit_parameter(model, WEIGHT)
    inside = [part for part in members(model) if not isinstance(part, FrozenEstimator)]
    # Under routing these two can also weight the steps of a pipeline.
    routes = routing_enabled() and isinstance(model, (*BAGS, CalibratedClassifierCV))
    able = takes_weights if routes else _takes_directly
    return (
        named
        and request_of(model, "fit") is not False
        and (not tree.from_sklearn(model) or all(map(able, inside)))
    )


def needs_routing(model: Model) -> bool:
    """Whether it hands weights to its members under metadata routing only, as a union does."""
    if isinstance(model, _COMMITTEES):
        return not _takes_directly(model)
    return isinstance(model, _ROUTERS)


def passes_on_to(model: Model) -> list[Model]:
    """Return the inner models to which this one may hand its fit parameters unchanged."""
    if isinstance(model, TransformedTargetRegressor):
        return [LinearRegression() if model.regressor is None else model.regressor]
    selects = type(model) in (feature_selection.RFE, feature_selection.SelectFromModel)
    if selects and not getattr(model, "prefit", False):
        return [model.estimator]
    searches = not isinstance(model, (FrozenEstimator, *_ROUTERS)) and is_search(model)
    return candidates(model) if searches else []


def learns(step: Model) -> bool:
    """Whether the step's fit depends on how often each row occurs, and so would need weights."""
    if isinstance(step, _BLIND_TO_WEIGHTS):  # unless an encoder merges its rare categories
        return any(getattr(step, name, None) for name in ("min_frequency", "max_categories"))
    if type(step).__name__ == "SimpleImputer":
        return step.strategy != "constant"
    return not hasattr(step, "__sklearn_tags__") or get_tags(step).requires_fit


def request_of(consumer: Any, method: str) -> bool | str | None:
    """Return a method's request for weights: True, False, an alias, or None if it has made none."""
    if not routing_enabled():
        return None
    try:
        routing = get_routing_for_object(consumer)
    except NotImplementedError:  # a model that takes no parameters under routing
        return False
    if not hasattr(routing, method):  # a router, which lists its own requests first
        routing = next((pair.router for name, pair in routing if name == "$self_request"), None)
    return None if routing is None else getattr(routing, method).requests.get(WEIGHT)
