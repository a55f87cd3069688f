"""Elements that have no value in some resamples, or of which the full fit already has doubts."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._estimate import Finding
from .._inference.bootstrap_inference import BootstrapInference
from .._inference.inference import Inference
from .._inference.jackknife_inference import JackknifeInference
from .._typing import Array
from .reasons import ONE_UNIT
from .thresholds import JUMP, MOST_MISSING

_IF_MISSING = (
    "That happens when a category rests on one or two rows or groups. Merge rare categories, or "
    "use the bootstrap with scheme='bayesian', which never loses one. If an absent entry means "
    "0, let your statistic return 0 for it."
)


def withheld_by_full_fit(inference: Inference) -> Iterator[Finding]:
    return (finding for finding in inference.estimate.findings if finding.withholds)


def noted_by_full_fit(inference: Inference) -> Iterator[Finding]:
    yield from (finding for finding in inference.estimate.findings if not finding.withholds)
    unexplained = np.isnan(inference.estimate.value).ravel()
    for finding in withheld_by_full_fit(inference):
        if finding.warning and finding.elements is not None:
            unexplained &= ~finding.elements.ravel()
    if n := unexplained.sum() * (inference.scale is None):
        yield Finding(warning=f"{n} entries of {{elements}} are not finite on the full sample.")


def failed_fits(inference: Inference) -> Iterator[Finding]:
    if n_lost := _n_lost(inference):
        yield Finding(note=f"{n_lost} of {len(inference.fits)} resamples failed")


def often_missing(inference: Inference) -> Iterator[Finding]:
    """A jackknife needs every replicate. A bootstrap can do without a few."""
    share = MOST_MISSING if isinstance(inference, BootstrapInference) else 0
    yield Finding(
        _n_missing(inference) > share * (len(inference.fits) - _n_lost(inference)),
        "missing from too many resamples",
        "They are missing from some resamples, and an interval from the others would hold only on "
        f"the condition that they are present. {inference.estimate.if_missing or _IF_MISSING}",
        withholds=True,
    )


def needs_one_unit(inference: Inference) -> Iterator[Finding]:
    """A statistic that fails whenever some one unit is absent cannot show that unit's error."""
    if isinstance(inference, BootstrapInference):
        found = inference.support <= 1
    elif isinstance(inference, JackknifeInference) and inference.layout.delete == 1:
        found = np.isnan(inference.fits).any(axis=0) & ~np.isnan(inference.centre)
        found &= inference.layout.scale is None
    else:
        return
    yield Finding(found, *ONE_UNIT, withholds=True)


def changes_meaning(inference: Inference) -> Iterator[Finding]:
    """A function's element that jumps whenever another is missing, as without a reference level."""
    if not (inference.estimate.own and _n_missing(inference).any()):
        return
    lacking = (np.isnan(inference.fits) & ~np.isnan(inference.centre)).any(axis=1)
    whole, partial = (pd.DataFrame(inference.finite_fits[rows]) for rows in (~lacking, lacking))
    error = whole.std() * getattr(inference, "stretch", 1.0)
    jumps = (partial.median() - whole.median()).abs() > JUMP * error + 1e-9 * np.abs(
        inference.centre
    )
    yield Finding(
        np.asarray(jumps & (error > 0)),
        "changes its meaning in some resamples",
        "They jump in the resamples that lack other elements, as contrasts do when their reference "
        "level is absent. Make a common category the reference level, and list the categories so "
        "that every resample has the same columns.",
        withholds=True,
    )


def sometimes_missing(inference: Inference) -> Iterator[Finding]:
    counts, n_fits = _n_missing(inference), len(inference.fits)
    for n in np.unique(counts[counts > 0]):
        yield Finding(counts == n, f"conditional: missing from {n} of {n_fits} resamples")


def _n_lost(inference: Inference) -> int:
    """The number of fits that failed and gave no value at all."""
    failed = [number for number, *_ in inference.failures]
    return int(np.isnan(inference.fits[failed]).all(axis=1).sum())


def _n_missing(inference: Inference) -> Array:
    """For each element, the number of resamples that lack it although they were not lost."""
    if not np.isnan(inference.fits.min(initial=0)):
        return np.zeros(inference.centre.size, dtype=np.int64)
    return (np.isnan(inference.fits).sum(axis=0) - _n_lost(inference)) * ~np.isnan(inference.centre)
