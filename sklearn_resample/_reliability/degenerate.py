"""Intervals that would hold impossible numbers: no width at all, or values out of range."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import TypeGuard

import numpy as np
from scipy.special import stdtr, stdtrit

from .._estimate import Finding
from .._inference.bootstrap_inference import BootstrapInference
from .._inference.inference import Inference
from .._inference.influence import means_by_copies
from .._inference.jackknife_inference import JackknifeInference
from .._inference.rule import TAIL
from .._probes.other_data import RELATED, UNRELATED
from .._probes.verdict import attempt
from .._schemes.bootstrap import Bootstrap
from .._schemes.units import Units
from .._typing import Array
from .evidence import Evidence
from .reasons import ONE_UNIT
from .thresholds import (
    DOMINANT_SHARE,
    LEAST_PROBES,
    MOST_DF_OF_A_JUMP,
    POLE_BIAS,
    SPARE_FITS,
    STILL,
)

_BOUNDS = np.array([[-1.0], [0.0], [1.0]])
_FAR_TAIL = 0.0005
"""A bound matters only if a limit could reach it. This tail allows for simultaneous ones too."""


def never_moves(inference: Inference, evidence: Evidence) -> Iterator[Finding]:
    """An element that is the same in every resample, and is not so by construction."""
    estimate, centre = inference.estimate, inference.centre
    stuck = inference.error <= 1e-12 * np.abs(centre)
    # A census has no sampling error, and a score on a bound has an exact limit.
    if not (stuck.any() and evidence.scheme.units.unsampled.any()) or estimate.n_trials is not None:
        return
    if estimate.own:
        moved, n_known = np.zeros(len(centre), dtype=bool), 0
        for values in _on_other_data(inference, evidence, UNRELATED[:6]):
            moved |= np.abs(values - centre) > 1e-9 * np.maximum(np.abs(centre), 1e-3)
            n_known += 1
        # No probe can invent the label that a rate counts, so a rate of 0 or 1 stays in doubt.
        stuck &= moved | (not n_known) | np.isin(centre, (0, 1)) & evidence.task.facts.has_labels
    else:
        # A smooth model's coefficient is stuck only where the data leave it no choice.
        stuck &= (centre == 0) & (estimate.name in evidence.task.facts.by_column)
        stuck &= not evidence.smooth
    # Exact zeros among other coefficients are what a sparse model is for, and need no warning.
    warning = (
        "No resample moves it, as happens to a median of tied values or a rate of 0, although "
        "other data would. Resampling cannot show its error. For a rate, use an exact binomial "
        "interval; for a quantile, the bootstrap or the order statistics."
    )
    yield Finding(stuck, "the same in every resample", warning * estimate.own, withholds=True)


def jumps_without_a_unit(inference: Inference, evidence: Evidence) -> Iterator[Finding]:
    """A function that one unit moves by its absence, but not by further copies of itself."""
    units, error = evidence.scheme.units, inference.error
    if not inference.estimate.own:
        return
    found = np.zeros(len(error), dtype=bool)
    suspects = _most_influential(inference, units)
    for unit in np.unique(suspects[suspects >= 0])[: SPARE_FITS // 3]:
        own = np.arange(len(units)) == unit
        values = [evidence.with_times(inference, units.multiplicity + n * own) for n in (-1, 1, 9)]
        jump, *steps = np.abs(np.subtract(values, inference.centre))
        step = np.maximum(*steps)
        # The maximum also ignores a second copy, but so it does every other row.
        found |= (
            (suspects == unit) & (step < STILL * jump) & (jump > error / 2) & _varies(inference)
        )
    yield Finding(found, *ONE_UNIT, withholds=True)


def fails_without_a_unit(inference: Inference, evidence: Evidence) -> Iterator[Finding]:
    """Under a scheme that loses no unit: a function that always fails on just one of two halves."""
    scheme = evidence.scheme
    found = np.full(inference.centre.size, inference.estimate.own)
    found &= isinstance(scheme, Bootstrap) and scheme.keeps_rows and not scheme.keeps_design
    for number in range(SPARE_FITS // 2):
        if found.any():
            found &= np.isfinite(evidence.halves(inference, number)).sum(axis=0) == 1
    yield Finding(found, *ONE_UNIT, withholds=True)


def beside_a_pole(inference: Inference, evidence: Evidence) -> Iterator[Finding]:
    """Find where a function, such as a ratio, is infinite. A jackknife's steps are too small to.

    It leaves out enough units to move an element three standard errors away from 0. If it comes
    back with the other sign, it has passed a pole, whose place follows from the size of the change.
    """
    units, centre, error = evidence.scheme.units, inference.centre, inference.error
    if not (_by_rule(inference) and _leaves_each_out(inference, units)):
        return
    tails, signs = np.zeros(len(centre)), np.sign(centre)
    for place in np.flatnonzero(np.abs(inference.bias) > POLE_BIAS * error)[:SPARE_FITS]:
        shifts = -signs[place] * inference.influence().iloc[:, place].to_numpy()
        order = units.at(np.arange(units.total))
        order = order[np.argsort(-shifts[order], kind="stable")]
        expected = np.cumsum(shifts[order[shifts[order] > 0]])
        gone = order[: np.searchsorted(expected[:-1], 3 * error[place]) + 1]
        times = units.multiplicity - np.bincount(gone, minlength=len(units))
        found = evidence.with_times(inference, times)[place]
        if len(expected) and signs[place] * found < 0:
            linear, actual = expected[len(gone) - 1], signs[place] * (found - centre[place])
            distance = linear / (1 - linear / actual) / error[place]
            tails[place] = stdtr(inference.df[place], -distance)
    if tails.any():
        inference.estimate = replace(inference.estimate, beyond_pole=tails)
    yield from ()


def seen_range(inference: Inference, evidence: Evidence) -> Iterator[Finding]:
    """Keep a function's limits within any bound of -1, 0 or 1 that it respects on other data."""
    estimate, centre, fits = inference.estimate, inference.centre, inference.fits
    if not (_by_rule(inference) and centre.size):
        return
    allowed = inference.allowance("auto")
    reach = -stdtrit(allowed.df, _FAR_TAIL / len(centre)) * allowed.expansion * inference.error
    near = (allowed.low - reach < _BOUNDS) & (allowed.high + reach > _BOUNDS)
    slack = 1e-9 * np.minimum(inference.error, 1)
    floors = near & (np.fmin.reduce(fits) >= _BOUNDS - slack)
    ceilings = near & (np.fmax.reduce(fits) <= _BOUNDS + slack)
    # A bound of -1 or 1 may be an accident of the units, so it must hold for new values too.
    for numbers, least, bounds in ((RELATED, LEAST_PROBES, [0, 1, 2]), (UNRELATED, 1, [0, 2])):
        n_known, probes = np.zeros(len(centre)), _on_other_data(inference, evidence, numbers)
        while (floors | ceilings)[bounds].any() and (values := next(probes, None)) is not None:
            floors[bounds] &= ~(values < _BOUNDS[bounds] - slack)
            ceilings[bounds] &= ~(values > _BOUNDS[bounds] + slack)
            n_known += ~np.isnan(values)
        floors[bounds] &= n_known >= least
        ceilings[bounds] &= n_known >= least
    if isinstance(inference, JackknifeInference):  # its replicates come nowhere near a bound
        for side, held in ((-1, floors), (1, ceilings)):
            for row in (0, 2):
                held[row] &= _resists(inference, evidence, held[row], _BOUNDS[row, 0], side)
    low = np.where(floors, _BOUNDS, -np.inf).max(axis=0)
    high = np.where(ceilings, _BOUNDS, np.inf).min(axis=0)
    known = map(np.ravel, estimate.range)
    inference.estimate = replace(
        estimate, range=(np.fmax(low, next(known)), np.fmin(high, next(known)))
    )
    yield from ()


def _resists(
    inference: JackknifeInference, evidence: Evidence, elements: Array, bound: float, side: int
) -> bool:
    """Whether these elements keep to a bound on the units that pull them towards it most.

    Those are a half, and then a quarter, of the units. ``side`` is 1 for a ceiling, or else -1.
    """
    units = evidence.scheme.units
    if not (elements.any() and _leaves_each_out(inference, units)):
        return False
    pseudo = inference.centre + (units.total - 1) * inference.influence().to_numpy()
    for place in np.flatnonzero(elements)[: SPARE_FITS // 2]:
        excess = side * (pseudo[:, place] - bound)
        order = np.argsort(-excess, kind="stable")
        before = np.cumsum(units.multiplicity[order]) - units.multiplicity[order]
        for parts in (2, 4):
            kept = np.isin(np.arange(len(units)), order[before < units.total / parts])
            value = evidence.with_times(inference, parts * units.multiplicity * kept)[place]
            if side * (value - bound) > 1e-9:
                return False
        if excess.max() < -1e-9:  # no unit pulls far enough to try the bound
            return False
    return True


def _on_other_data(
    inference: Inference, evidence: Evidence, numbers: Iterable[int]
) -> Iterator[Array]:
    """Yield the flat statistic on each of these other data sets, unless it fails there."""
    for number in numbers:
        experiment = partial(evidence.task.on_other_data, number)
        values = (evidence.once(f"other data {number}", partial(attempt, experiment)) or {}).get(
            inference.name
        )
        if values is not None and values.shape == inference.estimate.value.shape:
            yield values.ravel()


def _most_influential(inference: Inference, units: Units) -> Array:
    """For each element, the unit that holds most of its variance, or -1 if there is none."""
    found = np.full(inference.centre.size, -1)
    if isinstance(inference, BootstrapInference) and not inference.scheme.keeps_rows:
        df = inference.own_df
        for place in np.argsort(df)[: min(SPARE_FITS, np.sum(df < MOST_DF_OF_A_JUMP))]:
            if (influence := inference.unit_influence(slice(place, place + 1))) is not None:
                unit = int(np.abs(influence).argmax())
                without, once, more = means_by_copies(
                    inference.scheme, unit, inference.finite_fits[:, place]
                )
                found[place] = unit if abs(once - without) > 3 * abs(more - once) else -1
    elif _leaves_each_out(inference, units):
        for place in np.flatnonzero(inference.largest_share > DOMINANT_SHARE)[:SPARE_FITS]:
            found[place] = np.nanargmax(np.abs(inference.influence().iloc[:, place]))
    regular = inference.pole_tails() < TAIL  # beside a pole, any unit can make it jump
    return np.where((units.multiplicity[found] == 1) & regular, found, -1)


def _by_rule(inference: Inference) -> bool:
    """Whether it is the default interval of a function of the user's, which is worth probing."""
    return inference.estimate.own and inference.options.method == "auto"


def _leaves_each_out(inference: Inference, units: Units) -> TypeGuard[JackknifeInference]:
    return isinstance(inference, JackknifeInference) and inference.layout.labels is units.labels


def _varies(inference: Inference) -> Array:
    """A mask of the elements that most resamples move."""
    return (inference.fits != inference.centre).mean(axis=0) > 0.5
