"""Turning a block's kernels into ordinary fitted models, one for each resample."""

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from numbers import Number
from typing import Any

import numpy as np
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import FeatureUnion, Pipeline

from ..._model import tree
from ..._schemes.resample import Resample
from ..._typing import Array, Model, Path
from .block_fit import BlockFit

State = Mapping[str, Any]
_SAME_IN_EVERY_FIT = {
    "classes_",
    "feature_names_in_",
    "n_components_",
    "n_features_in_",
    "_max_components",
    "_n_features_out",
}
_PARTS = {Pipeline: "steps", ColumnTransformer: "transformers_", FeatureUnion: "transformer_list"}


def learnt_numbers(model: Model) -> dict[str, Any]:
    """The attributes of a fitted model that another resample would change."""
    kind: type = type(model)
    fixed = _SAME_IN_EVERY_FIT | _set_before_fitting(kind)
    return {
        name: value
        for name, value in vars(model).items()
        if name not in fixed
        and isinstance(value, Number | np.ndarray | list)
        and not isinstance(value, bool)
    }


@cache
def _set_before_fitting(kind: type) -> set[str]:
    return set(vars(kind()))


class CompleteModels:
    """Copies of the full fit, in which every number that it learnt is a resample's own."""

    def __init__(self, fit: BlockFit, chosen: Mapping[Path, Sequence[Callable[[], State]]]) -> None:
        """``chosen`` maps a search's path to a function for each resample that gives its state."""
        self.root, self.chosen = fit.root, chosen
        self.numbers: dict[Path, list[tuple[str, Any, Array, bool]]] = {}
        self.missing: list[str] = []
        for path, step in fit.steps.items():
            kernel, self.numbers[path] = step.model, []
            for name, like in learnt_numbers(kernel.reference).items():
                found = getattr(kernel, name, None)
                if found is not None:
                    self.numbers[path].append((name, like, found, name in kernel.by_row))
                elif not (path in chosen and name in chosen[path][0]()):
                    self.missing.append(name)

    def model(self, place: int, resample: Resample) -> Model:
        """Return the fitted model of the resample at this place of the block."""
        states = {
            path: {
                name: _as(like, found[place][resample.observations] if by_row else found[place])
                for name, like, found, by_row in numbers
            }
            for path, numbers in self.numbers.items()
        }
        return rebuilt(self.root, states, {p: found[place]() for p, found in self.chosen.items()})


def rebuilt(
    model: Model, states: Mapping[Path, State], searches: Mapping[Path, State], path: Path = ()
) -> Model:
    """A shallow copy of a fitted model and of its steps, with some attributes replaced."""
    new = object.__new__(type(model)) if path in states else copy.copy(model)
    vars(new).update(vars(model))
    if tree.unwrap(model) is not model:
        vars(new).update(searches.get(path, {}))
        new.best_estimator_ = rebuilt(new.best_estimator_, states, {}, path)
    elif (name := _PARTS.get(type(model))) is not None:
        vars(new)[name] = [
            (key, rebuilt(part, states, searches, (*path, key)), *rest)
            if tree.is_estimator(part)
            else (key, part, *rest)
            for key, part, *rest in getattr(model, name)
        ]
    else:
        vars(new).update(states.get(path, {}), **searches.get(path, {}))
    return new


def _as(like: Any, value: Array) -> Any:
    """Return a copy of the value, in the type that a real fit uses for ``like``."""
    if isinstance(like, np.ndarray):
        return np.array(value)
    return value.tolist() if isinstance(like, list) else type(like)(value)
