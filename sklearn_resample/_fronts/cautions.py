"""Warnings for the cases in which a result would mislead."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import FeatureUnion, Pipeline

from .._alignment.aligner import Aligner
from .._alignment.planning import DECLARE
from .._alignment.probe import looks_reflected
from .._engines.messages import catching
from .._exceptions import warn
from .._families import family_of
from .._model import tree
from .._results.jackknife import JackknifeResult
from .._sample import Sample
from .._schemes.jackknife import Jackknife
from .._schemes.units import Units
from .._statistics.fit import Fit
from .._typing import Array, Model
from .model_job import ModelJob


def about_statistics(
    aligner: Aligner, reference: Model, results: Mapping[str, Any], aligned: bool
) -> None:
    """What each statistic's family has to say, and reflections that nobody has declared."""
    for statistic in (s for s in aligner.statistics if not s.hidden):
        model = tree.locate(reference, aligner.final if statistic.path is None else statistic.path)
        family, result = family_of(model), results[statistic.name]
        if caution := family.caution(statistic.attribute or "", result):
            warn(caution)
        known = tree.from_sklearn(model) and bool(family.members or family.kernels)
        if not aligned or known or aligner.relies_on[statistic.name]:
            continue
        complete = result._values[~np.isnan(result._fits).any(axis=1)]
        if len(complete) and looks_reflected(result._estimate.value, complete):
            warn(
                f"The replicates of {result.name!r} look reflected: they keep their line but "
                f"change sign, which makes the error bars far too wide. {DECLARE}"
            )


def few_groups(n_groups: int) -> None:
    if n_groups < 5:
        warn(
            f"With only {n_groups} groups the standard error is itself very uncertain, and the "
            "interval relies on the estimate being normal. Use 10 or more groups if you can."
        )


def small_strata(units: Units) -> None:
    sizes = units.stratum_sizes
    shortfall = 1 - np.sqrt(((sizes - 1) ** 2 / sizes).sum() * sizes.sum()) / (sizes.sum() - 1)
    if shortfall > 0.05:
        warn(
            "Without sample_weight, the rest of a stratum cannot make up for the unit left out. "
            f"With strata this small, standard errors are about {shortfall:.0%} too low. Merge "
            "strata, or use a model that takes weights."
        )


def non_smooth(result: JackknifeResult, sample: Sample) -> None:
    """The deletions of a median or another quantile land on just two or three values."""
    layout = result._layout
    if layout.delete > 1 or layout.n_units < 8 or layout.n_fits < 3:
        return
    fits = np.sort(result._deleted[:: max(1, layout.n_fits // 2000), :200], axis=0)
    centre, steps = result._centre[:200], np.nan_to_num(np.diff(fits, axis=0))
    n_jumps = (steps > 1e-12 * np.abs(centre)).sum(axis=0)
    # A proportion also takes two values, but one observation's worth apart.
    counted = np.isclose(steps.max(axis=0) * (layout.n_units - 1), 1)
    jumpy = (n_jumps > 0) & (n_jumps < min(3, layout.n_fits // 2 - 1)) & ~counted
    # With ties a median does not move at all; it is told from a constant by being a data value.
    stuck = not n_jumps.any() and centre.all() and _are_data_values(centre, sample)
    if stuck or 2 * jumpy.sum() > np.count_nonzero(n_jumps):
        warn(
            f"{result.name!r} is not smooth: leaving one out gives at most three different "
            "values, as for a median, and then the standard error is unreliable however large n "
            "is. Use the bootstrap, or delete of more than sqrt(n) with n_resamples."
        )


def _are_data_values(values: Array, sample: Sample) -> bool:
    data = np.asarray(sample.X)
    return data.dtype.kind in "iuf" and bool(np.isin(values, data).all())


def solver_noise(
    job: ModelJob, reference: Fit, scheme: Jackknife, results: Mapping[str, JackknifeResult]
) -> None:
    """Fit a few replicates again, tighter and with another seed, and see what that does to them."""
    parts = [reference.part(path) for path, _ in tree.parts(reference.model)]
    parts = [p for p in parts if not isinstance(p.model, _NOT_SOLVERS)]
    for part in parts:
        if (imprecision := part.family.imprecision(part)) is not None:
            warn(f"The jackknife multiplies rounding error by n. {imprecision}")
    if scheme.layout.n_fits < 8 or all(part.family.is_exact(part.model) for part in parts):
        return
    other = copy.copy(job)
    other.fitter, other.keep = copy.copy(job.fitter), False
    other.fitter.template = _tightened(job.fitter.template)
    n_fits = scheme.layout.n_fits
    probes = np.linspace(0, n_fits - 1, np.clip(n_fits // 15, 3, 12)).astype(int)
    noisy = []
    with suppress(Exception), catching():  # a check that cannot be made must not fail the fit
        whole = other(scheme.units.counts, None).values
        again = [other(*resample).values for resample in scheme.block(probes)]
        noisy = [
            name
            for name in job.visible
            if _is_noisy(results[name], probes, np.array([v[name] - whole[name] for v in again]))
        ]
    if noisy:
        warn(
            f"Solver error or the model's own randomness distorts the jackknife of {noisy[0]!r}, "
            "which multiplies both by n. Lower the model's tol and raise its max_iter; for a "
            "randomised model, use the bootstrap."
        )


_NOT_SOLVERS = Pipeline | ColumnTransformer | FeatureUnion | FrozenEstimator


def _tightened(template: Model) -> Model:
    model = clone(template)
    for part in tree.walk(model):
        state = vars(part)
        if isinstance(part, FrozenEstimator) or not tree.is_estimator(part):
            continue
        if isinstance(state.get("random_state"), int | np.integer | np.random.RandomState):
            part.random_state = 1 if state["random_state"] == 0 else 0
        # Where tol means early stopping, it is part of the model and not of the solver.
        solver = "max_iter" in state and "n_iter_no_change" not in state
        if isinstance(state.get("tol"), Real) and solver:
            part.tol = state["tol"] / 1000
            if isinstance(state["max_iter"], int) and state["max_iter"] > 0:
                part.max_iter = 10 * state["max_iter"]
    return model


def _is_noisy(result: JackknifeResult, probes: Array, moves: Array) -> bool:
    noise = result._deleted[probes] - result._centre - moves.reshape(len(probes), -1)
    usable = (result._error > 0) & ~np.isnan(noise).any(axis=0)
    noise, factor = noise[:, usable] / result._error[usable], result._factor.sum()
    in_variance = factor * noise.var(axis=0, ddof=1)
    # What is common to the probes goes into the bias; what merely varies among them averages out.
    common = np.sqrt(
        np.maximum(noise.mean(axis=0) ** 2 - noise.var(axis=0, ddof=1) / len(probes), 0)
    )
    in_bias = factor * common if not result._layout.paired else 0 * common
    return bool(
        usable.any() and np.quantile(np.maximum(in_variance / 0.25, in_bias / 0.5), 0.8) > 1
    )
