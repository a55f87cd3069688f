"""What a run gathers from its workers, and what is kept of it."""

from __future__ import annotations

import pickle
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._inference.inference import Failures
from .._messages import Tally
from .._probes.verdict import attempt
from .._storage.state import stored
from .._typing import Array, Shapes


@dataclass
class Failure:
    """The number of a resample whose fit failed, its error, and its traceback as text."""

    index: int
    error: BaseException
    traceback: str

    def traced(self) -> BaseException:
        """Return the error, with the traceback that it lost on its way from a worker."""
        if self.traceback and not self.error.__traceback__ and hasattr(self.error, "add_note"):
            self.error.add_note(f"In the worker:\n{self.traceback}")
        return self.error

    def __getstate__(self) -> dict[str, Any]:
        # An exception that cannot be rebuilt in the parent would take the whole pool down.
        if attempt(lambda: pickle.loads(pickle.dumps(self.error))) is None:
            stand_in = RuntimeError(f"{type(self.error).__name__}: {self.error}")
            return {**vars(self), "error": stand_in}
        return vars(self)


@dataclass
class Batch:
    """The outcome of the resamples whose numbers are in ``indices``, in ascending order.

    ``values`` has an array of shape (n_resamples, *output_shape) for each output, with NaN where a
    resample has no value. ``kept`` has what the task keeps of each fit, by resample number.
    """

    indices: Array
    values: dict[Hashable, Array]
    failures: list[Failure] = field(default_factory=list)
    messages: Tally = field(default_factory=Tally)
    kept: dict[int, Any] = field(default_factory=dict)
    n_refitted: int = 0
    seconds: float = 0.0
    """How long a worker took to refit them."""

    @classmethod
    def empty(cls, indices: Array, shapes: Shapes) -> Batch:
        values = {key: np.full((len(indices), *shape), np.nan) for key, shape in shapes.items()}
        return cls(indices, values)

    def insert(self, part: Batch) -> None:
        """Take in the outcome of some of this batch's resamples."""
        places = np.searchsorted(self.indices, part.indices)
        for key, values in part.values.items():
            self.values[key][places] = values
        self.failures += part.failures
        self.messages.merge(part.messages)
        self.kept.update(part.kept)
        self.n_refitted += part.n_refitted


@stored("replicates")
@dataclass(frozen=True)
class Replicates:
    """What is stored of a run. Each array in ``values`` has shape (n_fits, *output_shape)."""

    n_fits: int = 0
    values: dict[Hashable, Array] = field(default_factory=dict)
    failures: Failures = ()
    kept: dict[int, Any] = field(default_factory=dict)
    n_refitted: int = 0

    def followed_by(self, more: Replicates) -> Replicates:
        if not self.n_fits:
            return more
        return Replicates(
            self.n_fits + more.n_fits,
            {key: np.concatenate([mine, more.values[key]]) for key, mine in self.values.items()},
            self.failures + more.failures,
            self.kept | more.kept,
            self.n_refitted + more.n_refitted,
        )
