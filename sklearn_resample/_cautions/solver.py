"""Solver error and randomness, which a jackknife multiplies by n."""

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

from .._engines.messages import catching
from .._exceptions import warn
from .._model import tree
from .._results.jackknife import JackknifeResult
from .._schemes.jackknife import Jackknife
from .._statistics.fit import Fit
from .._typing import Array, Model

_NOT_SOLVERS = Pipeline | ColumnTransformer | FeatureUnion | FrozenEstimator


def check_solver(
    job: Any, reference: Fit, scheme: Jackknife, results: Mapping[str, JackknifeResult], quick: bool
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
    probes = np.linspace(0, n_fits - 1, 3 if quick else np.clip(n_fits // 15, 3, 12)).astype(int)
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
