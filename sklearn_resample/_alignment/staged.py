"""Fitting a pipeline so that each step sees the aligned components of the steps before it.

Whatever comes after the components is then aligned by construction, be it a linear model's
coefficients or a forest's splits, and a kept pipeline is consistent in itself. Every model still
does its own fitting. A pipeline's step is aligned as its fit returns. The parts of any other model
are out of reach until it has finished, so their calls are recorded, and are then made again.
"""

from collections.abc import Callable, Collection
from copy import copy, deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import sklearn
from scipy import sparse
from sklearn.compose import ColumnTransformer
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import FeatureUnion, Pipeline

from .._model import tree
from .._model.hooks import Temporary, intercept, release
from .._sample import Sample
from .._typing import Data, Model, Path
from .entries import labelled_like

_CALL = "_recorded_call"


@dataclass
class _Call(Temporary):
    """The last call that fitted a step."""

    method: str
    data: tuple[Data, ...]
    params: dict[str, Any]
    config: dict[str, Any]
    unfitted: Model | None
    output: Any = None


class AlignedFit:
    def __init__(self, paths: Collection[Path], align: Callable[[Path], bool]) -> None:
        """``align`` aligns the fitted step at one of the paths, and says if that changed it."""
        self.paths, self.align = paths, align

    def __call__(self, model: Model, sample: Sample) -> None:
        try:
            self._fit((), model, "fit", sample.X, sample.y, **sample.params)
        finally:
            if any(self.paths):
                release(model)

    def _fit(self, path: Path, step: Model, method: str, /, *data: Data, **params: Any) -> Any:
        """Call a fitting method of a step, and align the step."""
        if isinstance(step, Pipeline):
            return self._fit_pipeline(path, step, method, data, params)
        if any(aligned != path for aligned in self._aligned_within(path)):
            _record_members(step)
        output = _record(step, method, *data, **params)
        self._repair(path, step)
        return vars(step).pop(_CALL).output if method == "fit_transform" else output

    def _fit_pipeline(
        self, path: Path, model: Pipeline, method: str, data: tuple[Data, ...], params: Any
    ) -> Any:
        """Let a pipeline fit itself, align each step as its fit returns, and return the output."""
        waiting = {name for name in tree.children(model) if self._aligned_within((*path, name))}

        def fit_step(name: str, /, *args: Any, **params: Any) -> Any:
            waiting.discard(name)
            return self._fit((*path, name), *args, **params)

        for name in waiting:
            intercept(tree.children(model)[name], partial(fit_step, name), clones=False)
        memory, model.memory = model.memory, None  # with a cache, it would fit clones of its steps
        output = getattr(model, method)(*data, **params)
        model.memory = memory
        if waiting:
            raise _out_of_reach(model)
        if path in self.paths:  # a search has put a pipeline in the place of a single step
            self.align(path)
        return output

    def _repair(self, path: Path, step: Model) -> bool:
        """Align a step that is fitted, correct its recorded output, and say if it has changed."""
        inner, call = tree.unwrap(step), vars(step).get(_CALL)
        if isinstance(inner, Pipeline):
            self._fit_again(path, inner)
            changed, unaligned = True, None
        else:
            unaligned = copy(inner) if call and call.method == "fit_transform" else None
            changed = path in self.paths and self.align(path)
            for name, child in tree.children(inner).items():
                if self._aligned_within((*path, name)):
                    changed |= self._repair((*path, name), child)
        if changed and unaligned is not None and call is not None:
            union = isinstance(step, ColumnTransformer | FeatureUnion)
            call.output = _joined_again(step, call) if union else _remixed(unaligned, step, call)
            vars(step)[_CALL] = call
        return changed

    def _fit_again(self, path: Path, model: Pipeline) -> None:
        if (call := vars(model).get(_CALL)) is None:
            raise _out_of_reach(model)
        model.__dict__ = vars(call.unfitted)  # the model that holds it now sees the new fit
        with sklearn.config_context(**call.config):
            call.output = self._fit_pipeline(
                path, call.unfitted, call.method, call.data, call.params
            )
        vars(model)[_CALL] = call

    def _aligned_within(self, path: Path) -> list[Path]:
        return [aligned for aligned in self.paths if aligned[: len(path)] == path]


def _out_of_reach(model: Model) -> TypeError:
    return TypeError(
        f"The steps of this {type(model).__name__} are fitted in a way that cannot be followed, so "
        "their components cannot be aligned. Set align=None."
    )


def _record_members(model: Model) -> None:
    """Have every transformer and pipeline inside the model record the call that fits it."""
    for member in tree.members(model):
        if isinstance(member, FrozenEstimator):
            continue
        if isinstance(member, Pipeline) or hasattr(member, "transform"):
            intercept(member, _record)
        if not isinstance(member, Pipeline):
            _record_members(member)


def _record(step: Model, method: str, /, *data: Data, **params: Any) -> Any:
    """Call a fitting method and return its output. The step keeps what a repeat would need."""
    vars(step).pop(_CALL, None)
    unfitted = deepcopy(step) if isinstance(step, Pipeline) else None
    if unfitted is None and method == "fit":
        return step.fit(*data, **params)
    # A step may overwrite what it is given.
    call = _Call(method, deepcopy(data), params, sklearn.get_config(), unfitted)
    call.output = getattr(step, method)(*data, **params)
    vars(step)[_CALL] = call
    return call.output


def _joined_again(union: Model, call: _Call) -> Data:
    """Let a union put its parts' outputs side by side once more, without fitting them again."""
    fitted = tree.children(union)
    given = getattr(union, "transformers", None) or union.transformer_list
    for name, part, *_ in [*given, ("remainder", getattr(union, "remainder", None))]:
        if name in fitted and tree.is_estimator(part) and not isinstance(part, FrozenEstimator):
            intercept(part, partial(_adopt, fitted[name]))
    with sklearn.config_context(**call.config):
        return union.fit_transform(*call.data, **call.params)


def _adopt(fitted: Model, step: Model, method: str, /, *data: Data, **params: Any) -> Any:
    """Give ``step`` the state of ``fitted`` in place of a fit, and return what the fit would."""
    step.__dict__ = vars(fitted)
    if method == "fit":
        return step
    # A part that the union has made itself, as it does for "passthrough", has no record.
    call = vars(fitted).get(_CALL)
    return step.transform(data[0]) if call is None else call.output


def _remixed(unaligned: Model, step: Model, call: _Call) -> Data:
    """Return the output of the recorded ``fit_transform``, in terms of the aligned components.

    For a randomized PCA, among others, that is not what ``transform`` gives.
    """
    X = call.data[0]
    aligned = step.transform(deepcopy(X))
    if sparse.issparse(aligned) or isinstance(call.output, tuple):
        return aligned
    given, after = np.asarray(call.output), np.asarray(aligned)
    if after.dtype.kind != "f" or _equal_but_for_rounding(np.abs(given), np.abs(after)):
        return aligned
    before = np.asarray(unaligned.transform(X))
    mixing = np.linalg.lstsq(before, after, rcond=None)[0]
    # An iterative transform follows the mixing roughly, and a non-linear one may not at all.
    follows = np.linalg.norm(before @ mixing - after) <= 0.05 * np.linalg.norm(after)
    if _equal_but_for_rounding(given, before) or not follows:
        return aligned
    return labelled_like(aligned, (given @ mixing).astype(after.dtype))


def _equal_but_for_rounding(first: Data, second: Data) -> bool:
    rounding = 1e3 * np.finfo(second.dtype).eps * np.abs(second).max()
    return first.shape == second.shape and np.abs(first - second).max() <= rounding
