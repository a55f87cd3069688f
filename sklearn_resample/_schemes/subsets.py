"""Counting and listing the subsets of a set, without walking through those that come before."""

import math

import numpy as np
from scipy.special import comb

from .._typing import Array

ENUMERATION_LIMIT = 1_000_000


def log10_subsets(n: int, size: int) -> float:
    """The order of magnitude of n choose size, at once even where the number is astronomical."""
    return (math.lgamma(n + 1) - math.lgamma(size + 1) - math.lgamma(n - size + 1)) / math.log(10)


def check_enumerable(log10_count: float, what: str, remedy: str) -> None:
    if log10_count > math.log10(ENUMERATION_LIMIT) + 1e-9:
        count = f"{10**log10_count:,.0f}" if log10_count < 9 else f"about 1e{log10_count:.0f}"
        raise ValueError(
            f"{what} means {count} resamples, too many to enumerate (the limit is "
            f"{ENUMERATION_LIMIT:,}). {remedy}"
        )


def subsets_at(ranks: Array, n: int, size: int) -> Array:
    """The subsets at these ranks, in the order of ``itertools.combinations(range(n), size)``."""
    # The combinatorial number system, read from the far end to give lexicographic order.
    rest = math.comb(n, size) - 1 - np.asarray(ranks, dtype=float)
    members = np.empty((len(rest), size), dtype=np.int64)
    for place in range(size):
        k = size - place
        candidates = np.arange(k - 1, n - place)
        values = np.round(comb(candidates, k))
        found = np.searchsorted(values, rest, side="right") - 1
        rest -= values[found]
        members[:, place] = n - 1 - candidates[found]
    return members
