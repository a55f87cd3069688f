"""The parts of the rule behind ``method="auto"`` that the jackknife and the bootstrap share.

The design gives an interval to start from. Each element is then widened if it rests on fewer units
than the design has, or if its replicates are off centre. docs/formulas.md derives the rule.
"""

from dataclasses import dataclass

import numpy as np

from .._estimate import Estimate
from .._typing import Array

LEAST_GAIN = 1.08
"""An interval that would grow by less is left as it is, since its coverage would hardly change."""
OFF_CENTRE = 0.2
"""In standard errors. A smaller bias costs a 95% interval under 2%, even where it is doubled."""
BIAS_NEAR_ZERO = 4.0
"""The multiple of a maximum's apparent bias that is taken off where that reaches 0.

If the true value is 0, as that of a canonical correlation can be, the estimate is nothing but bias,
of which resampling sees the least.
"""
SHARE_DF = 8
"""The fewest degrees of freedom of a score that allows for unseen units.

With them, one or two errors get about the exact binomial limit. Fewer would allow for them twice.
"""
TAIL = 0.025
"""The rule decides once for each element, on its 95% interval, so that intervals stay nested."""


@dataclass(frozen=True)
class Allowance:
    """What an interval allows for. Each array has an entry for each element."""

    df: Array
    low: Array
    """The least value that the estimate might have without its bias."""
    high: Array
    expansion: Array | float = 1.0
    """How much larger the true standard error is known to be."""

    def where(self, chosen: Array, other: "Allowance") -> "Allowance":
        """This allowance for the chosen elements, and the other for the rest."""
        pairs = zip(vars(self).values(), vars(other).values())
        return Allowance(*(np.where(chosen, mine, theirs) for mine, theirs in pairs))


def effective_df(squares: Array, copies: Array, noise: float = 0.0, size: int = 1) -> Array:
    """Satterthwaite's degrees of freedom of a variance, from the influence of each unit.

    ``squares`` has shape (units, elements). It holds the squared influence values, scaled so that
    a column adds up to ``size``, which is the number of directions that are tested together. A unit
    stands for ``copies`` identical ones, and each value has an error of variance ``noise``.
    """
    n, moment = len(squares), size * (size + 2)
    total, doubt = squares.sum(axis=0) / size - n * noise, noise * np.sqrt(2 * n / size)
    fourth = (1 / copies) @ (squares**2 - 2 * (size + 2) * noise * squares + moment * noise**2)
    # Noise alone must not widen an interval, so two of its standard deviations are taken off.
    fourth -= 2 * noise**2 * np.sqrt(8 * moment * (copies**-2.0).sum())
    with np.errstate(divide="ignore", invalid="ignore"):
        df = moment * np.clip(1, total - doubt, total + doubt) ** 2 / fourth - 2
    return np.where(fourth > 0, np.maximum(df, 1), np.inf)


def lowest_centre(estimate: Estimate, low: Array, bias: Array, reach: Array) -> Array:
    """For a maximised statistic, the least value that each element might have without its bias.

    ``low`` allows for a tie with its neighbours, and ``reach`` is how far the limit lies below it.
    """
    centre = estimate.centre
    lower = np.where(centre - BIAS_NEAR_ZERO * bias < reach, centre - BIAS_NEAR_ZERO * bias, low)
    lower = np.fmin(lower, low) - reach
    if estimate.value.ndim == 1 and (np.diff(centre) <= 0).all():
        lower = np.fmin.accumulate(lower)  # the k-th largest is at most as large as those before it
    return np.fmin(lower + reach, low)
