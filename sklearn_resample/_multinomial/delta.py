"""The delta method, with derivatives taken along the lines from p towards each cell."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._docstrings import shared_docs
from .._exceptions import warn
from .._inference.delta_inference import DeltaInference
from .._inference.inference import IntervalOptions
from .._labelled import as_labelled
from .._results.public import DeltaResult
from .._storage.state import public
from .._typing import Array, Data
from .table_task import TableTask


@public("sklearn_resample.multinomial")
@shared_docs
def delta_method(
    phi: Callable[..., Any],
    counts: Data,
    *,
    gradient: Callable[..., Any] | None = None,
    hessian: Callable[..., Any] | None = None,
    method: str = "normal",
    confidence_level: float = 0.95,
    alternative: str = "two-sided",
) -> DeltaResult:
    """Get error bars for a function of cell proportions from its derivatives.

    With the gradient g and the Hessian H at the observed proportions p, the standard error is
    ``sqrt(g'Vg / n)`` and the bias is ``tr(HV) / 2n``, where V is ``diag(p) - pp'``. The
    derivatives are found by finite differences, which evaluate ``phi`` four times for each occupied
    cell. It only ever gets proper proportions, with the same empty cells as the data.

    Parameters
    ----------
    {phi, counts[table]}
    gradient : callable, optional
        The exact gradient, as a function of the proportions. It returns an array with the shape of
        ``phi``'s value followed by the shape of ``counts``.
    hessian : callable, optional
        The exact Hessian, likewise. Its array ends with the shape of ``counts`` twice.
    method : {"normal", "corrected"}, default="normal"
        Centre the normal interval on the estimate, or on the bias-corrected estimate.
    {confidence_level, alternative}

    Returns
    -------
    DeltaResult
        The estimate with its bias, standard error and interval, in the shape of ``phi``'s value.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_resample.multinomial import delta_method
    >>> result = delta_method(lambda p: np.log(p[0] / p[1]), [20, 80])
    >>> print(result.standard_error.round(6))
    0.25
    """
    options = IntervalOptions(method, confidence_level, alternative).check(DeltaInference.methods)
    task = TableTask.of(phi, counts)
    (estimate,) = task.estimates.values()
    n, size = task.units.total, estimate.value.size
    p = task.units.counts / n
    if gradient is None or hessian is None:
        slopes, curvatures, doubts = directional_derivatives(task, estimate.value)
        trace, error = p @ curvatures, np.sqrt(p @ slopes**2 / n)
        harmless = np.abs(trace) / (20 * n) + error / 20 + 1e-8 * np.abs(estimate.value.ravel())
        if (p @ doubts / (2 * n) > harmless + 1e-12).any():
            warn(
                "phi is not smooth at the observed proportions, so the delta method's bias and "
                "standard error are not valid. This happens, for example, to a maximum when counts "
                "tie. Use the bootstrap. If phi is an iterative fit, tighten its tolerance."
            )
    if gradient is not None:
        g = _given("gradient", gradient, task, size, 1)
        slopes = (g - (g @ p)[:, None]).T
    if hessian is not None:
        H = _given("hessian", hessian, task, size, 2)
        trace = np.einsum("kii->ki", H) @ p - H @ p @ p
    if not all(np.isfinite(array).all() for array in (estimate.value, slopes, trace)):
        raise ValueError(
            "phi or its derivatives are not finite at the observed proportions. If it takes the "
            "logarithm of an empty cell or divides by one, use scipy.special.xlogy or merge cells."
        )
    root, none = np.sqrt(p / n)[:, None] * slopes, np.empty((0, size))
    return DeltaResult(DeltaInference(estimate, none, options, root, trace / (2 * n)))


def directional_derivatives(task: TableTask, centre: Array) -> Array:
    """The first and second derivative along e_k - p, for each occupied cell k.

    Their means under p, squared and plain, are g'Vg and tr(HV): no mixed derivative is needed.
    The third array says how much the second derivative depends on the step. It is large at a kink.
    """
    p = task.units.counts / task.units.total
    slopes, curvatures, doubts = found = np.empty((3, len(p), centre.size))
    for k, step in enumerate(p / 200):
        direction = (np.arange(len(p)) == k) - p
        far_down, down, up, far_up = (
            as_labelled("phi", task.at(p + t * step * direction))[0].ravel() - centre.ravel()
            for t in (-2, -1, 1, 2)
        )
        with np.errstate(invalid="ignore"):
            slopes[k] = (8 * (up - down) - (far_up - far_down)) / (12 * step)
            curvatures[k] = (16 * (up + down) - (far_up + far_down)) / (12 * step**2)
            doubts[k] = np.abs(up + down - (far_up + far_down) / 4) / step**2
    return found


def _given(
    name: str, function: Callable[..., Any], task: TableTask, size: int, order: int
) -> Array:
    cells, n_cells = task.sample.X, int(np.prod(task.shape))
    with np.errstate(divide="ignore", invalid="ignore"):  # entries for empty cells are not used
        values = np.asarray(function(task.spread(task.units.counts / task.units.total)), float)
    if values.size != size * n_cells**order:
        raise ValueError(
            f"{name} returned shape {values.shape}, but must return {size * n_cells**order} "
            f"numbers: phi has {size}, and there are {n_cells} cells."
        )
    values = values.reshape(size, *[n_cells] * order)[:, cells]
    return values if order == 1 else values[:, :, cells]
