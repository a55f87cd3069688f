"""Replicates whose components have changed sign or place."""

from collections.abc import Mapping

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from .._alignment.planning import DECLARE
from .._exceptions import warn
from .._families import family_of
from .._inference.inference import Inference
from .._model import tree
from .._tasks.model_task import ModelTask
from .._typing import Array


def check_components(inference: Inference, remedy: str, clusters: bool = False) -> None:
    values, estimate = inference.values[:: max(1, len(inference.values) // 500)], inference.estimate
    complete = values[~np.isnan(values.reshape(len(values), -1)).any(axis=1)]
    if len(complete) and looks_reflected(estimate.value, complete):
        warn(
            f"The replicates of {estimate.name!r} look reflected: they keep their line but "
            f"change sign, which makes the error bars far too wide. {remedy}"
        )
    elif len(complete) and looks_swapped(estimate.value, complete, clusters):
        warn(
            f"The rows of {estimate.name!r} look swapped from fit to fit, which makes the error "
            f"bars far too wide. {remedy}"
        )


def looks_reflected(estimate: Array, replicates: Array) -> bool:
    """Whether a row, column or element keeps its line from fit to fit, but not its direction."""
    # A last axis of length 1 lets each element be a line of its own.
    estimate, replicates = estimate[..., None], replicates[..., None]
    for axis in range(estimate.ndim):
        lengths = np.sqrt((estimate**2).sum(axis=axis) * (replicates**2).sum(axis=axis + 1))
        along = (replicates * estimate).sum(axis=axis + 1) / np.where(lengths > 0, lengths, np.nan)
        size = np.sqrt((replicates**2).sum(axis=axis + 1))
        # Noise about 0 also changes direction, but passes through small values on the way.
        steady = np.quantile(size, 0.05, axis=0) > 0.6 * np.median(size, axis=0)
        on_line = (np.abs(along) > 0.8).mean(axis=0) > 0.7
        turned = along < -0.8
        if estimate.shape[axis] == 1:  # an outlier can turn one number, but not to its usual size
            low, high = np.quantile(size, [0.05, 0.95], axis=0)
            turned &= (low <= size) & (size <= high) & (low < high)
        if (steady & on_line & turned.any(axis=0)).any():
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
        swapped.append(distances[linear_sum_assignment(distances)].sum() < distances.trace() / 20)
    return bool(np.mean(swapped) > 0.02)


def check_unaligned(task: ModelTask, inferences: Mapping[str, Inference]) -> None:
    reference = task.reference
    for statistic in (s for s in reference.statistics if not s.hidden and s.effects is None):
        path = reference.final if statistic.path is None else statistic.path
        model = tree.locate(task.full_fit, path)
        known = tree.from_sklearn(model) and (family_of(model).members or hasattr(model, "coef_"))
        if task.align is not None and not known and not reference.relies_on[statistic.name]:
            check_components(inferences[statistic.name], DECLARE, hasattr(model, "fit_predict"))
