"""Ridge regression's leave-one-out predictions for several penalties, in closed form."""

import numpy as np

from ..._typing import Array
from ..algebra.moments import Moments
from ..algebra.solve import SAFE, beyond
from .least_squares import normal_equations


def leave_one_out(data: Moments, alphas: Array, fit_intercept: bool) -> tuple[Array, Array]:
    """Return the predictions, shape (n_alphas, b, q, n_rows), and the unsafe resamples, (b,).

    A residual is divided by one less its leverage (Allen, 1974). Copies of a row leave together.
    """
    loss, data = data.loss, data.narrowed()[0] if fit_intercept else data
    base, rows = data.base, data.rows()
    xx, xy = normal_equations(data, fit_intercept)
    values, axes = np.linalg.eigh(np.nan_to_num(xx))
    scores = ((rows - data.x_mean[:, None, :] if fit_intercept else rows) @ axes).swapaxes(1, 2)
    shrinkage = 1 / (values[:, None, :] + alphas[:, None])
    coef = shrinkage[:, :, None, :] * (xy.swapaxes(1, 2) @ axes)[:, None]
    fitted = (coef.reshape(len(coef), -1, data.p) @ scores).reshape(*coef.shape[:3], -1)
    residuals = (base.centred_targets if fit_intercept else base.targets)[:, None] - fitted
    leverage = shrinkage @ np.square(scores, out=scores) + fit_intercept / data.n[:, None, None]
    slack = 1 - leverage * base.row_weights[:, None, :]
    # Rounding disturbs X'X by a share of its largest eigenvalue, which small slacks magnify.
    condition = values[:, -1] * np.abs(shrinkage).max(axis=(1, 2)) / slack.min(axis=(1, 2))
    if (some := np.flatnonzero(beyond(np.abs(condition), SAFE))).size:
        # Only the directions in which a row lies can disturb its leverage.
        moved = shrinkage[some] ** 2 @ scores[some] * base.row_weights[some, None, :]
        condition[some] = values[some, -1] * np.abs(moved / slack[some]).max(axis=(1, 2))
    predictions = base.targets[:, None] - residuals / slack[:, :, None, :]
    return predictions.swapaxes(0, 1), beyond(np.abs(condition) * loss, 100 * SAFE)
