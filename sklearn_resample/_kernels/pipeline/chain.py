"""The plan for a whole model: a kernel for each of its steps, checked against the real fit."""

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from ..._estimate import Estimate
from ..._exceptions import describe_error
from ..._messages import catching
from ..._model import tree
from ..._model.refitter import Refitter
from ..._probes.audit import EXACT, ROUGH
from ..._probes.blame import excuse
from ..._refit.reference import Reference
from ..._task import ILL_CONDITIONED, NoKernel, Plan, Task
from ..._typing import Model
from ..models.registry import KERNELS
from .evaluation import Evaluation
from .stages import StagedModel, learned_in
from .trial import Trial

_SLOWER = "refitting is faster with so many columns"
_TIGHT, _MANY_ITERATIONS = 1e-10, 10_000


def plan_kernels(
    task: Task, model: Model, refitter: Refitter, reference: Reference, keep: bool, forced: bool
) -> tuple[Plan, dict[str, Estimate]]:
    """Return the plan, and the estimates with what it knows of their rounding or their optimum.

    Raise ``NoKernel`` where there is none to trust or, unless ``forced``, none worth using.
    """
    _check_last_step(model, len(refitter.sample), forced)
    try:
        # The full fit has already given any warning that its steps have for these data.
        with catching(), np.errstate(all="ignore"):
            parts = StagedModel(model, refitter)
            if not forced:
                _check_speed(parts)
            kernel = Evaluation(parts, reference, keep)
            trial = Trial(kernel, parts.idle)
            kernel.usable = trial.passes()
    except NoKernel:
        raise
    except Exception as error:  # a step or a container that the kernels cannot follow
        excuse(error)
        raise NoKernel(f"trying it failed with {describe_error(error).rstrip('.')}") from error
    if not kernel.usable:
        if not forced:
            raise NoKernel(ILL_CONDITIONED)
        return Plan(kernel, task), reference.estimates
    if trial.converges:  # the resamples that are handed back must be optima too
        last = type(tree.locate(model, parts.final.path))
        task = task.with_template(_tightened(refitter.template, last))
    guesses = [step.guess for step in parts.guessed]
    if kernel.search is not None and kernel.search.splitting is not None:
        guesses.append("the search splits, scores and chooses in the usual way")
    if trial.converges:  # no real fit can then show that the kernel's model has all that is read
        guesses += [f"{name!r} reads nothing of the solver's own work" for name in kernel.callables]
    precision = ROUGH if trial.converges or trial.single else EXACT
    guess = " and that ".join(guesses) or None
    plan = Plan(kernel, task, guess, parts.guessed, precision, kernel.smooth, trial.optimum)
    return plan, trial.estimates


def _check_last_step(model: Model, n_rows: int, forced: bool) -> None:
    """This comes first, since it takes no time and rules out most models."""
    while type(model := tree.unwrap(model)) is Pipeline and tree.children(model):
        model = list(tree.children(model).values())[-1]
    if (kernel := KERNELS.get(type(model))) is None:
        raise NoKernel(f"{type(model).__name__} has no kernel")
    kernel.check(model)
    if not forced and kernel.too_slow(model, n_rows, True):
        raise NoKernel(_SLOWER)


def _check_speed(parts: StagedModel) -> None:
    for stage in learned_in(parts.stages):
        model = tree.locate(parts.model, stage.path)
        stage.kernel.check(model)
        if stage.kernel.too_slow(model, len(parts.refitter.sample), stage == parts.stages[0]):
            raise NoKernel(_SLOWER)


def _tightened(template: Model, kind: type) -> Model:
    """A copy in which the models of this class run until they have converged."""
    model = clone(template)
    for part in tree.walk(model):
        if type(part) is kind and "tol" in (state := vars(part)):
            state["tol"] = min(state["tol"], _TIGHT)
            if state.get("max_iter"):
                state["max_iter"] = max(state["max_iter"], _MANY_ITERATIONS)
    return model
