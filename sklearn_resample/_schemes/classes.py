"""Strata from the classes of y."""

from typing import Any

import numpy as np
import pandas as pd

from .._sample import Sample, identical_rows
from .._typing import Data
from .units import Units, build_units


def build_class_units(
    sample: Sample, groups: Data, counts: Data = None, population_size: Data = None
) -> tuple[Sample, Units]:
    name = "y (stratify=True)"
    return build_units(
        sample, groups, _classes(sample.y), counts, population_size, strata_name=name
    )


def _classes(y: Data) -> Any:
    """Return each row's class. Where y is a matrix, equal rows of it make one class."""
    values = np.asarray(y)
    if y is None or (values.dtype.kind == "f" and (np.nan_to_num(values) % 1).any()):
        raise ValueError(
            f"stratify=True needs class labels, but y is {'None' if y is None else 'continuous'}. "
            "For strata of your own, pass strata to fit."
        )
    if values.ndim == 2 and values.shape[1] > 1:
        return identical_rows([y])
    return y.iloc[:, 0] if isinstance(y, pd.DataFrame) else y
