"""Constructor parameters that have one entry for each row, such as a Gaussian process's noise."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._sample import count_rows, has_rows, indexable, take
from .._typing import Array, Data, Model
from .tree import is_estimator, walk


@dataclass(frozen=True)
class RowParameter:
    part: int
    """The place of its estimator in ``walk(model)``."""
    name: str
    key: Any = None
    """Its key, where the parameter is a dict of them."""

    def follow(self, model: Model, rows: Array) -> None:
        """Give an unfitted copy of the model the entries of these rows."""
        owner, value = self._find(model)
        holder = vars(owner) if self.key is None else vars(owner)[self.name]
        holder[self.name if self.key is None else self.key] = take(
            indexable(self.name, value), rows
        )

    def check_not_square(self, model: Model) -> None:
        owner, value = self._find(model)
        if np.shape(value) == (count_rows(value),) * 2:
            raise ValueError(
                f"{type(owner).__name__}'s parameter {self.name!r} has a row and a column for each "
                "row of the data, and so holds for the full sample only. Let the model compute it "
                "from X, for example through a callable."
            )

    def _find(self, model: Model) -> tuple[Model, Data]:
        """Return the estimator inside the model that has this parameter, and its value."""
        owner = list(walk(model))[self.part]
        value = vars(owner)[self.name]
        return owner, value if self.key is None else value[self.key]


def as_long_as(model: Model, n_rows: int) -> Iterator[RowParameter]:
    """Yield the parameters of the model and its parts that have ``n_rows`` entries."""
    for number, part in enumerate(walk(model)):
        for name, value in vars(part).items() if is_estimator(part) else ():
            for key, item in value.items() if isinstance(value, dict) else [(None, value)]:
                if name != "cv" and has_rows(item, n_rows) and not any(True for _ in walk(item)):
                    yield RowParameter(number, name, key)
