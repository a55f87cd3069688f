"""Replicates whose components have changed sign or place."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from .._estimate import Finding
from .._inference.inference import Inference
from .._typing import Array
from .evidence import Evidence
from .thresholds import MOST_SWAPPED, MOSTLY, ON_LINE, STEADY_LENGTH, SWAP_GAIN


def reflected_or_swapped(inference: Inference, evidence: Evidence) -> Iterator[Finding]:
    facts, estimate = evidence.task.facts, inference.estimate
    if (remedy := facts.unaligned.get(estimate.name)) is None:
        return
    values = inference.values[:: max(1, len(inference.values) // 500)]
    complete = values[np.isfinite(values.reshape(len(values), -1)).all(axis=1)]
    if len(complete) and looks_reflected(estimate.value, complete):
        yield Finding(
            warning="The replicates of {elements} look reflected: they keep their line but "
            f"change sign, which makes the error bars far too wide. {remedy}"
        )
    elif len(complete) and looks_swapped(estimate.value, complete, facts.clusters):
        yield Finding(
            warning="The rows of {elements} look swapped from fit to fit, which makes the error "
            f"bars far too wide. {remedy}"
        )


def looks_reflected(estimate: Array, replicates: Array) -> bool:
    """Whether a row or a column keeps its line from fit to fit, but not its direction."""
    for axis in np.flatnonzero(np.array(estimate.shape) > 1):
        size = np.sqrt((replicates**2).sum(axis=axis + 1))
        lengths = np.sqrt((estimate**2).sum(axis=axis)) * size
        along = (replicates * estimate).sum(axis=axis + 1) / np.where(lengths > 0, lengths, np.nan)
        steady = np.quantile(size, 0.05, axis=0) > STEADY_LENGTH * np.median(size, axis=0)
        on_line = (np.abs(along) > ON_LINE).mean(axis=0) > MOSTLY
        if (steady & on_line & (along < -ON_LINE).any(axis=0)).any():
            return True
    return False


def looks_swapped(estimate: Array, replicates: Array, of_clusters: bool) -> bool:
    """Whether the rows of a matrix often turn up, hardly changed, in each other's places.

    Single numbers do that by chance, so they count only where they may be ``of_clusters``.
    """
    if estimate.ndim not in (1, 2) or not 1 < len(estimate) <= 100:
        return False
    estimate = estimate.reshape(len(estimate), -1)
    if estimate.shape[1] < 2 and not of_clusters:
        return False
    swapped = []
    for replicate in replicates[:: max(1, len(replicates) // 200)]:
        distances = cdist(replicate.reshape(estimate.shape), estimate, "sqeuclidean")
        swapped.append(
            distances[linear_sum_assignment(distances)].sum() < distances.trace() / SWAP_GAIN
        )
    return bool(np.mean(swapped) > MOST_SWAPPED)
