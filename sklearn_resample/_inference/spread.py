"""Means and sums of squares of replicates, some of them missing, without large temporaries."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._typing import Array


@dataclass(frozen=True)
class Spread:
    """One row for each stratum and one column for each element."""

    count: Array
    shift: Array
    """The mean of the replicates less the estimate."""
    squares: Array
    """The sum of squares about that mean."""


def measure(fits: Array, centre: Array, weights: Array, strata: Array | None = None) -> Spread:
    n_strata = 1 if strata is None else strata.max() + 1

    def pieces() -> Iterator[tuple[Array, Array, Array | int]]:
        step = max(1, 2**17 // max(1, fits.shape[1]))
        for start in range(0, len(fits), step):
            rows = slice(start, start + step)
            if strata is None:
                yield fits[rows] - centre, weights[None, rows], 0
            else:
                where = (strata[rows], np.arange(len(strata[rows])))
                adder = sparse.csr_array((weights[rows], where), (n_strata, len(where[1])))
                yield fits[rows] - centre, adder, strata[rows]

    count, total, squares = np.zeros((3, n_strata, fits.shape[1]))
    for deviations, adder, _ in pieces():
        missing = np.isnan(deviations)
        if missing.any():
            deviations[missing] = 0
            count += adder @ ~missing
        else:
            count += adder.sum(axis=1)[:, None]
        total += adder @ deviations
    shift = total / np.where(count > 0, count, np.nan)
    for deviations, adder, stratum in pieces():
        deviations -= shift[stratum]
        deviations *= deviations
        squares += adder @ np.fmax(deviations, 0, out=deviations)  # fmax turns NaN to 0
    return Spread(count, shift, squares)


def error_of_deviation(deviations: Array, weights: Array) -> Array:
    """The relative standard deviation of a sample standard deviation, from the kurtosis."""
    squares = np.nan_to_num(deviations) ** 2
    second = weights @ squares
    count = np.maximum(weights @ ~np.isnan(deviations), 1)
    kurtosis = count * (weights @ (squares / np.where(second > 0, second, 1)) ** 2)
    return np.sqrt(np.maximum(kurtosis - 1, 0) / (4 * count))


def largest_share(fits: Array, centre: Array, spread: Spread) -> Array:
    """The share of the sum of squares that would go if the furthest replicate were left out."""
    mean, count, squares = centre + spread.shift[0], spread.count[0], spread.squares[0]
    furthest = np.maximum(np.fmax.reduce(fits) - mean, mean - np.fmin.reduce(fits))
    moves = np.sqrt(squares / np.maximum(count, 1)) > 1e-12 * np.abs(centre)
    return furthest**2 * count / np.maximum(count - 1, 1) / np.where(moves, squares, np.inf)
