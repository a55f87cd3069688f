"""What the replicates themselves give away."""

from collections.abc import Mapping

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from .._alignment.planning import DECLARE
from .._exceptions import warn
from .._families import family_of
from .._model import tree
from .._results.base import Inference
from .._tasks.model import ModelTask
from .._typing import Array


def check_replicates(task: ModelTask, inferences: Mapping[str, Inference], stretch: float) -> None:
    """``stretch`` is how much more the estimate varies between samples than the replicates do."""
    reference = task.reference
    for statistic in (s for s in reference.statistics if not s.hidden):
        path = reference.final if statistic.path is None else statistic.path
        model, inference = tree.locate(task.full_fit, path), inferences[statistic.name]
        family = family_of(model)
        if statistic.attribute in family.diagnostics.maximised:
            _check_bias(inference)
        if statistic.attribute in family.diagnostics.free_length:
            _check_lengths(inference.values, stretch)
        known = tree.from_sklearn(model) and (family.members or hasattr(model, "coef_"))
        if task.align is not None and not known and not reference.relies_on[statistic.name]:
            _check_reflections(inference, clusters=hasattr(model, "fit_predict"))


def _check_bias(inference: Inference) -> None:
    # A percentile interval doubles the bias, and so tolerates half as much.
    method = inference.options.method
    limit = {"percentile": 0.4, "expanded": 0.4, "t": 0.8}.get(method)
    if limit is None:
        return
    excess = np.abs(inference.bias) - 2 * inference.monte_carlo_error(inference.options)[0]
    if (excess > limit * inference.error).any():
        warn(
            f"{inference.name!r} has a large bias, for which the {method} interval does not "
            "correct, so it will often miss. For this statistic use the jackknife with "
            "method='tukey', or the bootstrap with method='basic' or 'studentized'."
        )


def _check_lengths(values: Array, stretch: float) -> None:
    lengths = np.linalg.norm(values, axis=2)
    if (stretch * np.nanstd(lengths, axis=0) > 0.3 * np.nanmean(lengths, axis=0)).any():
        warn(
            "The length of a component is arbitrary and varies widely between fits, which widens "
            "its intervals. Pass a callable statistic that scales each row of components_."
        )


def _check_reflections(inference: Inference, clusters: bool) -> None:
    complete, estimate = inference.values[~np.isnan(inference.fits).any(axis=1)], inference.estimate
    if len(complete) and looks_reflected(estimate.value, complete):
        warn(
            f"The replicates of {estimate.name!r} look reflected: they keep their line but "
            f"change sign, which makes the error bars far too wide. {DECLARE}"
        )
    elif len(complete) and looks_swapped(estimate.value, complete, clusters):
        warn(
            f"The rows of {estimate.name!r} look swapped from fit to fit, which makes the error "
            f"bars far too wide. {DECLARE}"
        )


def looks_reflected(estimate: Array, replicates: Array) -> bool:
    """Whether a row, column or element keeps its line from fit to fit, but not its direction."""
    replicates = replicates[:: max(1, len(replicates) // 500)]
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
