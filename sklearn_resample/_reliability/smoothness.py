"""A statistic that jumps, as a median does, has no consistent delete-one jackknife."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from .._exceptions import warn
from .._inference.jackknife_inference import JackknifeInference
from .._messages import catching
from .._sample import Sample
from .._schemes.jackknife import Jackknife
from .._task import Task
from .._typing import Array

_MOST_FITS, _MOST_ELEMENTS, _STEPS = 2000, 200, 12


def check_smooth(
    inference: JackknifeInference,
    task: Task,
    scheme: Jackknife,
    sample: Sample,
    jumps: bool = False,
) -> bool:
    """Return whether it warned. ``jumps`` says that the statistic is known to jump."""
    layout, units = inference.layout, scheme.units
    if units.groups is not None or layout.n_units < units.total:
        return False
    if layout.delete > 1 or layout.n_units < 8 or layout.n_fits < 3:
        return False
    jumps = jumps or _jumps(inference, task, scheme, sample)
    if jumps:
        warn(
            f"{inference.name!r} is not smooth: it jumps between a few values as rows are left "
            "out, as a median does. Its standard error is then unreliable however large n is. Use "
            "the bootstrap, or set delete above sqrt(n) together with n_resamples."
        )
    return jumps


def _jumps(inference: JackknifeInference, task: Task, scheme: Jackknife, sample: Sample) -> bool:
    layout = inference.layout
    fits = np.arange(0, layout.n_fits, max(1, layout.n_fits // _MOST_FITS))
    centre = inference.centre[:_MOST_ELEMENTS]
    moves = np.nan_to_num(inference.deleted[fits, :_MOST_ELEMENTS] - centre)
    tolerance = 1e-10 * (np.abs(centre) + np.abs(moves).max(axis=0))
    n_values = 1 + (np.diff(np.sort(moves, axis=0), axis=0) > tolerance).sum(axis=0)
    few = (n_values > 1) & (n_values <= np.clip(len(fits) // 6, 3, 30)) & (n_values < len(fits))
    if n_values.max() == 1:
        # With ties a median does not move at all; it is told from a constant by being a data value.
        return bool(centre.all()) and _are_data_values(centre, sample)
    if 2 * few.sum() <= np.count_nonzero(n_values > 1):
        return False
    element = int(np.argmax(few))
    peers = _peers(moves[:, element], tolerance[element])
    if len(peers) < 3:
        return bool(n_values[element] <= 3)
    return not _adds_up(inference, element, fits[peers], task, scheme)


def _peers(moves: Array, tolerance: float) -> Array:
    """The largest set of deletions that all move the statistic by the same amount."""
    moved = np.flatnonzero(np.abs(moves) > tolerance)
    same = np.abs(moves[moved, None] - moves[moved]) <= tolerance
    return moved[same[same.sum(axis=1).argmax()]]


def _adds_up(
    inference: JackknifeInference, element: int, fits: Array, task: Task, scheme: Jackknife
) -> bool:
    """A function of a proportion has few values too, but moves steadily as more are deleted."""
    counts, path = scheme.units.counts.copy(), [inference.centre[element]]
    stride, n_steps = max(1, len(fits) // (2 * _STEPS)), np.clip(len(fits) - 6, 3, _STEPS)
    with suppress(Exception), catching():
        for some in fits[: stride * n_steps].reshape(n_steps, stride):
            counts -= scheme.deletions(some).removed.sum(axis=0)
            path.append(
                np.ravel(task(scheme.units.resample(counts)).values[inference.name])[element]
            )
    steps = np.diff(path)
    if len(steps) < 3:
        return False
    # Steps may grow or shrink, as those of a logarithm do, but the trend has no kinks.
    kinks, trend = np.abs(np.diff(steps, 2)), np.abs(np.diff(steps))
    allowed = 0.02 * np.abs(steps).max() + 0.8 * np.minimum(trend[:-1], trend[1:])
    return bool((kinks <= allowed).all())


def _are_data_values(values: Array, sample: Sample) -> bool:
    data = np.asarray(sample.X)
    return data.dtype.kind in "iuf" and bool(np.isin(values, data).all())
