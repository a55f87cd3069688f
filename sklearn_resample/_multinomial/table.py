"""A frequency table as a sample whose rows are its occupied cells."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._checks import check_counts
from .._results.labels import element_labels, ordered_index
from .._sample import Sample
from .._schemes.units import Units
from .._typing import Array
from .._wiring.function_job import FunctionRecipe


@dataclass(frozen=True)
class TableRecipe(FunctionRecipe):
    shape: tuple[int, ...]

    @classmethod
    def of(cls, phi: Callable[..., Any], counts: Any) -> TableRecipe:
        table = check_counts(counts)
        if table.ndim == 0 or table.sum() < 2:
            raise ValueError("counts must be an array that holds at least 2 observations.")
        cells = np.flatnonzero(table)
        labelled = isinstance(counts, pd.Series | pd.DataFrame)
        axes = counts.axes if labelled else [pd.RangeIndex(n, name="cell") for n in table.shape]
        labels = ordered_index(element_labels(axes).iloc[cells])
        units = Units(table.ravel()[cells], None, None, labels)
        return cls(phi, Sample((cells,)), units, table.shape)

    def evaluate(self, counts: Array) -> Any:
        return self.function(self.spread(counts / counts.sum()))

    def spread(self, occupied: Array) -> Array:
        """Put one value an occupied cell into the shape of the table."""
        table = np.zeros(self.shape)
        table.flat[self.sample.X] = occupied
        return table
