"""How weights reach the steps of a model, with metadata routing or without."""

from __future__ import annotations

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from .._typing import Model, Path
from .template import chain, routing_enabled
from .tree import children, is_estimator, is_search, walk

_OUR_ALIAS = "stratum_weight"


def weight_name(step: Model, path: Path = ()) -> str | None:
    """The fit parameter that this step receives as its ``sample_weight``, if any can be."""
    if isinstance(step, FrozenEstimator) or not has_fit_parameter(step, "sample_weight"):
        return None
    if not routing_enabled():
        return "__".join([*path, "sample_weight"])
    request = _request(step, "fit")
    # Where the user has not said, a name of our own keeps the user's weights from the step.
    if request is None:
        return _OUR_ALIAS
    return request if isinstance(request, str) else "sample_weight" if request else None


def weight_names(template: Model) -> list[str]:
    """The parameters that reweight the model and every step that can be; none if it cannot."""
    if weight_name(chain(template)[-1]) is None:
        return []
    return list(dict.fromkeys(_names(template, ())))


def _names(model: Model, path: Path) -> list[str]:
    if isinstance(model, Pipeline):
        return [n for step, part in children(model).items() for n in _names(part, (*path, step))]
    if not isinstance(model, FrozenEstimator) and is_search(model):
        return _names(model.estimator, path)
    name = weight_name(model, path)
    return [] if name is None else [name]


def request_weights(model: Model) -> None:
    """Under metadata routing, fill in the requests that the user has left open."""
    for part in filter(is_estimator, walk(model) if routing_enabled() else ()):
        if weight_name(part) == _OUR_ALIAS and hasattr(part, "set_fit_request"):
            part.set_fit_request(sample_weight=_OUR_ALIAS)
        elif (
            weight_name(part)
            and hasattr(part, "set_score_request")
            and _request(part, "score") is None
        ):
            part.set_score_request(sample_weight=False)


def _request(step: Model, method: str) -> bool | str | None:
    routing = get_routing_for_object(step)
    if not hasattr(routing, method):  # a meta-estimator, which routes weights onwards
        return bool(routing.consumes(method, ["sample_weight"]))
    return getattr(routing, method).requests.get("sample_weight")
