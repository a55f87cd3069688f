"""A user's function of a labelled statistic, made to work on flat rows of replicates."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import joblib
import numpy as np
import pandas as pd

from .._alignment.entries import by_labels, check_shape
from .._estimate import Estimate
from .._labelled import as_labelled, positional_axes
from .._probes.blame import calls_user_code
from .._probes.verdict import attempt
from .._storage.state import stored
from .._typing import Array, Labelled

_WANTS_AN_ARRAY = (LookupError, AttributeError, TypeError, pd.errors.InvalidIndexError)


@stored("user function")
@dataclass(eq=False)
class UserFunction:
    function: Callable[[Any], Any]
    takes: Estimate
    labelled: bool
    """Whether it is given a Series or a DataFrame, rather than an array."""
    gives: Estimate
    before: UserFunction | None
    """The function whose output it takes."""

    @classmethod
    def of(cls, function: Any, takes: Estimate, before: UserFunction | None) -> UserFunction:
        if not callable(function):
            raise TypeError(f"map takes a function of the statistic, not {function!r:.60}.")
        labelled = 0 < len(takes.axes) < 3 and not all(map(_is_positional, takes.axes))
        made = cls(_storable(function), takes, labelled, takes, before)
        try:
            value, axes = made._call(takes.value)
        except _WANTS_AN_ARRAY:
            made.labelled = False
            if (found := attempt(partial(made._call, takes.value))) is None:
                raise
            value, axes = found
        name = getattr(function, "__name__", "<lambda>").replace("<lambda>", "function")
        axes = axes or positional_axes(value.shape)
        value = np.array(value, dtype=float)
        made.gives = Estimate(f"{name}({takes.name})", value, axes, inputs=takes.inputs)
        return made

    def __call__(self, rows: Array) -> Array:
        """Map replicates of shape (n, inputs) to (n, outputs), and keep infinite outputs."""
        rows = rows if self.before is None else self.before(rows)
        if isinstance(self.function, np.ufunc):
            with np.errstate(all="ignore"):
                return np.asarray(self.function(rows), dtype=float)
        found = np.full((len(rows), self.gives.value.size), np.nan)
        for place in np.flatnonzero(~np.isnan(rows).all(axis=1)):
            found[place] = self._one(rows[place])
        return found

    def _one(self, row: Array) -> Array:
        """Map one flat replicate. Outputs that depend on a missing element are NaN."""
        missing = np.isnan(row)
        if not missing.any():
            return self._flat(row)
        # pandas would skip what is missing, so find the outputs that do not depend on it.
        usual = np.nan_to_num(self.takes.centre)
        other = usual + (1 + np.abs(usual)) * np.sqrt(np.arange(2, len(row) + 2))
        first, second = (self._flat(np.where(missing, fill, row)) for fill in (usual, other))
        return np.where(first == second, first, np.nan)

    def _flat(self, row: Array) -> Array:
        try:
            values, axes = self._call(row)
        except (ValueError, ArithmeticError):  # outside its domain, as math.log says it
            return np.full(self.gives.value.size, np.nan)
        if axes is not None:
            values = by_labels(values, axes, self.gives.axes)[0]
        check_shape(self.gives.name, values, self.gives.value)
        return values.ravel()

    @calls_user_code
    def _call(self, values: Array) -> Labelled:
        given: Any = values.reshape(self.takes.value.shape).copy()[()]
        if self.labelled:
            given = (pd.Series if given.ndim == 1 else pd.DataFrame)(given, *self.takes.axes)
        with np.errstate(all="ignore"):
            output = self.function(given)
        if isinstance(output, Mapping):
            output = {key: self._squeezed(value) for key, value in output.items()}
        return as_labelled("map", self._squeezed(output))

    def _squeezed(self, output: Any) -> Any:
        """Return a column of a one-row table, such as ``coef_``, as a number; else the output."""
        axes = self.takes.axes
        lone = isinstance(output, pd.Series) and len(axes) == 2 and len(output) == 1
        return output.iloc[0] if lone and output.index.equals(axes[0]) else output


def _is_positional(axis: pd.Index) -> bool:
    """Return whether the axis only numbers the entries of an array that came without labels."""
    return isinstance(axis, pd.RangeIndex) and axis.identical(*positional_axes(axis.shape))


def _storable(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Return the function in a form that can be pickled with the result, even a lambda."""
    try:
        pickle.dumps(function)
    except (pickle.PicklingError, AttributeError, TypeError):
        return joblib.wrap_non_picklable_objects(function)
    return function
