"""What the checks know of the run behind a result."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import numpy as np

from .._inference.inference import Inference
from .._schemes.scheme import OneResample, Scheme
from .._task import Plan, Task
from .._typing import Array
from .thresholds import SPARE_FITS, SPARE_SHARE

T = TypeVar("T")


@dataclass(frozen=True)
class Evidence:
    """A result that was mapped from another, or found by the delta method, has none."""

    task: Task
    scheme: Scheme
    values: Mapping[Hashable, Array]
    """Each output of the task, with a leading axis over the resamples."""
    plan: Plan | None
    """The kernel's, if one made the replicates."""
    run_quietly: Callable[[Scheme], Mapping[Hashable, Array]]
    """Gives the outputs for further resamples, with NaN where they fail."""
    _found: dict[Hashable, Any] = field(default_factory=dict)

    @property
    def spare_fits(self) -> int:
        """The most fits that one check may make."""
        return max(SPARE_FITS, int(SPARE_SHARE * len(self.scheme)))

    @property
    def smooth(self) -> bool | None:
        """Whether the statistics change smoothly with the weights of the rows, if that is known."""
        return True if self.plan and self.plan.smooth else self.task.facts.smooth

    def with_times(self, inference: Inference, times: Array) -> Array:
        """The flat statistic when each unit is taken this many times, or NaN if it fails."""
        units = self.scheme.units
        scheme = OneResample(units, units.to_rows(times[None]))
        return self.once(times.tobytes(), partial(self.run_quietly, scheme))[inference.name].ravel()

    def halves(self, inference: Inference, number: int) -> Array:
        """The flat statistic on each of two random halves of the units, shape (2, elements)."""
        whole = self.scheme.units.multiplicity
        half = np.random.default_rng([11, number]).binomial(whole, 0.5)
        return np.array([self.with_times(inference, times) for times in (half, whole - half)])

    def once(self, key: Hashable, find: Callable[[], T]) -> T:
        """Return what ``find`` gives, which is shared among the statistics of the run."""
        if key not in self._found:
            self._found[key] = find()
        return self._found[key]
