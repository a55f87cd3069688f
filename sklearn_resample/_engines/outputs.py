"""What goes into an engine, and what comes out."""

from __future__ import annotations

import pickle
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._typing import Array
from .messages import Tally

Shapes = Mapping[Hashable, tuple[int, ...]]


class Outcome(NamedTuple):
    """Of one fit."""

    values: Mapping[Hashable, Any]
    defect: Exception | None = None
    """Why some of the values are missing, where that counts as a failure."""
    kept: Any = None


class Job(Protocol):
    """Fits one resample, and returns only what is wanted of it."""

    @property
    def shapes(self) -> Shapes: ...

    def __call__(self, counts: Array, reweighting: Array | None) -> Outcome: ...


@dataclass
class Failure:
    index: int
    error: BaseException
    traceback: str

    def __getstate__(self) -> dict[str, Any]:
        # An exception that cannot be rebuilt in the parent would take the whole pool down.
        try:
            pickle.loads(pickle.dumps(self.error))
        except Exception:
            stand_in = RuntimeError(f"{type(self.error).__name__}: {self.error}")
            return {**vars(self), "error": stand_in}
        return vars(self)


@dataclass
class Replicates:
    """Of some resamples: each output as an array, with NaN where there is no value."""

    indices: Array
    values: dict[Hashable, Array]
    failures: list[Failure] = field(default_factory=list)
    messages: Tally = field(default_factory=Tally)
    kept: dict[int, Any] = field(default_factory=dict)
    n_refitted: int = 0

    @classmethod
    def empty(cls, indices: Array, shapes: Shapes) -> Replicates:
        values = {key: np.full((len(indices), *shape), np.nan) for key, shape in shapes.items()}
        return cls(indices, values)

    def insert(self, part: Replicates) -> None:
        places = np.searchsorted(self.indices, part.indices)
        for key, values in part.values.items():
            self.values[key][places] = values
        self.failures += part.failures
        self.messages.merge(part.messages)
        self.kept.update(part.kept)
        self.n_refitted += part.n_refitted
