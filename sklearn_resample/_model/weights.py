"""How weights reach the steps of a model, with metadata routing or without."""

from collections.abc import Iterator
from inspect import signature
from typing import Any

import numpy as np
from sklearn import ensemble
from sklearn.compose import TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression
from sklearn.metrics import get_scorer
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from .._sample import Sample, identical_rows
from .._typing import Array, Data, Model, Path
from .template import routing_enabled
from .tree import children, is_estimator, is_search, locate, walk

WEIGHT = "sample_weight"
_COMMITTEES = (
    ensemble.VotingClassifier,
    ensemble.VotingRegressor,
    ensemble.StackingClassifier,
    ensemble.StackingRegressor,
)


def takes_weights(step: Model) -> bool:
    """Whether the step's fit can be weighted, and the user has not ruled that out."""
    if isinstance(step, FrozenEstimator):
        return False
    if isinstance(step, _COMMITTEES):
        members = [member for _, member in step.estimators if is_estimator(member)]
        return all(takes_weights(m) and has_fit_parameter(m, WEIGHT) for m in members)
    if isinstance(step, Pipeline):
        return takes_weights(list(children(step).values())[-1])
    if (inner := _passes_on_to(step)) is not None:
        return takes_weights(inner)
    return has_fit_parameter(step, WEIGHT) and _request(step, "fit") is not False


def weight_name(root: Model, path: Path) -> str | None:
    """The parameter of the model's fit that this step receives as its ``sample_weight``."""
    step = locate(root, path)
    if not takes_weights(step):
        return None
    if routing_enabled():
        # The wrapper has already resolved the alias of the outermost model.
        request = None if step is root else _request(step, "fit")
        return request if isinstance(request, str) else WEIGHT
    named = [name for i, name in enumerate(path) if isinstance(locate(root, path[:i]), Pipeline)]
    return "__".join([*named, WEIGHT])


def reweighted(template: Model, sample: Sample, factors: Array) -> Sample:
    """Multiply the weights of every step that takes them, and of the scorers that ask for them."""
    changed = {}
    for name, consumer in _consumers(template):
        if _balances_classes(consumer) and np.ndim(sample.y) == 1:
            changed[name] = _even_across_classes(factors, sample.y, sample.row_params.get(name))
        changed.setdefault(name, factors)
    return sample.weighted(changed)


def request_weights(model: Model) -> None:
    """Under metadata routing, answer the requests that the user has left open."""
    for part in filter(is_estimator, walk(model) if routing_enabled() else ()):
        for method, wanted in (("fit", True), ("score", False)):
            _answer(part, method, wanted)
        if isinstance(getattr(part, "scoring", None), str):
            part.scoring = get_scorer(part.scoring)
        elif isinstance(getattr(part, "scoring", None), list | tuple | set):
            part.scoring = {name: name for name in part.scoring}
        if isinstance(scoring := getattr(part, "scoring", None), dict):
            part.scoring = {name: get_scorer(scorer) for name, scorer in scoring.items()}
        for scorer in _scorers(part):
            _answer(scorer, "score", False)


def _answer(consumer: Any, method: str, wanted: bool) -> None:
    request = getattr(consumer, f"set_{method}_request", None)
    takes = request and (not is_estimator(consumer) or WEIGHT in signature(request).parameters)
    if request and takes and _request(consumer, method) is None:
        request(sample_weight=wanted)


def _consumers(model: Model, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each fit parameter that carries weights, with something that receives it."""
    if routing_enabled():
        for part in filter(is_estimator, walk(model)):
            if has_fit_parameter(part, WEIGHT) and takes_weights(part):
                request = None if part is model else _request(part, "fit")
                yield request if isinstance(request, str) else WEIGHT, part
            for asker in (part, *_scorers(part)) if part is not model else _scorers(part):
                if isinstance(request := _request(asker, "score"), str):
                    yield request, asker
    elif isinstance(model, Pipeline):
        for name, step in children(model).items():
            yield from _consumers(step, f"{prefix}{name}__")
    elif (inner := _passes_on_to(model)) is not None:
        yield from _consumers(inner, prefix)
    elif takes_weights(model):
        yield prefix + WEIGHT, model


def _passes_on_to(model: Model) -> Model | None:
    if isinstance(model, TransformedTargetRegressor):
        return LinearRegression() if model.regressor is None else model.regressor
    return model.estimator if not isinstance(model, FrozenEstimator) and is_search(model) else None


def _scorers(model: Model) -> list[Any]:
    scoring = getattr(model, "scoring", None)
    scorers = scoring.values() if isinstance(scoring, dict) else [scoring]
    return [scorer for scorer in scorers if hasattr(scorer, "set_score_request")]


def _request(consumer: Any, method: str) -> bool | str | None:
    if not routing_enabled():
        return None
    try:
        routing = get_routing_for_object(consumer)
    except NotImplementedError:  # a model that takes no parameters under routing
        return False
    if not hasattr(routing, method):  # a router, which lists its own requests first
        routing = next((pair.router for name, pair in routing if name == "$self_request"), None)
    return None if routing is None else getattr(routing, method).requests.get(WEIGHT)


def _balances_classes(model: Any) -> bool:
    return any(
        str(getattr(part, "class_weight", "")).startswith("balanced") for part in walk(model)
    )


def _even_across_classes(factors: Array, y: Data, given: Data) -> Array:
    """Balancing makes up for a shrunken class, so the factors must not do so a second time.

    Some models count the weights when they balance, and some count rows. They agree on these.
    """
    classes = identical_rows([y])
    mass = np.ones(len(factors)) if given is None else np.asarray(given, dtype=float)
    means = np.bincount(classes, mass * factors) / np.bincount(classes, mass).clip(1e-300)
    return factors * np.average(factors, weights=mass) / np.where(means > 0, means, 1)[classes]
