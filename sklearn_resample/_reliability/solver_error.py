"""Solver error and randomness, which a jackknife multiplies by n."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real

import numpy as np
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import FeatureUnion, Pipeline

from .._exceptions import warn
from .._inference.inference import Inference
from .._inference.jackknife_inference import JackknifeInference
from .._messages import catching
from .._model import tree
from .._schemes.jackknife import Jackknife
from .._tasks.model_task import ModelTask
from .._typing import Array, Model

_NOT_SOLVERS = Pipeline | ColumnTransformer | FeatureUnion | FrozenEstimator


def check_solver(
    task: ModelTask, scheme: Jackknife, inferences: Mapping[str, JackknifeInference], quick: bool
) -> None:
    """Fit a few replicates again, tighter and with another seed, and see what that does to them."""
    reference = task.fitted
    parts = [reference.step(path) for path, _ in tree.parts(reference.model)]
    parts = [p for p in parts if not isinstance(p.model, _NOT_SOLVERS)]
    for part in parts:
        if (imprecision := part.family.diagnostics.imprecision(part)) is not None:
            warn(f"The jackknife multiplies rounding error by n. {imprecision}")
    if any(task.estimates[name].optimum is not None for name in task.visible):
        return  # the replicates are converged optima
    if scheme.layout.n_fits < 8 or all(
        part.family.diagnostics.is_exact(part.model) for part in parts
    ):
        return
    other = copy.copy(task)
    other.refitter, other.keep = copy.copy(task.refitter), False
    other.refitter.template = _tightened(task.refitter.template)
    n_fits = scheme.layout.n_fits
    probes = np.linspace(0, n_fits - 1, 3 if quick else np.clip(n_fits // 15, 3, 12)).astype(int)
    noisy = []
    with suppress(Exception), catching():  # a check that cannot be made must not fail the fit
        whole = other(scheme.units.resample()).values
        again = [other(resample).values for resample in scheme.resamples(probes)]
        noisy = [
            name
            for name in task.visible
            if _is_noisy(inferences[name], probes, np.array([v[name] - whole[name] for v in again]))
        ]
    if noisy:
        warn(
            f"Solver error or the model's own randomness distorts the jackknife of {noisy[0]!r}, "
            "which multiplies both by n. Lower the model's tol and raise its max_iter; for a "
            "randomised model, use the bootstrap."
        )


def check_optimum(inferences: Mapping[str, Inference]) -> None:
    """Warn if the user's own fit is far from the optimum to which the error bars belong."""
    for name, inference in inferences.items():
        if (distance := inference.short_of_optimum.max(initial=0)) and not name.startswith("("):
            warn(
                f"The model's solver stopped far from the optimum: {name!r} is off by up to "
                f"{distance:.2g} standard errors. The estimate is that fit's, but the bias and the "
                "intervals are those of the optimum. Set solver='newton-cholesky' if the model has "
                "it. Otherwise lower tol, raise max_iter, or put a StandardScaler before the model."
            )
            return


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


def _is_noisy(inference: JackknifeInference, probes: Array, moves: Array) -> bool:
    noise = inference.deleted[probes] - inference.centre - moves.reshape(len(probes), -1)
    usable = (inference.error > 0) & ~np.isnan(noise).any(axis=0)
    noise, factor = noise[:, usable] / inference.error[usable], inference.factor.sum()
    in_variance = factor * noise.var(axis=0, ddof=1)
    # What is common to the probes goes into the bias; what merely varies among them averages out.
    common = np.sqrt(
        np.maximum(noise.mean(axis=0) ** 2 - noise.var(axis=0, ddof=1) / len(probes), 0)
    )
    in_bias = factor * common if not inference.layout.paired else 0 * common
    return bool(
        usable.any() and np.quantile(np.maximum(in_variance / 0.25, in_bias / 0.5), 0.8) > 1
    )
