"""Variance inflation factors."""

import numpy as np
import pandas as pd
from sklearn.utils import check_array

from .._sample import column_names
from .._storage.state import public
from .._typing import Data


@public("sklearn_resample.model_selection")
def variance_inflation(X: Data) -> pd.DataFrame:
    """Return each column's ``tolerance`` and variance inflation factor, ``vif``.

    The tolerance is 1 - R² of the column on all the others and an intercept; ``vif`` is its
    inverse. A column that the others determine exactly, as with more columns than rows, has
    ``vif`` infinite. Values above 10 are usually read as collinearity.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features)
        Numbers, with no missing values and no constant column.

    Returns
    -------
    DataFrame of shape (n_features, 2)
        Indexed by feature, with the columns ``tolerance`` and ``vif``.

    Examples
    --------
    >>> from sklearn_resample.model_selection import variance_inflation
    >>> variance_inflation([[1, 1], [2, 3], [3, 2], [4, 4]])["vif"].round(3).tolist()
    [2.778, 2.778]
    """
    values = check_array(X, dtype=float, ensure_min_samples=2, input_name="X")
    names = column_names(X) or [f"x{j}" for j in range(values.shape[1])]
    constant = np.flatnonzero(np.ptp(values, axis=0) == 0)
    if len(constant):
        raise ValueError(
            f"Column {names[constant[0]]!r} is constant, so it has no variance to inflate. Leave "
            "it out; an intercept is allowed for already."
        )
    centred = values - values.mean(axis=0)
    norms = np.linalg.norm(centred, axis=0)
    _, singular, axes = np.linalg.svd(centred / norms, full_matrices=False)
    # Large means cost digits, and so raise the level below which a direction is only rounding.
    noise = np.finfo(float).eps * max(values.shape) * (np.linalg.norm(values, axis=0) / norms).max()
    real = singular > noise * singular[0]
    vif = ((axes[real] / singular[real, None]) ** 2).sum(axis=0)
    vif[(axes[real] ** 2).sum(axis=0) < 1 - 1e-10] = np.inf
    return pd.DataFrame({"tolerance": 1 / vif, "vif": vif}, pd.Index(names, name="feature"))
