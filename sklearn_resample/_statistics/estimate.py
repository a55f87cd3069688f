"""A statistic's value on the full sample."""

from dataclasses import dataclass

import pandas as pd

from .._typing import Array


@dataclass(frozen=True)
class Estimate:
    """A statistic on the full sample, with its labels."""

    name: str
    value: Array
    axes: tuple[pd.Index, ...]
