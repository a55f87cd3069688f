"""Allowing for many elements being tested at once."""

import numpy as np
from scipy import stats

from .._typing import Array

ADJUSTMENTS = ("holm", "bonferroni", "fdr_bh")
_N_DRAWS = 20_000


def largest_errors(deviations: Array) -> Array:
    """Sorted draws of the largest |z| among normal errors that have the replicates' correlation."""
    norms = np.sqrt(np.einsum("ij,ij->j", deviations, deviations))
    root = deviations[:, norms > 0] / norms[norms > 0]
    if not root.size:
        return np.zeros(_N_DRAWS)
    if len(root) > root.shape[1]:
        # The symmetric root is unique, so results do not depend on the order of the replicates.
        values, vectors = np.linalg.eigh(root.T @ root)
        root = vectors * np.sqrt(values.clip(0)) @ vectors.T
    rng = np.random.default_rng(0)
    largest = [
        np.abs(rng.standard_normal((_N_DRAWS // 100, len(root))) @ root).max(axis=1)
        for _ in range(100)
    ]
    return np.sort(np.concatenate(largest))


def critical_t(largest: Array, level: float, df: Array) -> Array:
    # Never below the pointwise value, which simulation error could otherwise undercut.
    tail = min(stats.norm.sf(np.quantile(largest, level)), (1 - level) / 2)
    return stats.t.isf(tail, df)


def max_t_p_value(largest: Array, t: Array, df: Array) -> Array:
    tail = stats.t.sf(np.abs(t), df)
    beyond = len(largest) - np.searchsorted(largest, stats.norm.isf(tail))
    # Where the simulation runs out of draws, the pointwise and Bonferroni values bound the answer.
    bonferroni = 2 * tail * np.count_nonzero(~np.isnan(t))
    return np.clip((beyond + 1) / (len(largest) + 1), 2 * tail, np.minimum(1, bonferroni))


def adjust(p_value: Array, method: str) -> Array:
    order = np.argsort(p_value)[: np.count_nonzero(~np.isnan(p_value))]
    ascending, n = p_value[order], len(order)
    adjusted = np.full(len(p_value), np.nan)
    if method == "fdr_bh":
        adjusted[order] = stats.false_discovery_control(ascending)
    elif method == "holm":
        adjusted[order] = np.maximum.accumulate(ascending * np.arange(n, 0, -1))
    else:
        adjusted[order] = ascending * n
    return np.minimum(adjusted, 1)
