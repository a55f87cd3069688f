"""What the runner asks of a task."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NamedTuple

from .._kernels.base import NoKernel
from .._sample import Sample
from .._schemes.base import Scheme
from .._schemes.jackknife import Twins
from .._schemes.resample import Resample
from .._statistics.estimate import Estimate
from .._typing import Array, Shapes
from .kernel import BlockTask

Values = Mapping[Hashable, Array]


class Outcome(NamedTuple):
    """Of one resample."""

    values: Values
    defect: Exception | None = None
    """Why some of the values are missing, where that counts as a failure."""
    kept: Any = None
    """What has no fixed shape, such as the fitted model."""


class Task(ABC):
    """Turns one resample into labelled values. It is sent to the workers."""

    seconds: float = 0.0
    """About how long one resample takes."""

    @abstractmethod
    def __call__(self, resample: Resample) -> Outcome: ...

    @property
    def estimates(self) -> dict[str, Estimate]:
        """The values on the full sample."""
        return {}

    @property
    def visible(self) -> list[str]:
        """The estimates that the user asked for."""
        return list(self.estimates)

    @property
    def shapes(self) -> Shapes:
        return {name: estimate.value.shape for name, estimate in self.estimates.items()}

    def kernel(self, forced: bool) -> BlockTask:
        """The same task for a whole block at once."""
        raise NoKernel("there is none for this task")

    def together(self, scheme: Scheme, indices: Array) -> Iterator[tuple[Array, Values]]:
        """Do many resamples in one call, if it can: yields places in ``indices``, and values."""
        return iter(())

    def twins(self, sample: Sample) -> Twins:
        """Numbers the rows alike whose deletion gives the same values, so that they share a fit."""
        return sample.row_codes

    def check_unchanged(self) -> None:  # noqa: B027
        """Refuse to add resamples if the user's code no longer gives the estimate."""

    def remedy(self, resample: Resample) -> str:
        """What the user can do about a resample that failed."""
        return ""
