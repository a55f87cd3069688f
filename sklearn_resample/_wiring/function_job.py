"""The job of ``jackknife()`` and ``bootstrap()``: call a plain function on a resample."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

from .._alignment import labels
from .._engines.outputs import Outcome
from .._exceptions import warn
from .._sample import Sample
from .._schemes.units import Units
from .._statistics.estimate import Estimate
from .._statistics.statistic import as_labelled, positional_axes
from .._typing import Array


@dataclass(frozen=True)
class FunctionRecipe:
    function: Callable[..., Any]
    sample: Sample
    units: Units

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(
                f"The first argument must be a function, not {self.function!r:.60}. For a "
                "scikit-learn model, use JackknifeEstimator or BootstrapEstimator."
            )

    def evaluate(self, counts: Array) -> Any:
        return self.function(*self.sample.take(np.repeat(np.arange(len(counts)), counts)).arrays)

    def job(self) -> FunctionJob:
        return FunctionJob(self)


class FunctionJob:
    jumps = False  # as far as is known beforehand

    def __init__(self, recipe: FunctionRecipe) -> None:
        self.recipe, start = recipe, perf_counter()
        name = getattr(recipe.function, "__name__", "<lambda>")
        self.name = "statistic" if name == "<lambda>" else name
        values, axes = as_labelled(self.name, recipe.evaluate(recipe.units.counts))
        self.seconds = perf_counter() - start
        estimate = np.array(values, dtype=float, order="C")
        self.estimates = {
            self.name: Estimate(self.name, estimate, axes or positional_axes(values.shape))
        }
        self.visible = [self.name]

    @property
    def shapes(self) -> dict[Hashable, tuple[int, ...]]:
        return {self.name: self.estimates[self.name].value.shape}

    def __call__(self, counts: Array, reweighting: Array | None) -> Outcome:
        if not counts.any():
            raise ValueError("The resample is empty: the coin left out every row.")
        estimate = self.estimates[self.name]
        values, own_labels = as_labelled(self.name, self.recipe.evaluate(counts))
        values, defect = labels.not_finite(self.name, values, estimate.value)
        if own_labels is not None:
            values, lost = labels.by_labels(values, own_labels, estimate.axes)
            if lost:
                warn(f"Entries of {self.name!r} are absent, and count as missing (see n_valid).")
        labels.check_shape(self.name, values, estimate.value)
        return Outcome({self.name: values}, defect)

    def remedy(self, counts: Array) -> str:
        return ""
