"""A statistic's value on the full sample."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._storage.state import stored
from .._typing import Array


@stored("estimate")
@dataclass(frozen=True)
class Estimate:
    """A statistic on the full sample, with its labels."""

    name: str
    value: Array
    axes: tuple[pd.Index, ...]
    rounding: Array | None = None
    """Marks the elements that are known to be 0 but for rounding error."""

    @property
    def centre(self) -> Array:
        """The flat values about which the formulas work."""
        value = self.value if self.rounding is None else np.where(self.rounding, 0.0, self.value)
        return value.ravel()


NOTHING = Estimate("", np.empty(0), ())
