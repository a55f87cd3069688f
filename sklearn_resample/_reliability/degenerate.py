"""Intervals that would hold impossible numbers: no width at all, or values out of range."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from .._estimate import Finding
from .._inference.bootstrap_inference import BootstrapInference
from .._inference.inference import Inference
from .._inference.jackknife_inference import JackknifeInference
from .._probes.other_data import N_RELATED, N_UNRELATED
from .._probes.verdict import attempt
from .._schemes.units import Units
from .._typing import Array
from .evidence import Evidence
from .reasons import ONE_UNIT
from .thresholds import DOMINANT_SHARE, LEAST_PROBES, SPARE_FITS, STILL

_BOUNDS = np.array([[-1.0], [0.0], [1.0]])
_NEAR = 12
"""In standard errors. Not even a simultaneous limit with few units lies further out."""


def never_moves(inference: Inference, evidence: Evidence) -> Iterator[Finding]:
    """An element that is the same in every resample, and is not so by construction."""
    estimate, centre = inference.estimate, inference.centre
    stuck = inference.error <= 1e-12 * np.abs(centre)
    # A census has no sampling error, and a score on a bound has an exact limit.
    if not (stuck.any() and evidence.scheme.units.unsampled.any()) or estimate.n_trials is not None:
        return
    if estimate.own:
        moved, n_known = np.zeros(len(centre), dtype=bool), 0
        for values in _on_other_data(
            inference, evidence, [0, 1, *(N_RELATED + np.arange(N_UNRELATED))]
        ):
            moved |= np.abs(values - centre) > 1e-9 * np.maximum(np.abs(centre), 1e-3)
            n_known += 1
        stuck &= moved | (not n_known)
    else:
        stuck &= (centre == 0) & (estimate.name in evidence.task.facts.by_column)
    # Exact zeros among other coefficients are what a sparse model is for, and need no warning.
    warning = (
        "No resample moves it, as happens to a median of tied values or a rate of 0, although "
        "other data would. Resampling cannot show its error. For a rate, use an exact binomial "
        "interval; for a quantile, the bootstrap or the order statistics."
    )
    yield Finding(stuck, "the same in every resample", warning * estimate.own, withholds=True)


def jumps_without_a_unit(inference: Inference, evidence: Evidence) -> Iterator[Finding]:
    """A function that one unit moves by its absence, but not by a second copy of itself."""
    units, error = evidence.scheme.units, inference.error
    if not inference.estimate.own:
        return
    found = np.zeros(len(error), dtype=bool)
    suspects = _most_influential(inference, units)
    for unit in np.unique(suspects[suspects >= 0])[: SPARE_FITS // 2]:
        without, twice = (_with_copies(inference, evidence, unit, n) for n in (0, 2))
        jump, step = np.abs(without - inference.centre), np.abs(twice - inference.centre)
        # The maximum also ignores a second copy, but so it does every other row.
        found |= (
            (suspects == unit) & (step < STILL * jump) & (jump > error / 2) & _varies(inference)
        )
    yield Finding(found, *ONE_UNIT, withholds=True)


def seen_range(inference: Inference, evidence: Evidence) -> Iterator[Finding]:
    """Keep a function's limits within any bound of -1, 0 or 1 that it respects on other data."""
    estimate, centre, fits = inference.estimate, inference.centre, inference.fits
    if not (estimate.own and centre.size and inference.options.method == "auto"):
        return
    near = np.abs(_BOUNDS - centre) < _NEAR * inference.error
    slack = 1e-9 * np.minimum(inference.error, 1)
    floors = near & (np.fmin.reduce(fits) >= _BOUNDS - slack)
    ceilings = near & (np.fmax.reduce(fits) <= _BOUNDS + slack)
    n_known, probes = np.zeros(len(centre)), _on_other_data(inference, evidence, range(N_RELATED))
    while (floors | ceilings).any() and (values := next(probes, None)) is not None:
        floors &= ~(values < _BOUNDS - slack)
        ceilings &= ~(values > _BOUNDS + slack)
        n_known += ~np.isnan(values)
    low = np.where(floors & (n_known >= LEAST_PROBES), _BOUNDS, -np.inf).max(axis=0)
    high = np.where(ceilings & (n_known >= LEAST_PROBES), _BOUNDS, np.inf).min(axis=0)
    known = map(np.ravel, estimate.range)
    inference.estimate = replace(
        estimate, range=(np.fmax(low, next(known)), np.fmin(high, next(known)))
    )
    yield from ()


def _on_other_data(
    inference: Inference, evidence: Evidence, numbers: Iterable[int]
) -> Iterator[Array]:
    """Yield the flat statistic on each of these other data sets, unless it fails there."""
    for number in numbers:
        experiment = partial(evidence.task.on_other_data, int(number))
        values = (evidence.once(f"other data {number}", partial(attempt, experiment)) or {}).get(
            inference.name
        )
        if values is not None and values.shape == inference.estimate.value.shape:
            yield values.ravel()


def _most_influential(inference: Inference, units: Units) -> Array:
    """For each element, the unit that holds most of its variance, or -1 if there is none."""
    found = np.full(inference.centre.size, -1)
    if isinstance(inference, BootstrapInference) and not inference.scheme.keeps_rows:
        for place in np.flatnonzero(inference.own_df < 2)[:SPARE_FITS]:
            if (influence := inference.unit_influence(slice(place, place + 1))) is not None:
                found[place] = np.abs(influence).argmax()
    elif isinstance(inference, JackknifeInference) and inference.layout.labels is units.labels:
        for place in np.flatnonzero(inference.largest_share > DOMINANT_SHARE)[:SPARE_FITS]:
            found[place] = np.nanargmax(np.abs(inference.influence().iloc[:, place]))
    return np.where(units.multiplicity[found] == 1, found, -1)


def _with_copies(inference: Inference, evidence: Evidence, unit: int, n: int) -> Array:
    """The flat statistic with this many copies of a unit, or NaN if it fails."""
    units = evidence.scheme.units
    resample = units.resample(units.counts * np.where(units.of_row == unit, n, 1))
    outcome = evidence.once(f"{n} of {unit}", partial(attempt, partial(evidence.task, resample)))
    return inference.centre * np.nan if outcome is None else outcome.values[inference.name].ravel()


def _varies(inference: Inference) -> Array:
    """A mask of the elements that most resamples move."""
    return (inference.fits != inference.centre).mean(axis=0) > 0.5
