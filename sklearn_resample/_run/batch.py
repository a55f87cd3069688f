"""What a run gathers from its workers, and what is kept of it."""

from __future__ import annotations

import pickle
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._inference.inference import Failures
from .._messages import Tally
from .._storage.state import stored
from .._typing import Array, Shapes


@dataclass
class Failure:
    index: int
    error: BaseException
    traceback: str

    def traced(self) -> BaseException:
        """The error, with the traceback that it lost on its way from a worker."""
        if self.traceback and not self.error.__traceback__ and hasattr(self.error, "add_note"):
            self.error.add_note(f"In the worker:\n{self.traceback}")
        return self.error

    def __getstate__(self) -> dict[str, Any]:
        # An exception that cannot be rebuilt in the parent would take the whole pool down.
        try:
            pickle.loads(pickle.dumps(self.error))
        except Exception:
            stand_in = RuntimeError(f"{type(self.error).__name__}: {self.error}")
            return {**vars(self), "error": stand_in}
        return vars(self)


@dataclass
class Batch:
    """Of some resamples: each output as an array, with NaN where there is no value."""

    indices: Array
    values: dict[Hashable, Array]
    failures: list[Failure] = field(default_factory=list)
    messages: Tally = field(default_factory=Tally)
    kept: dict[int, Any] = field(default_factory=dict)
    n_refitted: int = 0

    @classmethod
    def empty(cls, indices: Array, shapes: Shapes) -> Batch:
        values = {key: np.full((len(indices), *shape), np.nan) for key, shape in shapes.items()}
        return cls(indices, values)

    def insert(self, part: Batch) -> None:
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
