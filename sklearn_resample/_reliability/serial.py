"""Rows in time order that were resampled as if they were independent."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

from .._estimate import Finding
from .._inference.bootstrap_inference import BootstrapInference
from .._inference.inference import Inference
from .._inference.jackknife_inference import JackknifeInference
from .._schemes.pilots import leave_stretches_out
from .._schemes.time_order import dates_of
from .._schemes.units import Units
from .._typing import Array, Data
from .evidence import Evidence
from .thresholds import (
    FALSE_ALARMS,
    LEAST_CORRELATION,
    LEAST_IN_SERIES,
    LEAST_VARIANCE_RATIO,
    SPARE_FITS,
)

_ELEMENTS = slice(50)
"""Further elements would only raise the bar that each has to pass."""


def dependent_in_time(inference: Inference, evidence: Evidence) -> Iterator[Finding]:
    """It reads the influence of the rows from the replicates, and makes fits only if it cannot."""
    independent = inference.centre.size and not evidence.scheme.serial
    if not (independent and evidence.once("dated", lambda: _is_dated(evidence.scheme.units))):
        return
    chance = FALSE_ALARMS / (len(inference.centre[_ELEMENTS]) * len(evidence.task.visible))
    influence, share = _influence(inference, evidence.scheme.units)
    if influence is None:
        dependent = _stretches_vary_more(inference, evidence, chance)
    else:
        ranks = stats.zscore(stats.rankdata(influence[:, np.ptp(influence, axis=0) > 0], axis=0))
        least = max(LEAST_CORRELATION * share, stats.norm.isf(chance) / np.sqrt(len(ranks)))
        dependent = ((ranks[1:] * ranks[:-1]).mean(axis=0) > least).any()
    if dependent:
        yield Finding(
            warning="The rows have a sorted date index, and the influence of neighbouring rows is "
            "correlated. They were resampled as independent, so the intervals are too narrow. For "
            "a time series, use the bootstrap with scheme='circular' or scheme='stationary'."
        )


def follows_its_past(y: Data, units: Units) -> bool:
    """Whether the rows are a dated series in which neighbouring values of y are correlated."""
    if not _is_dated(units) or np.asarray(y).dtype.names:
        return False
    codes = pd.DataFrame(np.reshape(np.asarray(y), (len(units), -1))).rank()
    least = max(LEAST_CORRELATION, stats.norm.isf(FALSE_ALARMS) / np.sqrt(len(units)))
    return any(codes[name].autocorr() > least for name in codes if codes[name].nunique() > 1)


def _is_dated(units: Units) -> bool:
    """Whether the units are the rows of a series whose dates are in order."""
    if units.groups is not None or len(units) < LEAST_IN_SERIES:
        return False
    steps = None if (dates := dates_of(units.labels)) is None else np.diff(dates)
    return steps is not None and not ((steps > 0).any() and (steps < 0).any())


def _influence(inference: Inference, units: Units) -> tuple[Array | None, float]:
    """Each row's influence, shape (rows, elements), and the share of it that is not noise."""
    if isinstance(inference, JackknifeInference) and inference.layout.labels is units.labels:
        return np.asarray(inference.influence())[:, _ELEMENTS], 1.0
    share = len(inference.fits) / (len(inference.fits) + len(units))
    if isinstance(inference, BootstrapInference) and share > 1 / 4:
        return inference.unit_influence(_ELEMENTS), share
    return None, 0.0


def _stretches_vary_more(inference: Inference, evidence: Evidence, chance: float) -> bool:
    """Whether leaving out stretches of time gives a far larger variance than the result has."""
    units = evidence.scheme.units
    n = min(evidence.spare_fits, max(SPARE_FITS, int(np.sqrt(len(units)) / 2)))
    stretches = leave_stretches_out(units, np.arange(len(units)), n)
    values = evidence.once("stretches", lambda: evidence.run_quietly(stretches))
    variance = (n - 1) * values[inference.name].reshape(n, -1).var(axis=0)
    least = np.maximum(LEAST_VARIANCE_RATIO, stats.f.isf(chance, n - 1, inference.df))
    error = np.where(inference.error > 0, inference.error, np.nan)
    return bool((variance > least * error**2)[_ELEMENTS].any())
