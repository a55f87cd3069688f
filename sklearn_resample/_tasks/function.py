"""The task of ``jackknife()`` and ``bootstrap()``: call a plain function on a resample."""

from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

from .._alignment import labels
from .._exceptions import warn
from .._lazy import lazy
from .._run.task import Outcome, Task
from .._sample import Sample
from .._schemes.arrangement import Arrangement, arrange
from .._schemes.resample import Resample
from .._schemes.units import Units
from .._statistics.estimate import Estimate
from .._statistics.statistic import as_labelled, positional_axes
from .._storage.state import stored


@stored("function task")
@dataclass(eq=False)
class FunctionTask(Task):
    function: Callable[..., Any]
    sample: Sample
    units: Units
    makes_copies: bool
    """Whether the scheme can take a unit twice."""

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(
                f"The first argument must be a function, not {self.function!r:.60}. For a "
                "scikit-learn model, use JackknifeEstimator or BootstrapEstimator."
            )
        name = getattr(self.function, "__name__", "<lambda>")
        self.name = "statistic" if name == "<lambda>" else name

    @lazy
    def arrangement(self) -> Arrangement:
        if not self.makes_copies and self.units.counts.max() == 1:
            return Arrangement()
        return arrange(self.sample, self.units, lambda data, _: [as_labelled("", self._call(data))])

    @lazy
    def estimates(self) -> dict[str, Estimate]:
        start = perf_counter()
        values, axes = as_labelled(self.name, self.evaluate(self.units.resample()))
        self.seconds = perf_counter() - start
        values = np.array(values, dtype=float, order="C")
        return {self.name: Estimate(self.name, values, axes or positional_axes(values.shape))}

    def evaluate(self, resample: Resample) -> Any:
        arrangement = self.arrangement
        return self._call(arrangement.take(self.sample, arrangement.ordered(resample)))

    def __call__(self, resample: Resample) -> Outcome:
        estimate = self.estimates[self.name]
        values, own_labels = as_labelled(self.name, self.evaluate(resample))
        values, defect = labels.not_finite(self.name, values, estimate.value)
        if own_labels is not None:
            values, lost = labels.by_labels(values, own_labels, estimate.axes)
            if lost:
                warn(f"Entries of {self.name!r} are absent, and count as missing (see n_valid).")
        labels.check_shape(self.name, values, estimate.value)
        return Outcome({self.name: values}, defect)

    def _call(self, data: Sample) -> Any:
        return self.function(*data.arrays, **data.params)
