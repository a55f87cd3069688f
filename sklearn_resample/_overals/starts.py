"""Looking for the best of several optima."""

from typing import Any

import numpy as np

from .._typing import Array
from .layout import TermLayout
from .solver import Problem, iterate

_ROUGH_TOL, _ROUGH_ITER = 1e-4, 100
"""Starts are iterated only far enough to be ranked. The best is then finished."""
_SAME_FIT, _OTHER_SHAPE = 1e-9, 1e-3
"""Two starts are rival solutions if their fits are this close, and their correlation is this far
below 1."""


def ranks(layout: TermLayout) -> Array:
    """Return quantifications that just number the categories, shape (1, width)."""
    return np.arange(layout.width, dtype=float)[None]


def compass(layout: TermLayout) -> Array:
    """Return the values, shape (width,), with which a nominal quantification is made to rise.

    They are the categories' numbers, slightly curved to settle ties.
    """
    (numbers,) = ranks(layout)
    return numbers + 1e-6 * numbers**2


def best_start(problem: Problem, n_init: int, seed: int, max_iter: int) -> tuple[Array, list[Any]]:
    """Take the plain numbering and random starts most of the way, and return the best.

    Also return the variables that starts of just the same fit have quantified differently.
    """
    layout = problem.layout
    if not layout.free_blocks or n_init == 1:
        return ranks(layout), []
    rng = np.random.default_rng(seed)
    starts = rng.standard_normal((n_init, layout.width))
    for term in layout.at("ordinal"):
        # Very uneven steps, since the optima differ in where they put the large ones.
        starts[:, term.active] = (starts[:, term.active] ** 4).cumsum(axis=1)
    starts[0] = ranks(layout)
    q, _ = iterate(problem, starts, _ROUGH_TOL, min(_ROUGH_ITER, max_iter))
    fit = problem.solve(q).eigenvalues.sum(axis=1)
    best, rivals = q[[np.argmax(fit > fit.max() - 1e-12)]], q[fit > fit.max() - _SAME_FIT]
    undetermined = [
        term.label
        for term in layout.at("ordinal", "nominal")
        if np.abs(rivals[:, term.active] @ (best * problem.means)[0, term.active]).min()
        < 1 - _OTHER_SHAPE
    ]
    return best, undetermined
