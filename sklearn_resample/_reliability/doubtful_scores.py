"""Scores, and differences of scores, that no resample moves or that a few units decide."""

from collections.abc import Iterator

import numpy as np

from .._estimate import Finding
from .._inference.inference import Inference
from .thresholds import LEAST_CASES


def unmoved_score(inference: Inference) -> Iterator[Finding]:
    """Only a share on a bound, or a difference of shares, has limits without moving."""
    estimate = inference.estimate
    if estimate.n_trials is not None:
        # A score such as R2 is rounded on the scale of its best value, and a loss on its own.
        best = np.nan_to_num(np.ravel(estimate.range[1]), posinf=0)
        stuck = inference.raw_error <= 1e-12 * np.maximum(np.abs(estimate.centre), best)
        has_limit = np.isfinite(estimate.n_trials.ravel())
        if estimate.name == "difference" and estimate.unseen is not None:
            has_limit = np.asarray(estimate.unseen.any(axis=0))
        yield Finding(
            stuck & ~has_limit,
            "the same in every resample: use accuracy or recall, or more rows",
            "It is the same in every resample, as for a model that never predicts a class, or two "
            "that rank the rows alike, so resampling cannot show its error. Test on more rows, or "
            "report the accuracy or the recall of each class, which get limits even then.",
            withholds=True,
        )


def heavy_tailed_score(inference: Inference) -> Iterator[Finding]:
    """A test set that shows a few large losses has probably missed larger ones."""
    if inference.estimate.unseen is not None and inference.options.method == "auto":
        yield Finding(
            inference.df_of("auto") < LEAST_CASES - 1,
            "a few rows or groups decide it: test on more, or use a more robust score",
        )
