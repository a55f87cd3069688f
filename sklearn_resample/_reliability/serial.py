"""Rows in time order that were resampled as if they were independent."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from .._exceptions import warn
from .._inference.inference import Inference
from .._inference.jackknife_inference import JackknifeInference
from .._messages import catching
from .._run.account import Account
from .._run.runner import Runner
from .._schemes.pilots import leave_stretches_out
from .._schemes.scheme import Scheme
from .._typing import Array

_LEAST_ROWS, _MOST_FITS, _MOST_ELEMENTS = 20, 200, 50


def check_serial(runner: Runner, scheme: Scheme, inferences: Mapping[str, Inference]) -> None:
    units, names = scheme.units, runner.task.visible
    dates = units.labels
    if not isinstance(dates, pd.DatetimeIndex | pd.PeriodIndex):
        return
    in_order = dates.is_monotonic_increasing or dates.is_monotonic_decreasing
    if scheme.serial and not in_order:
        warn(
            "Blocks follow the order of the rows, but their dates are not sorted, so the "
            "dependence in time is lost. Sort the rows by date."
        )
    if (
        scheme.serial
        or not (in_order and names)
        or units.groups is not None
        or len(dates) < _LEAST_ROWS
    ):
        return
    series = np.hstack(
        [each[:, :_MOST_ELEMENTS] for each in _influence(runner, scheme, inferences)]
    )
    series = series[:, np.ptp(series, axis=0) > 0]
    if not series.size:
        return
    ranks = stats.zscore(stats.rankdata(series, axis=0))
    correlation = (ranks[1:] * ranks[:-1]).mean(axis=0).max()
    if correlation > max(0.15, stats.norm.isf(0.002 / series.shape[1]) / np.sqrt(len(series))):
        warn(
            "The rows have a sorted date index, and the influence of neighbouring rows is "
            f"correlated ({correlation:.2f}). They were resampled as independent, so the intervals "
            "are too narrow. For a time series, use the bootstrap with scheme='circular' or "
            "scheme='stationary'."
        )


def _influence(runner: Runner, scheme: Scheme, inferences: Mapping[str, Inference]) -> list[Array]:
    """For each statistic, its value without each of some consecutive rows."""
    units, found = scheme.units, [inferences[name] for name in runner.task.visible]
    if isinstance(found[0], JackknifeInference) and found[0].layout.labels is units.labels:
        return [
            np.asarray(each.influence()) for each in found if isinstance(each, JackknifeInference)
        ]
    n = min(len(units), _MOST_FITS)
    rows = (len(units) - n) // 2 + np.arange(n)
    quiet = copy(runner)
    quiet.options, quiet.account = replace(runner.options, on_error="warn", verbose=0), Account()
    with catching():
        values = quiet.run(leave_stretches_out(units, rows, n)).values
    return [values[each.name].reshape(n, -1) for each in found]
