"""Which steps of a model take weights, and how a resample's weights are sent to them."""

from collections.abc import Iterator
from functools import partial
from inspect import signature
from typing import Any, NamedTuple

import numpy as np
import sklearn
from sklearn import (
    ensemble,
    feature_selection,
    model_selection,
    multiclass,
    multioutput,
    preprocessing,
)
from sklearn.base import is_classifier
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.feature_extraction import DictVectorizer
from sklearn.feature_selection import RFECV
from sklearn.frozen import FrozenEstimator
from sklearn.impute import MissingIndicator
from sklearn.linear_model import LinearRegression
from sklearn.metrics import get_scorer
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.utils import get_tags
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from .._sample import Sample, identical_rows
from .._typing import Array, Data, Model, Path
from . import tree
from .hooks import intercept, replace_method
from .template import routing_enabled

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
        steps = list(tree.children(model).values())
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
        for name, step in tree.children(model).items():
            resampled |= tree.is_sampler(step)
            routes = routes_of(step, f"{prefix}{name}__")
            yield from (Route(part, None if resampled else key) for part, key in routes)
    elif inner := passes_on_to(model):
        for part in inner:
            yield from routes_of(part, prefix)
        if tree.is_estimator(transformer := getattr(model, "transformer", None)):
            yield from (Route(part, None) for part, _ in routes_of(transformer))
    elif needs_routing(model):
        with sklearn.config_context(enable_metadata_routing=True):
            inside = [route for member in tree.members(model) for route in routes_of(member)]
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
        yield from (route for member in tree.members(model) for route in routes_of(member))


def _takes_directly(model: Model) -> bool:
    """Whether ``fit(X, y, sample_weight=...)`` weights the model and all its members."""
    named = isinstance(model, _COMMITTEES) or has_fit_parameter(model, WEIGHT)
    inside = [part for part in tree.members(model) if not isinstance(part, FrozenEstimator)]
    # Under routing these two can also weight the steps of a pipeline.
    routes = routing_enabled() and isinstance(model, (*tree.BAGS, CalibratedClassifierCV))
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
    searches = not isinstance(model, (FrozenEstimator, *_ROUTERS)) and tree.is_search(model)
    return tree.candidates(model) if searches else []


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


def unweighted_steps(template: Model, fitted: Model | None = None) -> list[str]:
    """The classes of the steps that learn from the data, but cannot be given weights.

    The ``fitted`` model shows which of the user's own steps learn nothing.
    """
    steps = [step for step, name in routes_of(template) if name is None and learns(step)]
    seen = [] if fitted is None else [part for _, part in tree.parts(fitted)]
    idle = {type(p) for p in seen} - {type(p) for p in seen if _has_learnt(p)}
    return list(dict.fromkeys(type(step).__name__ for step in steps if type(step) not in idle))


def weight_name(root: Model, path: Path) -> str | None:
    """The parameter of the model's fit that this step receives as its ``sample_weight``."""
    step, named = tree.locate(root, path), []
    if not takes_weights(step):
        return None
    for depth, name in enumerate(path):
        parent = tree.locate(root, path[:depth])
        if isinstance(parent, Pipeline):
            steps = tree.children(parent)
            if any(tree.is_sampler(steps[s]) for s in list(steps)[: list(steps).index(name)]):
                return None
            named.append(name)
        elif not passes_on_to(parent):
            break
    if routing_enabled():
        # The wrapper has already resolved the alias of the outermost model.
        request = None if step is root else request_of(step, "fit")
        return request if isinstance(request, str) else WEIGHT
    return "__".join([*named, WEIGHT])


class Weighting:
    """The way from a resample's factors to every step that takes weights."""

    def __init__(self, template: Model) -> None:
        routes = [(name, step) for step, name in routes_of(template) if name]
        if routing_enabled():
            routes = [(WEIGHT if step is template else name, step) for name, step in routes]
            for part in filter(tree.is_estimator, tree.walk(template)):
                for asker in _scorers(part) if part is template else (part, *_scorers(part)):
                    if isinstance(alias := request_of(asker, "score"), str):
                        routes.append((alias, asker))
        self.names = {name for name, _ in routes}
        self.balanced = {name for name, step in routes if _balances_classes(step)}

    def apply(self, sample: Sample, factors: Array) -> Sample:
        """Multiply the weights of the steps, and of the scorers that ask for weights."""
        changed = dict.fromkeys(sorted(self.names), factors)
        for name in self.balanced if np.ndim(sample.y) == 1 else ():
            changed[name] = _even_across_classes(factors, sample.y, sample.row_params.get(name))
        return sample.weighted(changed)

    def prepare(self, model: Model) -> bool:
        """Make an unfitted copy pass the weights on, and say whether that took any hooks."""
        if routing_enabled():
            _request_weights(model)
        searches = [part for part in tree.walk(model) if tree.is_search(part) and _in_grid(part)]
        for search, choices in [(search, tree.candidates(search)) for search in searches]:
            names = {name for choice in choices for _, name in routes_of(choice) if name}
            intercept(search.estimator, partial(_fit_candidate, names))
            if routing_enabled():
                replace_method(search.estimator, "get_metadata_routing", _router, choices)
        parts = () if routing_enabled() else filter(tree.is_estimator, tree.walk(model))
        routers = [
            intercept(part, _fit_with_routing) for part in filter(needs_routing, list(parts))
        ]
        return bool(searches or routers)


def weight_names(template: Model) -> list[str]:
    """Every parameter of the model's fit that carries weights."""
    return sorted(Weighting(template).names)


def _has_learnt(step: Any) -> bool:
    """Whether a fitted step holds more than its parameters and a description of its input."""
    given = {"n_features_in_", "feature_names_in_", "_sklearn_output_config", "_metadata_request"}
    given |= set(step.get_params(deep=False)) if tree.is_estimator(step) else set()
    state = getattr(step, "__dict__", {})
    return tree.is_sampler(step) or any(state[name] is not True for name in set(state) - given)


def _fit_with_routing(step: Model, method: str, *data: Data, **params: Any) -> Any:
    """Fit a step that hands weights on only under metadata routing, with routing turned on."""
    if routing_enabled() or WEIGHT not in params:
        return getattr(step, method)(*data, **params)
    with sklearn.config_context(enable_metadata_routing=True):
        _request_weights(step)
        weights = params.pop(WEIGHT)
        params |= {name: weights for _, name in routes_of(step) if name}
        return getattr(step, method)(*data, **params)


def _in_grid(search: Model) -> list[Model]:
    """The estimators among a search's candidates."""
    return list(filter(tree.is_estimator, tree.walk(tree.grids_of(search))))


def _fit_candidate(names: set[str], step: Model, method: str, *data: Data, **params: Any) -> Any:
    """Fit a search's candidate, without those weights in ``names`` that are meant for others."""
    unwanted = names - {name for _, name in routes_of(step)}
    return getattr(step, method)(*data, **{k: v for k, v in params.items() if k not in unwanted})


def _router(choices: list[Model]) -> MetadataRouter:
    """Return a router that asks for the metadata of all the candidates of a search."""
    mapping = MethodMapping().add(caller="fit", callee="fit").add(caller="score", callee="score")
    named = {f"candidate{number}": choice for number, choice in enumerate(choices)}
    return MetadataRouter(owner="search").add(method_mapping=mapping, **named)


def _request_weights(model: Model) -> None:
    """Under metadata routing, answer the requests that the user has left open."""
    reached = {id(route.step) for route in routes_of(model) if route.name}
    reached |= {
        id(p) for search in filter(tree.is_search, tree.walk(model)) for p in _in_grid(search)
    }
    for part in filter(tree.is_estimator, tree.walk(model)):
        _answer(part, "fit", id(part) in reached)
        _answer(part, "score", True)
        if isinstance(part, RFECV) and part.scoring is None:
            part.scoring = "accuracy" if is_classifier(part) else "r2"  # as it does itself
        if isinstance(getattr(part, "scoring", None), str):
            part.scoring = get_scorer(part.scoring)
        elif isinstance(getattr(part, "scoring", None), list | tuple | set):
            part.scoring = {name: name for name in part.scoring}
        if isinstance(scoring := getattr(part, "scoring", None), dict):
            part.scoring = {name: get_scorer(scorer) for name, scorer in scoring.items()}
        for scorer in _scorers(part):
            _answer(scorer, "score", False)


def _answer(consumer: Any, method: str, wanted: bool) -> None:
    """Set a method's request for weights to ``wanted``, unless the user has made one."""
    request = getattr(consumer, f"set_{method}_request", None)
    takes = request and (not tree.is_estimator(consumer) or WEIGHT in signature(request).parameters)
    if request and takes and request_of(consumer, method) is None:
        request(sample_weight=wanted)


def _scorers(model: Model) -> list[Any]:
    scoring = getattr(model, "scoring", None)
    scorers = scoring.values() if isinstance(scoring, dict) else [scoring]
    return [scorer for scorer in scorers if hasattr(scorer, "set_score_request")]


def _balances_classes(model: Any) -> bool:
    return any(
        str(getattr(part, "class_weight", "")).startswith("balanced") for part in tree.walk(model)
    )


def _even_across_classes(factors: Array, y: Data, given: Data) -> Array:
    """Return the factors, shape (n_rows,), rescaled to have the same mean in every class.

    Balancing makes up for a shrunken class, so the factors must not do so a second time. Some
    models count the weights when they balance, and some count rows. They agree on these.
    """
    classes = identical_rows([y])
    mass = np.ones(len(factors)) if given is None else np.asarray(given, dtype=float)
    means = np.bincount(classes, mass * factors) / np.bincount(classes, mass).clip(1e-300)
    return factors * np.average(factors, weights=mass) / np.where(means > 0, means, 1)[classes]
