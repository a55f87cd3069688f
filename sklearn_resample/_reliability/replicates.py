"""What a result's own replicates give away."""

from collections.abc import Iterator

import numpy as np

from .._estimate import Finding
from .._inference.bootstrap_inference import BootstrapInference
from .._inference.inference import Inference
from .._typing import Array
from .smoothness import NOT_SMOOTH
from .thresholds import (
    DOMINANT_SHARE,
    FEW_ELEMENTS,
    FEW_GROUPS,
    LEAST_TO_JUDGE,
    MANY_DOMINATED,
    OUTSIDE,
    TOLERATED_BIAS,
)


def off_centre(inference: Inference) -> Iterator[Finding]:
    """A bias for which the interval's method does not allow."""
    options = inference.resolve()
    if (outside := _outside_own_interval(inference, inference.plain_method(options.method))).any():
        yield Finding(
            outside,
            warning="The estimate lies outside its own interval of percentiles for {elements}, so "
            "the replicates are a poor guide to its error. The statistic reacts to repeated rows, "
            "as a training or out-of-bag score does, or it has a large bias. Use the jackknife, "
            "or for a score model_selection.score_interval on a test set.",
        )
    elif options.method in TOLERATED_BIAS and inference.estimate.maximised:
        excess = np.abs(inference.bias) - 2 * inference.monte_carlo_error(options)[0]
        if (excess > TOLERATED_BIAS[options.method] * inference.error).any():
            yield Finding(
                warning=f"{inference.name!r} has a large bias, for which the {options.method} "
                "interval does not correct, so it will often miss. Use method='auto', which allows "
                "for it."
            )


def dominated(inference: Inference) -> Iterator[Finding]:
    """One replicate that holds most of the variance, unless the statistic is known to jump."""
    warned = any(finding.warning == NOT_SMOOTH for finding in inference.findings or ())
    if warned or not inference.fits.size:
        return
    if inference.scale:  # its limits may come from another scale, which is then what matters
        inference = inference.scale.inference(inference, inference.resolve().method) or inference
    n = np.minimum(inference.n_valid, inference.df + 1)
    if isinstance(inference, BootstrapInference):
        n = inference.n_valid * (inference.n_valid >= LEAST_TO_JUDGE)
    # Heavy tails alone let the largest of a few replicates hold much of the variance.
    chance = np.log(500 * np.maximum(n, 1) * inference.centre.size) ** 2 / np.maximum(n - 2, 1e-9)
    most = np.maximum(DOMINANT_SHARE, 2 * chance / (1 + 2 * chance))
    found = (
        (inference.largest_share > most)
        & (inference.error > 0)
        & ~inference.infinite
        & (n >= FEW_GROUPS)
    )
    # A coefficient that is nearly always exactly 0 has nothing for an outlier to distort.
    found &= inference.centre != 0
    if found.size <= FEW_ELEMENTS or found.mean() > MANY_DOMINATED:
        yield Finding(
            found,
            warning="One replicate holds most of the variance of {elements}, so the standard "
            "error rests on a single row, group or resample. Look for an outlier with influence(), "
            "or for a fit that went astray in replicates.",
        )


def _outside_own_interval(inference: Inference, method: str) -> Array:
    """Only the percentile methods can miss their own estimate without meaning to."""
    centre, error = inference.centre, inference.error
    far = np.abs(inference.bias) > error + 1e-9 * np.abs(centre)
    far &= method in ("percentile", "expanded") and len(inference.fits) >= LEAST_TO_JUDGE
    if not far.any():
        return far
    gap = np.maximum(inference.end(0.025, method) - centre, centre - inference.end(0.975, method))
    return far & (gap > OUTSIDE * error)
