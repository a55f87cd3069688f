"""Fitting a pipeline so that each step sees the aligned components of the steps before it.

Whatever comes after the components is then aligned by construction, be it a linear model's
coefficients or a forest's splits, and a kept pipeline is consistent in itself.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import Any

from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object

from .._model import tree
from .._model.template import routing_enabled
from .._sample import Sample, copy_rows, indexable
from .._typing import Model, Path


class StagedFit:
    def __init__(self, sites: Collection[Path], align: Callable[[Path], bool]) -> None:
        """``align`` aligns the fitted part at a path, and says whether that changed it."""
        self.sites, self.align = sites, align

    def __call__(self, model: Model, sample: Sample) -> None:
        self._fit(model, (), sample.X, sample.y, sample.params, output=False)

    def _fit(
        self, model: Model, path: Path, X: Any, y: Any, params: dict[str, Any], *, output: bool
    ) -> Any:
        """Fit and align a part; with ``output``, return what it makes of X."""
        if not self._below(path):
            return _fit_whole(model, X, y, params, output)
        if isinstance(model, Pipeline):
            steps = tree.children(model)
            for number, (name, step) in enumerate(steps.items(), 1):
                more = output or number < len(steps)
                X = self._fit(step, (*path, name), X, y, _share(params, name, step), output=more)
            return X
        # A step may overwrite what it is given, so it gets a copy if X is needed again.
        again = output or path not in self.sites
        given = copy_rows(indexable("X", X)) if again else X
        transformed = _fit_whole(model, given, y, params, output)
        changed = self._repair(model, path, X, y, params)
        return model.transform(X) if changed and output else transformed

    def _repair(self, model: Model, path: Path, X: Any, y: Any, params: dict[str, Any]) -> bool:
        """Align a part that was fitted as a whole. Pipelines inside it are fitted again."""
        inner = tree.unwrap(model)
        if isinstance(inner, Pipeline):
            params = {name: value for name, value in params.items() if name != "groups"}
            self._fit(inner, path, X, y, params, output=False)
            return True
        changed = path in self.sites and self.align(path)
        for name, child in tree.children(inner).items():
            if self._below((*path, name)):
                seen = tree.input_of(inner, (name,), X)
                changed |= self._repair(child, (*path, name), seen, y, _share(params, name, child))
        return changed

    def _below(self, path: Path) -> bool:
        return any(site[: len(path)] == path for site in self.sites)


def _fit_whole(model: Model, X: Any, y: Any, params: dict[str, Any], output: bool) -> Any:
    if output and hasattr(model, "fit_transform"):
        return model.fit_transform(X, y, **params)
    model.fit(X, y, **params)
    return model.transform(X) if output else None


def _share(params: dict[str, Any], name: str, step: Model) -> dict[str, Any]:
    """The fit parameters that a pipeline would hand to this step."""
    if not params:
        return params
    if routing_enabled():
        return dict(
            get_routing_for_object(Pipeline([(name, step)])).route_params(
                caller="fit", params=params
            )[name]["fit"]
        )
    prefix = f"{name}__"
    return {key.removeprefix(prefix): v for key, v in params.items() if key.startswith(prefix)}
