"""Names for the types that recur across the package."""

from typing import Any, TypeAlias

Array: TypeAlias = Any
"""A numpy array. Left loose, since shapes matter here and numpy's annotations do not hold them."""

Model: TypeAlias = Any
"""A scikit-learn estimator, or a kernel that stands in for a block of them."""

Path: TypeAlias = tuple[str, ...]
"""The step names that lead from the wrapped model to one of its parts."""
