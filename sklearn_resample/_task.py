"""What the runner asks of a task."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any, NamedTuple, Protocol

from ._estimate import Estimate
from ._sample import Sample
from ._schemes.jackknife import RowCodes
from ._schemes.resample import Resample
from ._schemes.scheme import Block, Scheme
from ._typing import Array, Shapes

Values = Mapping[Hashable, Array]


class Outcome(NamedTuple):
    """Of one resample."""

    values: Values
    defect: Exception | None = None
    """Why some of the values are missing, where that counts as a failure."""
    kept: Any = None
    """What has no fixed shape, such as the fitted model."""


Finish = Callable[[Resample], tuple[Mapping[Hashable, Array], Exception | None, Any]]
"""Gives what needs the resample itself: further values, why some are missing, and the model."""


BlockOutcome = tuple[dict[Hashable, Array], Array, dict[int, Finish]]


class NoKernel(Exception):
    """Its message completes the sentence 'No kernel was used, because ...'."""


class BlockTask(Protocol):
    """A task's kernel. It may have further flags, which are False where it has not.

    ``smooth``: its values change smoothly with the weights of the rows.
    ``reads_order``: they depend on the order of the rows.
    ``calls_back``: it runs the user's code, which must not meet threads that nobody asked for.
    ``writes_rows``: it writes out each resample's data, so that larger blocks gain nothing.
    """

    @property
    def usable(self) -> bool: ...

    @property
    def n_columns(self) -> int: ...

    @property
    def mostly_products(self) -> bool:
        """Whether large matrix products, which BLAS spreads over its threads, are most of it."""

    def footprint(self, one_row_each: bool) -> int:
        """About how many numbers one resample needs, beside its description."""

    def __call__(self, block: Block) -> BlockOutcome:
        """The outputs; which resamples must be refitted; and, by place, what is left to do."""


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

    def twins(self, sample: Sample) -> RowCodes:
        """Numbers the rows alike whose deletion gives the same values, so that they share a fit."""
        return sample.row_codes

    def check_unchanged(self) -> None:  # noqa: B027
        """Refuse to add resamples if the user's code no longer gives the estimate."""

    def remedy(self, resample: Resample) -> str:
        """What the user can do about a resample that failed."""
        return ""
