"""A statistic's value on the full sample."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ._storage.state import stored
from ._typing import Array


@stored("withheld")
@dataclass(frozen=True)
class Withheld:
    """Elements that have no honest error bar. They get NaN limits and p-values."""

    elements: Array
    """A boolean mask with the shape of the statistic."""
    note: str
    """A phrase for the table."""
    warning: str
    """The cause and the remedy, as sentences that follow the list of the elements."""


@stored("estimate")
@dataclass(frozen=True)
class Estimate:
    """A statistic on the full sample, with its labels and what is known about it."""

    name: str
    value: Array
    axes: tuple[pd.Index, ...]
    rounding: Array | None = None
    """Marks the elements that are known to be 0 but for rounding error."""
    optimum: Array | None = None
    """The value at the converged optimum, where the replicates are converged optima too."""
    null: Array | float = 0.0
    """What the p-value tests by default. NaN where no value is a sensible default."""
    alternative: str = "two-sided"
    """The side of the default test."""
    maximised: bool = False
    """Whether the fit makes the statistic as large as it can, which biases it."""
    withheld: list[Withheld] = field(default_factory=list)
    remarks: dict[str, Array] = field(default_factory=dict)
    """Notes for the table, each with a mask of its elements, which keep their error bars."""
    if_missing: str = ""
    """Why an element can be missing from a replicate, and the remedy, where these are known."""
    n_units: Array | None = None
    """How many rows or groups each element rests on, where that is few; otherwise infinite."""
    bounds: tuple[Array | float, Array | float] = (-np.inf, np.inf)
    """The least and the greatest value that it can have, beyond which no finite limit goes."""
    n_trials: Array | None = None
    """For a share between ``bounds``: how many units could have moved it off a bound."""

    @property
    def centre(self) -> Array:
        """The flat values about which the formulas work."""
        value = self.value if self.optimum is None else self.optimum
        return (value if self.rounding is None else np.where(self.rounding, 0.0, value)).ravel()


NOTHING = Estimate("", np.empty(0), ())
