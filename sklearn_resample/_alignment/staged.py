"""Fitting a pipeline so that each step sees the aligned components of the steps before it.

Whatever comes after the components is then aligned by construction, be it a linear model's
coefficients or a forest's splits, and a kept pipeline is consistent in itself. The pipeline still
does its own fitting, with its own samplers and routing; a step is aligned as its fit returns.
"""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any

from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object

from .._model import tree
from .._model.template import routing_enabled
from .._sample import Sample, copy_rows, indexable
from .._typing import Data, Model, Path

_METHODS = ("fit", "fit_transform")


class AlignedFit:
    def __init__(self, paths: Collection[Path], align: Callable[[Path], bool]) -> None:
        """``align`` aligns the fitted step at one of the paths, and says if that changed it."""
        self.paths, self.align = paths, align

    def __call__(self, model: Model, sample: Sample) -> None:
        self._fit(model, (), "fit", sample.X, sample.y, **sample.params)

    def _fit(
        self, model: Model, path: Path, method: str, X: Data, y: Data = None, /, **params: Any
    ) -> Any:
        """Call a fitting method of a step, and align the step."""
        for name in _METHODS:
            vars(model).pop(name, None)
        if isinstance(model, Pipeline):
            return self._fit_pipeline(model, path, method, X, y, params)
        # A step may overwrite what it is given, so it gets a copy if X is needed again.
        again = method != "fit" or path not in self.paths
        output = getattr(model, method)(copy_rows(indexable("X", X)) if again else X, y, **params)
        changed = self._repair(model, path, X, y, params)
        return model.transform(X) if changed and method != "fit" else output

    def _fit_pipeline(
        self, model: Pipeline, path: Path, method: str, X: Data, y: Data, params: dict[str, Any]
    ) -> Any:
        steps = {name: s for name, s in tree.children(model).items() if self._below((*path, name))}
        for name, step in steps.items():
            for hook in filter(partial(hasattr, step), _METHODS):
                vars(step)[hook] = partial(self._fit, step, (*path, name), hook)
        memory, model.memory = model.memory, None  # with a cache, it would fit clones of its steps
        output = getattr(model, method)(X, y, **params)
        model.memory = memory
        if any("fit" in vars(step) for step in steps.values()):
            raise TypeError(
                f"{type(model).__name__} fits copies of its steps, which cannot be aligned. Set align=None."
            )
        return output

    def _repair(self, model: Model, path: Path, X: Data, y: Data, params: dict[str, Any]) -> bool:
        """Align a step that was fitted as a whole. Pipelines inside it are fitted again."""
        inner = tree.unwrap(model)
        if isinstance(inner, Pipeline):
            self._fit_pipeline(inner, path, "fit", X, y, _share(params, inner))
            return True
        changed = path in self.paths and self.align(path)
        for name, child in tree.children(inner).items():
            if self._below((*path, name)):
                seen = tree.training_data(inner, (name,), X, y)
                changed |= self._repair(child, (*path, name), *seen, params)
        return changed

    def _below(self, path: Path) -> bool:
        return any(aligned[: len(path)] == path for aligned in self.paths)


def _share(params: dict[str, Any], pipeline: Pipeline) -> dict[str, Any]:
    """The fit parameters that the model around a pipeline handed on to it."""
    if not (params and routing_enabled()):
        return {name: value for name, value in params.items() if "__" in name}
    wanted = get_routing_for_object(pipeline).consumes("fit", params)
    return {name: params[name] for name in wanted}
