"""A statistic's value on the full sample, and the findings that cast doubt on it."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ._storage.state import stored
from ._typing import Array


@stored("withheld", upgrade=lambda fields: {"withholds": True, **fields})
@dataclass(frozen=True)
class Finding:
    """Something that the user must know about some elements of a statistic."""

    elements: Array | None = None
    """A mask with an entry for each element. None stands for the result as a whole."""
    note: str = ""
    """A phrase for the table."""
    warning: str = ""
    """The cause and the remedy, in sentences. "{elements}" stands for the elements' names."""
    withholds: bool = False
    """Whether the elements have no honest error bar, and so get NaN limits and p-values."""


def _with_findings(fields: dict[str, Any]) -> dict[str, Any]:
    """Release 0.2 stored the findings that withhold apart from those that are only notes."""
    notes = [Finding(elements, note) for note, elements in fields.pop("remarks", {}).items()]
    return {"findings": [*fields.pop("withheld", ()), *notes], **fields}


@stored("estimate", upgrade=_with_findings)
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
    findings: list[Finding] = field(default_factory=list)
    """Those that the full fit shows, before any resample is seen."""
    if_missing: str = ""
    """Why an element can be missing from a replicate, and the remedy, where these are known."""
    n_units: Array | None = None
    """How many rows or groups each element rests on, where that is few; otherwise infinite."""
    bounds: tuple[Array | float, Array | float] = (-np.inf, np.inf)
    """The least and the greatest value that it can have, beyond which no finite limit goes."""
    range: tuple[Array | float, Array | float] = (-np.inf, np.inf)
    """Like ``bounds``, but only ``method="auto"`` keeps within it."""
    real_bias: Array | bool = False
    """For each flat element, whether a jackknife's bias is known to be no mere effect of n."""
    beyond_pole: Array | float = 0.0
    """For each flat element, the confidence that lies beyond a point at which it is infinite."""
    design_df: Array | float = np.inf
    """The degrees of freedom of the part of a survey that each element is about."""
    own: bool = False
    """Whether it is a function of the user's, of which nothing is known beforehand."""
    n_trials: Array | None = None
    """For a share between ``bounds``: how many units could have moved it off a bound."""
    unseen: Array | None = None
    """For a score: how far units of a kind that the sample lacks could move it down and up.

    It has shape (2, n_elements), and holds at 95% confidence. It is 0 where nothing is known.
    """
    inputs: tuple[str, ...] = ()
    """The names of the model's input columns, from which the labels of encoded ones are made."""

    @property
    def centre(self) -> Array:
        """The flat values about which the formulas work."""
        value = self.value if self.optimum is None else self.optimum
        return (value if self.rounding is None else np.where(self.rounding, 0.0, value)).ravel()

    def with_finding(self, finding: Finding) -> "Estimate":
        return replace(self, findings=[*self.findings, finding])


NOTHING = Estimate("", np.empty(0), ())
