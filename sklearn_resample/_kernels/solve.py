"""Solving a stack of symmetric systems, with an estimate of how far each can be trusted."""

from typing import NamedTuple

import numpy as np

from .._typing import Array

SAFE = 1e7
"""The most that rounding error may be magnified: it leaves a replicate about nine digits."""


class Solution(NamedTuple):
    values: Array
    condition: Array
    """Of the matrix scaled to a unit diagonal, on which the accuracy depends."""
    raw_condition: Array
    """Of the matrix as it is, on which a solver's rank decision depends."""


def solve_checked(A: Array, B: Array, penalty: float = 0.0) -> Solution:
    """Solve (A + penalty I) X = B for each matrix of the stack."""
    n, p, _ = A.shape
    if penalty:
        A = A + penalty * np.eye(p)
    diagonal = np.einsum("bii->bi", A)
    root = np.sqrt(diagonal)[:, :, None]
    # A random vector has a share in every direction, so its solution shows the inverse's size.
    probes = root * np.random.default_rng(0).standard_normal((p, 2))
    sides = np.concatenate([np.broadcast_to(B, (n, *B.shape[1:])), probes], axis=2)
    try:
        solved = np.linalg.solve(A, sides)
    except np.linalg.LinAlgError:  # one singular matrix fails the whole stack
        solved = np.array([_solve_or_nan(*pair) for pair in zip(A, sides)])
    probed = solved[:, :, -2:]
    condition = np.sqrt(p * ((probed * root) ** 2).sum(axis=(1, 2)))
    # The smallest eigenvalue is at least the scaled one times the smallest diagonal entry.
    raw_condition = condition * diagonal.max(axis=1) / diagonal.min(axis=1)
    return Solution(solved[:, :, :-2], condition, raw_condition)


def _solve_or_nan(A: Array, B: Array) -> Array:
    try:
        return np.linalg.solve(A, B)
    except np.linalg.LinAlgError:
        return np.full_like(B, np.nan)


def beyond(value: Array, limit: float) -> Array:
    """Whether the value exceeds the limit or is NaN, which is how a breakdown shows."""
    return ~(value <= limit)
