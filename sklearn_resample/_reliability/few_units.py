"""Jackknife designs that have too little to go on."""

from __future__ import annotations

import numpy as np

from .._exceptions import warn
from .._schemes.units import Units


def check_design(units: Units, n_units: int, reweighted: bool) -> None:
    """``n_units`` counts blocks where the jackknife has them."""
    if units.strata is not None and not reweighted:
        _check_strata(units)
    if units.groups is not None or n_units < units.total:
        _check_groups(n_units)


def _check_groups(n_groups: int) -> None:
    if n_groups < 5:
        warn(
            f"With only {n_groups} groups the standard error is itself very uncertain, and the "
            "interval relies on the estimate being normal. Use 10 or more groups if you can."
        )


def _check_strata(units: Units) -> None:
    sizes = units.stratum_sizes
    shortfall = 1 - np.sqrt(((sizes - 1) ** 2 / sizes).sum() * sizes.sum()) / (sizes.sum() - 1)
    if shortfall > 0.05:
        warn(
            "The statistic does not use sample_weight, so the rest of a stratum cannot make up "
            "for the unit that is left out. With strata this small, its standard error can be "
            f"about {shortfall:.0%} too low. Use the bootstrap, which needs no weights. A "
            "callable in statistics never gets weights, but one passed to jackknife() can."
        )
