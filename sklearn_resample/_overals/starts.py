"""Looking for the best of several optima."""

import numpy as np

from .._typing import Array
from .layout import Layout
from .solver import Problem, iterate

_ROUGH_TOL, _ROUGH_ITER = 1e-4, 100


def ranks(layout: Layout) -> Array:
    """Quantifications that just number the categories."""
    return np.arange(layout.width, dtype=float)[None]


def best_start(problem: Problem, n_init: int, seed: int, max_iter: int) -> Array:
    """Take the plain numbering and random starts most of the way, and return the best."""
    layout = problem.layout
    if not layout.free_blocks or n_init == 1:
        return ranks(layout)
    rng = np.random.default_rng(seed)
    starts = rng.standard_normal((n_init, layout.width))
    for term in layout.at("ordinal"):
        # Very uneven steps, since the optima differ in where they put the large ones.
        starts[:, term.active] = (starts[:, term.active] ** 4).cumsum(axis=1)
    starts[0] = ranks(layout)
    q, _ = iterate(problem, starts, _ROUGH_TOL, min(_ROUGH_ITER, max_iter))
    fit = problem.solve(q).eigenvalues.sum(axis=1)
    return q[[np.argmax(fit > fit.max() - 1e-12)]]
