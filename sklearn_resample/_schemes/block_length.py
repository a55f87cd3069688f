"""Politis and White's block length, with Patton's correction."""

import math

import numpy as np
from scipy import fft

from .._typing import Array

# Their length is best for a variance. An interval covers better with less bias and more noise.
_FOR_INTERVALS = 3


def best_block_length(influence: Array, stationary: bool) -> float:
    """Return a length that is long enough for three quarters of the statistic's elements.

    ``influence`` has shape (periods, elements), with the periods in order of time.
    """
    n, centred = len(influence), np.nan_to_num(influence - np.nanmean(influence, axis=0))
    centred = centred[:, centred.any(axis=0)]
    if not centred.size:
        return 1.0
    covariances = fft.irfft(np.abs(fft.rfft(centred, 2 * n, axis=0)) ** 2, axis=0)[:n]
    lengths = [_length(each / each[0], 2 if stationary else 4 / 3) for each in covariances.T]
    return float(np.quantile(lengths, 0.75, method="higher"))


def _length(correlations: Array, variance_constant: float) -> float:
    """Return the length for one element, from its autocorrelations at lags 0 to n - 1."""
    n, run = len(correlations), 5
    most = min(math.ceil(math.sqrt(n)) + run, n - 1)
    clear = np.abs(correlations) >= 2 * math.sqrt(math.log10(n) / n)
    last = next((lag for lag in range(1, most) if not clear[lag + 1 : lag + 1 + run].any()), most)
    lags = np.arange(1, min(2 * last, most) + 1)
    tapered = np.minimum(1, 2 - 2 * lags / lags[-1]) * correlations[lags]
    slope, spectrum = 2 * lags @ tapered, max(1 + 2 * tapered.sum(), 0.05)
    best = (2 * slope**2 / (variance_constant * spectrum**2) * n) ** (1 / 3)
    return min(best, 3 * math.sqrt(n)) * (_FOR_INTERVALS if clear[lags].any() else 1)
