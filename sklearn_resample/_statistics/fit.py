"""A fitted model together with its resample, cut into parts on demand."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from sklearn.compose import TransformedTargetRegressor

from .._components import Components
from .._families import family_of
from .._lazy import lazy
from .._model import tree
from .._model.weights import weight_name
from .._sample import Sample, to_floats
from .._typing import Model, Path
from .part import Part, Rows


class Fit:
    def __init__(self, model: Model, load: Callable[[], Sample], align: Any = None) -> None:
        self.model, self._load, self._align = model, load, align
        self._parts: dict[Path, Part] = {}

    @property
    def sample(self) -> Sample:
        return self._load()

    @lazy
    def steps(self) -> list[Path]:
        """The parts that the data pass through, the last included."""
        final = tree.final_path(self.model)
        return [*(path for path, _ in tree.upstream(self.model, final)), final]

    def part(self, path: Path) -> Part:
        if path not in self._parts:
            model, load, root = tree.locate(self.model, path), self._load, self.model
            # The loader must not hold this object: a cycle would keep each resample's data alive.
            self._parts[path] = Part(model, family_of(model), lambda: _rows(root, path, load()))
        return self._parts[path]

    def declared(self, path: Path) -> Any:
        """The user's declaration of this part's components, given as ``align`` or on its class."""
        model, align = self.part(path).model, self._align
        if isinstance(align, Components) and all(hasattr(model, name) for name in align.axes):
            return align
        return getattr(model, "resample_components", None)

    def forget(self, path: Path) -> None:
        """Drop the parts at and below a path, after they have been fitted again."""
        self._parts = {key: part for key, part in self._parts.items() if key[: len(path)] != path}


def _rows(root: Model, path: Path, sample: Sample) -> Rows:
    name, y = weight_name(tree.locate(root, path), path), sample.y
    weights = sample.params.get(name or "")
    for depth in range(len(path)):
        parent = tree.locate(root, path[:depth])
        if isinstance(parent, TransformedTargetRegressor):
            y = parent.transformer_.transform(to_floats(y))
            weights = sample.params.get("sample_weight") if weights is None else weights
    return Rows(tree.input_of(root, path, sample.X), y, weights)
