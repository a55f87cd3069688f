"""Small jackknives that tell a bootstrap how the variance is spread over time or over strata."""

import numpy as np
from scipy import sparse

from .._typing import Array
from .jackknife import Layout, ListedDeletions, deal
from .units import Units

SMALL_STRATUM = 20
_MOST_FITS = 1000


def leave_stretches_out(units: Units, chosen: Array, n_stretches: int) -> ListedDeletions:
    """Cut these units into stretches of consecutive ones, and leave out each."""
    stretch = np.arange(len(chosen)) * n_stretches // len(chosen)
    listed = sparse.csr_array((np.ones_like(chosen), (stretch, chosen)), (n_stretches, len(units)))
    return ListedDeletions(units, listed, Layout(n_stretches, n_stretches))


def merged_strata(units: Units) -> Array | None:
    """Return a number for each stratum: its own if it is small, and a shared one if it is large.

    Return None where the design alone gives the degrees of freedom well enough.
    """
    small = units.stratum_sizes <= SMALL_STRATUM
    if not (differ_in_size(units.stratum_sizes) and 0 < units.stratum_sizes @ small <= _MOST_FITS):
        return None
    return np.where(small, np.cumsum(small) - 1, small.sum())


def differ_in_size(sizes: Array) -> bool:
    """Return whether the strata differ in size. Strata of two or three units count as equal."""
    return bool(np.ptp(sizes) > 0 and sizes.max() > 3)


def leave_out_by_stratum(units: Units, merged: Array, seed: int) -> ListedDeletions:
    """Return a jackknife that leaves out single units of small strata, and blocks of the rest."""
    rng, parts = np.random.default_rng([seed, 2]), []
    for number in range(merged.max() + 1):
        members = units.multiplicity * (merged[units.stratum_of] == number)
        parts.append(deal(members, units.strata, min(members.sum(), SMALL_STRATUM), rng))
    strata = np.repeat(np.arange(len(parts)), [part.shape[0] for part in parts])
    listed = sparse.csr_array(sparse.vstack(parts, format="csr"))
    return ListedDeletions(units, listed, Layout(len(strata), len(strata), strata=strata))
