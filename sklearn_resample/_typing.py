"""Names for the types that recur across the package."""

from collections.abc import Hashable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import BaseEstimator

Array: TypeAlias = NDArray[Any]

Data: TypeAlias = Any
"""Rows in whatever container the user chose: an array, a table, a sparse matrix or a list."""

Model: TypeAlias = BaseEstimator
"""A scikit-learn estimator, or a kernel that stands in for a block of them."""

Path: TypeAlias = tuple[str, ...]
"""The step names that lead from the wrapped model to one of its steps."""

Seed: TypeAlias = int | np.random.RandomState | np.random.Generator | None

Shapes: TypeAlias = Mapping[Hashable, tuple[int, ...]]

Labelled: TypeAlias = tuple[Array, tuple[pd.Index, ...] | None]
"""Numbers, and the labels of their axes if they have any."""
