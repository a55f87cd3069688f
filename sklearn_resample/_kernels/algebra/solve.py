"""Solving a stack of symmetric systems, with an estimate of how far each can be trusted."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ..._typing import Array

SAFE = 1e7
"""The most that rounding error may be magnified: it leaves a replicate about nine digits."""


class Solution(NamedTuple):
    values: Array
    condition: Array
    """The condition number of each matrix once it is scaled to a unit diagonal, shape (b,)."""


def solve_checked(A: Array, B: Array, penalty: float = 0.0) -> Solution:
    """Solve (A + penalty I) X = B, for A of shape (b, p, p) and B of shape (b or 1, p, q).

    The condition is estimated from random right-hand sides (Kenney and Laub, 1994).
    """
    n, p, _ = A.shape
    if penalty:
        A = A + penalty * np.eye(p)
    diagonal = np.einsum("bii->bi", A)
    root = np.sqrt(diagonal)[:, :, None]
    # A random vector has a share in every direction, so its solution shows the inverse's size.
    probes = root * _probes(p)
    sides = np.concatenate([np.broadcast_to(B, (n, *B.shape[1:])), probes], axis=2)
    try:
        solved = np.linalg.solve(A, sides)
    except np.linalg.LinAlgError:  # one singular matrix fails the whole stack
        solved = np.array([_solve_or_nan(*pair) for pair in zip(A, sides)])
    probed = solved[:, :, -2:] * root
    condition = np.sqrt(p * np.einsum("bij,bij->b", probed, probed))
    return Solution(solved[:, :, :-2], condition)


@cache
def _probes(p: int) -> Array:
    return np.random.default_rng(0).standard_normal((p, 2))


def spread(diagonal: Array) -> Array:
    """Return the ratio of the largest to the least positive entry of each row, shape (b,).

    For the diagonal of a matrix, it bounds how much worse the condition is in the matrix's own
    units than after scaling. A solver's decision on the rank depends on that.
    """
    return diagonal.max(axis=1) / np.where(diagonal > 0, diagonal, np.inf).min(axis=1)


def null_space(xx: Array, X: Array) -> tuple[Array, Array | float]:
    """Return the k combinations of X's columns that are 0, and a term that makes X'X regular.

    Their shapes are (k, p) and (p, p). The term is 0 if there are no such combinations.
    """
    root = np.sqrt(np.where(xx.diagonal() > 0, xx.diagonal(), 1))
    scaled = xx / np.outer(root, root)
    if np.linalg.eigvalsh(scaled)[0] < 1e-11:
        values, vectors = np.linalg.eigh(scaled)
        vectors = vectors[:, values < 1e-11].T
        vectors[np.abs(vectors) < 1e-13] = 0
        # X'X cannot tell exact collinearity from near collinearity, but X can.
        residuals = np.linalg.norm(X @ (vectors / root).T, axis=0)
        if (residuals <= 1e-12 * np.linalg.norm(X / root)).all():
            return vectors / root, (vectors * root).T @ (vectors * root)
    return np.empty((0, len(xx))), 0.0


def _solve_or_nan(A: Array, B: Array) -> Array:
    try:
        return np.linalg.solve(A, B)
    except np.linalg.LinAlgError:
        return np.full_like(B, np.nan)


def beyond(value: Array, limit: Array | float) -> Array:
    """Return whether each value exceeds the limit or is NaN, which is how a breakdown shows."""
    return ~(value <= limit)
