"""How near a function of a statistic is to a pole, as a ratio is whose denominator may be 0."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._typing import Array
from .inference import RowFunction

_STEP = 1e-2
_FURTHEST = 6.0
"""In standard errors. A pole that is further off lies outside any usual confidence region."""


def pole_distances(function: RowFunction, centre: Array, errors: Array, deviations: Array) -> Array:
    """For each output, the Mahalanobis distance to a pole, or infinity if none is near.

    The cross-product of ``deviations`` is the elements' correlation matrix. For a ratio of linear
    functions, -f'' / 2f' along each element is the gradient of the denominator's logarithm. That
    points to the nearest pole, and a walk in that direction confirms it. The result for a ratio is
    Fieller's: the interval is finite only if that of the denominator excludes 0.
    """
    value, steps = function(centre[None])[0], np.diag(_STEP * errors)
    with np.errstate(all="ignore"):
        up, down = function(centre + steps) - value, function(centre - steps) - value
        gradients = np.nan_to_num(-(up + down) / (up - down) / _STEP, posinf=0, neginf=0)
    found = np.full(len(value), np.inf)
    for output in np.flatnonzero(np.abs(gradients).sum(axis=0) > 0.5 / _FURTHEST):
        gradient = gradients[:, output]
        # Where the numerator is not linear, it misleads, so single elements are tried too.
        singles = [
            gradient * (np.arange(len(centre)) == j) for j in np.abs(gradient).argsort()[-2:]
        ]
        for pull in (deviations @ each for each in (gradient, *singles)):
            if (length := np.linalg.norm(pull)) > 0.5 / _FURTHEST:
                line = partial(
                    _along, function, int(output), centre, -errors * (pull @ deviations) / length
                )
                found[output] = min(found[output], _first_pole(line))
    return found


def _along(
    function: RowFunction, output: int, centre: Array, move: Array, distances: Array
) -> Array:
    return function(centre + distances[:, None] * move)[:, output]


def _first_pole(line: Callable[[Array], Array]) -> float:
    """Close in on the largest value along a line. It is a pole if it keeps growing."""
    grid, peaks = np.linspace(0, _FURTHEST, 13), []
    for _ in range(7):
        sizes = np.nan_to_num(np.abs(line(grid)), posinf=np.inf)
        best = int(sizes.argmax())
        peaks.append(sizes[best])
        if grid[best] == _FURTHEST or np.isinf(sizes[best]):
            break
        grid = np.linspace(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)], 13)
    is_pole = len(peaks) < 7 and np.isinf(peaks[-1]) and grid[best] > 0
    is_pole |= len(peaks) == 7 and peaks[-1] > 100 * peaks[0]
    return float(grid[best if len(peaks) < 7 else 6]) if is_pole else np.inf
