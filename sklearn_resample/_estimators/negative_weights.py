"""Replicate weights below 0, which calibration leaves in some public surveys."""

from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from .._labelled import as_labelled
from .._model.refitter import Refit
from .._model.tree import walk
from .._probes.verdict import Verdict, attempt, compare
from .._run.runner import Runner
from .._schemes.replicate_weights import ReplicateWeights
from .._schemes.resample import Resample
from .._statistics.fitted_model import FittedModel
from .._tasks.model_task import ModelTask
from .._typing import Array

_AFTER_A_SOLVER = 1e-5
"""Two fits of the same sums differ by no more than this, even where a solver stops early."""


def runner_for_weights(task: ModelTask, runner: Runner, scheme: ReplicateWeights) -> Runner:
    """Return a runner whose fits subtract the rows of negative weight, or refuse the model."""
    negative = np.flatnonzero((scheme.factors < 0).any(axis=1))
    if not len(negative) or _refits_subtract(task):
        return runner
    if runner.plan is None and runner.options.engine == "auto":
        with suppress(ValueError):  # there is no kernel, even a slow one
            runner = Runner(task, replace(runner.options, engine="kernel"), runner.account)
    if runner.plan and runner.plan.guess:
        # An audit needs refits, so it is made on weights that those can take.
        positive = copy(scheme)
        positive.factors = np.abs(scheme.factors)
        runner.run(positive)
    plan, blocks = runner.plan, map(scheme.block, negative[:, None])
    if plan is None or any(plan.kernel(block)[1].any() for block in blocks):
        raise ValueError(
            f"replicate_weights has negative values, which a fit of {type(task.template).__name__} "
            "refuses or misuses here. Use a model that has a kernel, such as Ridge, "
            "under engine='auto', or pass a function that can take them to jackknife()."
        )
    return runner


def _refits_subtract(task: ModelTask) -> bool:
    """Whether two copies of each row with weights of 2 and -1 give the fit of two halves."""
    rows = np.repeat(np.arange(len(task.sample)), 2)

    def statistics(pair: tuple[float, float]) -> list[Array]:
        refit = Refit(task.refitter, Resample(rows, np.ones_like(rows), np.ones(len(task.sample))))
        refit.given = task.refitter.weighting.apply(refit.given, np.resize(pair, len(rows)))
        refit.fit()
        fit = FittedModel(refit.model, refit.data)
        return [as_labelled("", s.read(fit))[0] for s in task.reference.statistics]

    # A tree adds up weights, but it can put a negative one in a leaf of its own.
    if task.facts.smooth is False or any(hasattr(p, "max_depth") for p in walk(task.template)):
        return False
    halves = attempt(partial(statistics, (0.5, 0.5)))
    return compare(partial(statistics, (2.0, -1.0)), halves, _AFTER_A_SOLVER) is Verdict.SAME
