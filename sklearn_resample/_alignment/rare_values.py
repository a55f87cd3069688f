"""Columns that vary in so few rows that a resample can leave them constant."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from .._exceptions import warn
from .._sample import count_rows, take, to_floats
from .._schemes.resample import Resample
from .._schemes.units import Units
from .._typing import Array, Data

_FEW_UNITS, _GLANCE = 12, 64


class RareValues:
    """An indicator with a single 1, say. Without that row its coefficient is not determined."""

    def __init__(self, X: Data, names: Sequence[Any] | None, units: Units) -> None:
        self.rows: dict[Any, Array] = {}
        if names is None or hasattr(X, "tocsr"):
            return
        with suppress(TypeError, ValueError):  # not numbers
            spread = np.linspace(0, count_rows(X) - 1, _GLANCE).astype(int)
            glance = np.sort(to_floats(take(X, spread)), axis=0)
            usual = glance[_GLANCE // 2]
            suspects = np.flatnonzero((glance == usual).mean(axis=0) > 0.6)
            values = to_floats(X) if len(suspects) else glance
            unit_of = units.of_row
            for j in suspects:
                rows = np.flatnonzero(values[:, j] != usual[j])
                if 0 < len(np.unique(unit_of[rows])) <= _FEW_UNITS:
                    self.rows[names[int(j)]] = rows

    def check(self, resample: Resample) -> bool:
        """Warn if the resample leaves such a column constant, and say whether it does."""
        if any(not np.isin(rows, resample.rows, kind="table").any() for rows in self.rows.values()):
            listed = ", ".join(map(repr, list(self.rows)[:5])) + ", ..." * (len(self.rows) > 5)
            warn(
                f"A column that varies in very few rows ({listed}) is constant in the resample. "
                "Its coefficient is then not determined, and counts as the model gives it, which "
                "is usually 0. Merge rare categories."
            )
            return True
        return False
