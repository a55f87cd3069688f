"""A statistic that jumps, as a median does, has no consistent delete-one jackknife."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
import pandas as pd

from .._estimate import Finding
from .._inference.inference import Inference
from .._inference.jackknife_inference import JackknifeInference
from .._probes.verdict import attempt
from .._schemes.jackknife import Jackknife, Layout, ListedDeletions
from .._schemes.replicate_weights import ReplicateWeights
from .._schemes.scheme import tally
from .._schemes.units import Units
from .._typing import Array, Data
from .evidence import Evidence

NOT_SMOOTH = (
    "{elements} is not smooth: it jumps between a few values as rows are left out, as a median "
    "does. Its standard error is then unreliable however large n is. Use the bootstrap, or set "
    "delete above sqrt(n) together with n_resamples."
)
_IN_STEPS = (
    "It moves in steps, as a median does, so a jackknife of groups cannot show its error. Use the "
    "bootstrap with the survey's groups and strata, or balanced or bootstrap replicate weights."
)
_MOST_FITS, _MOST_ELEMENTS, _STEPS = 2000, 200, 12
_NUDGE = 0.05
"""In rows: how far a nudge of the weights moves a rank. A median then seldom takes a step."""


def jumps(inference: Inference, evidence: Evidence) -> Iterator[Finding]:
    if not isinstance(inference, JackknifeInference) or inference.withheld.all():
        return
    scheme, layout, smooth = evidence.scheme, inference.layout, evidence.smooth
    singly = layout.delete == 1 and layout.n_units == scheme.units.n_sampled
    if isinstance(scheme, Jackknife) and scheme.units.groups is None:
        enough = singly and layout.n_units >= 8 and layout.n_fits >= 3 and not smooth
        if enough and (smooth is False or _takes_few_values(inference, evidence)):
            yield Finding(note="not smooth: use the bootstrap", warning=NOT_SMOOTH)
        return
    shipped = isinstance(scheme, ReplicateWeights)
    leaves_out_groups = cast(ReplicateWeights, scheme).is_jackknife if shipped else singly
    if leaves_out_groups and (smooth is False or inference.estimate.own):
        n_values = _count_values(inference.deleted - inference.centre, inference.centre)[0]
        steps = (n_values > 1) & _moves_in_steps(inference, evidence, n_values)
        few = steps & shipped & (2 * n_values <= inference.n_valid)
        yield Finding(few, "jumps between a few values", _IN_STEPS, withholds=True)
        yield Finding(steps, warning="The result is not smooth for {elements}. " + _IN_STEPS)


def _moves_in_steps(inference: JackknifeInference, evidence: Evidence, n_values: Array) -> Array:
    """A mask of the elements that are step functions of the weights, or else of the rows."""
    task, units = evidence.task, evidence.scheme.units
    if task.facts.weighted:
        # A proportion follows the smallest change in the weights, and a quantile does not.
        nudge = np.random.default_rng(0).uniform(-_NUDGE, _NUDGE, len(units.counts))
        nudged = (
            replace(units.resample(), weights=1 + k * nudge / len(nudge) ** 0.5) for k in (1, 2, 3)
        )
        fits = evidence.once("nudged", lambda: [attempt(partial(task, each)) for each in nudged])
        path = np.reshape([fit.values[inference.name] for fit in fits if fit], (-1, len(n_values)))
        return np.isclose(path[1:], path[:-1], 1e-13, 0).any(axis=0)
    # Only where different groups give the same value is it worth leaving out single rows.
    moved = (inference.deleted != inference.centre).sum(axis=0)
    if task.facts.smooth is False or not (tied := n_values < moved).any():
        return np.full(len(n_values), task.facts.smooth is False)
    rows = Units(units.counts, None, None, pd.RangeIndex(len(units.counts)))
    some = np.random.default_rng(0).permutation(len(rows))[: 2 * _STEPS]
    scheme = ListedDeletions(rows, tally(some[:, None], len(rows)), Layout(len(some), len(some)))
    values = evidence.once("single rows", partial(evidence.run_quietly, scheme))[inference.name]
    by_row = replace(inference, values=values, layout=scheme.layout)
    # Every row moves a quantile, unless ties let none. A few rows show nothing of a subgroup.
    n_moves = (by_row.deleted != inference.centre).sum(axis=0)
    tied &= (n_moves == 0) | (n_moves >= _STEPS)
    return tied & _takes_few_values(by_row, replace(evidence, scheme=scheme))


def _count_values(moves: Array, centre: Array) -> tuple[Array, Array]:
    """Return the number of distinct values in each column, and the gap that makes two distinct."""
    tolerance = 1e-10 * (np.abs(centre) + np.abs(np.nan_to_num(moves)).max(axis=0))
    return 1 + (np.diff(np.sort(moves, axis=0), axis=0) > tolerance).sum(axis=0), tolerance


def _takes_few_values(inference: JackknifeInference, evidence: Evidence) -> bool:
    """Whether most elements have a few distinct replicates, and not as a proportion has them."""
    layout = inference.layout
    fits = np.arange(0, layout.n_fits, max(1, layout.n_fits // _MOST_FITS))
    centre = inference.centre[:_MOST_ELEMENTS]
    moves = np.nan_to_num(inference.deleted[fits, :_MOST_ELEMENTS] - centre)
    n_values, tolerance = _count_values(moves, centre)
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
