"""A statistic that jumps, as a median does, has no consistent delete-one jackknife."""

from collections.abc import Iterator
from functools import partial
from typing import cast

import numpy as np

from .._estimate import Finding
from .._inference.inference import Inference
from .._inference.jackknife_inference import JackknifeInference
from .._probes.verdict import attempt
from .._schemes.jackknife import Jackknife
from .._typing import Array, Data
from .evidence import Evidence

NOT_SMOOTH = (
    "{elements} is not smooth: it jumps between a few values as rows are left out, as a median "
    "does. Its standard error is then unreliable however large n is. Use the bootstrap, or set "
    "delete above sqrt(n) together with n_resamples."
)
_MOST_FITS, _MOST_ELEMENTS, _STEPS = 2000, 200, 12


def jumps(inference: Inference, evidence: Evidence) -> Iterator[Finding]:
    if not (isinstance(inference, JackknifeInference) and isinstance(evidence.scheme, Jackknife)):
        return
    layout, units, smooth = inference.layout, evidence.scheme.units, evidence.task.facts.smooth
    by_row = units.groups is None and layout.n_units == units.total and layout.delete == 1
    if not by_row or layout.n_units < 8 or layout.n_fits < 3 or not inference.centre.size:
        return
    smooth = True if evidence.plan and evidence.plan.smooth else smooth
    if smooth is False or (smooth is None and _takes_few_values(inference, evidence)):
        yield Finding(warning=NOT_SMOOTH)


def _takes_few_values(inference: JackknifeInference, evidence: Evidence) -> bool:
    """Whether most elements have a few distinct replicates, and not as a proportion has them."""
    layout = inference.layout
    fits = np.arange(0, layout.n_fits, max(1, layout.n_fits // _MOST_FITS))
    centre = inference.centre[:_MOST_ELEMENTS]
    moves = np.nan_to_num(inference.deleted[fits, :_MOST_ELEMENTS] - centre)
    tolerance = 1e-10 * (np.abs(centre) + np.abs(moves).max(axis=0))
    n_values = 1 + (np.diff(np.sort(moves, axis=0), axis=0) > tolerance).sum(axis=0)
    few = (n_values > 1) & (n_values <= np.clip(len(fits) // 6, 3, 30)) & (n_values < len(fits))
    if n_values.max() == 1:
        # With ties a median does not move at all; it is told from a constant by being a data value.
        return bool(centre.all()) and _are_data_values(centre, evidence.task.facts.X)
    if 2 * few.sum() <= np.count_nonzero(n_values > 1):
        return False
    element = int(np.argmax(few))
    peers = _peers(moves[:, element], tolerance[element])
    if len(peers) < 3:
        return bool(n_values[element] <= 3)
    return not _adds_up(inference, element, fits[peers], evidence)


def _peers(moves: Array, tolerance: float) -> Array:
    """The largest set of deletions that all move the statistic by the same amount."""
    moved = np.flatnonzero(np.abs(moves) > tolerance)
    same = np.abs(moves[moved, None] - moves[moved]) <= tolerance
    return moved[same[same.sum(axis=1).argmax()]]


def _adds_up(inference: JackknifeInference, element: int, fits: Array, evidence: Evidence) -> bool:
    """Whether the element moves steadily as more and more of these deletions are made."""
    task, scheme = evidence.task, cast(Jackknife, evidence.scheme)
    most = min(_STEPS, evidence.spare_fits // len(task.visible))
    stride, n_steps = max(1, len(fits) // (2 * _STEPS)), min(max(len(fits) - 6, 3), most)
    counts, path = scheme.units.counts.copy(), [inference.centre[element]]
    for some in fits[: stride * n_steps].reshape(n_steps, stride):
        counts -= scheme.deletions(some).removed.sum(axis=0)
        if (outcome := attempt(partial(task, scheme.units.resample(counts)))) is None:
            break
        path.append(np.ravel(outcome.values[inference.name])[element])
    steps = np.diff(path)
    if len(steps) < 3:
        return False
    # Steps may grow or shrink, as those of a logarithm do, but the trend has no kinks.
    kinks, trend = np.abs(np.diff(steps, 2)), np.abs(np.diff(steps))
    allowed = 0.02 * np.abs(steps).max() + 0.8 * np.minimum(trend[:-1], trend[1:])
    return bool((kinks <= allowed).all())


def _are_data_values(values: Array, X: Data) -> bool:
    data = np.asarray(X)
    return data.dtype.kind in "iuf" and bool(np.isin(values, data).all())
