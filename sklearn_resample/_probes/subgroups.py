"""Finding the subgroup of a survey that a statistic is about, for its degrees of freedom."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._estimate import Estimate
from .._sample import Sample
from .._schemes.resample import Resample
from .._schemes.units import Units
from .._typing import Array
from .verdict import attempt

MOST_PARTS = 200
"""Each part costs a call or two. With more, a subgroup that lies in few of them is unusual."""


def within(estimate: Estimate, design_df: Array | float) -> Estimate:
    """Return the estimate with no more degrees of freedom than those of a subgroup."""
    return replace(estimate, design_df=np.minimum(estimate.design_df, design_df))


def df_of_weighted_rows(sample: Sample, units: Units) -> float:
    """Return the degrees of freedom of the rows that have any weight, or infinity if all have."""
    weights = [w for name, w in sample.row_params.items() if name.endswith("sample_weight")]
    inside = np.any([np.ravel(each) != 0 for each in weights], axis=0)
    return units.subgroup_df(inside) if weights and not inside.all() else np.inf


def df_by_experiment(
    statistic: Callable[[Resample], Array],
    estimate: Array,
    units: Units,
    part_of_row: Array,
    df_of_rows: Callable[[Array], float],
    weighted: bool,
) -> Array | float:
    """Return the degrees of freedom of each element's subgroup, as one number or an array.

    They are infinite for an element to which every part of the sample belongs. ``df_of_rows``
    gives them for a mask of rows.
    """
    n_parts, whole, value = part_of_row.max() + 1, units.resample(), estimate.ravel()
    if n_parts > MOST_PARTS:
        return np.inf

    def without_a_member(part: int) -> Array:
        """A mask of the elements that ignore the part, and that are 0 or missing on it alone."""
        inside = part_of_row == part
        # The part outweighs the rest, so that even a median must follow it.
        factors = np.where(inside, n_parts, 1)
        heavy = replace(whole, weights=1.0 * factors)
        found = attempt(
            partial(statistic, heavy if weighted else units.resample(units.counts * factors))
        )
        ignored = np.isclose(np.nan if found is None else found.ravel(), value, 1e-12, 0)
        if ignored.any():
            alone = attempt(partial(statistic, units.resample(units.counts * inside)))
            ignored &= alone is None or np.nan_to_num(alone.ravel()) == 0
        return ignored

    members = ~np.array([without_a_member(part) for part in range(n_parts)])
    patterns, which = np.unique(members, axis=1, return_inverse=True)
    df = [df_of_rows(p[part_of_row]) if 0 < p.sum() < n_parts else np.inf for p in patterns.T]
    return df[0] if len(df) == 1 else np.take(df, which).reshape(estimate.shape)
