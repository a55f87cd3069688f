"""The kernel of a whole model: one for each of its steps, checked against the real fit."""

from __future__ import annotations

import numpy as np
from sklearn.base import clone

from .._alignment.reference import Reference
from .._model import tree
from .._model.refit import Refitter
from .._typing import Model
from .base import NoKernel
from .evaluation import Evaluation
from .stages import Dissection, learned_in
from .trial import Trial

ILL_CONDITIONED = (
    "the data have missing values, or are too ill-conditioned for it (collinear or constant "
    "columns, separated classes, or extreme units or outliers)"
)
_TIGHT, _MANY_ITERATIONS = 1e-10, 10_000


class KernelChain(Evaluation):
    """Raises ``NoKernel`` where there is none to trust or, unless ``forced``, none worth using.

    It adds to the reference's estimates what it has found out about their rounding or optimum.
    """

    def __init__(
        self, model: Model, refitter: Refitter, reference: Reference, keep: bool, forced: bool
    ) -> None:
        parts = Dissection(model, refitter)
        steps = [(s.kernel, tree.locate(model, s.path)) for s in learned_in(parts.stages)]
        for number, (kernel, step) in enumerate(() if forced else steps):
            first, implemented = not number, kernel.objection(step) is None
            if implemented and kernel.too_slow(step, len(refitter.sample), first):
                raise NoKernel("refitting is faster with so many columns")
        super().__init__(parts, reference, keep)
        trial = Trial(self, parts.idle)
        try:
            with np.errstate(all="ignore"):
                self.usable = trial.passes()
        except np.linalg.LinAlgError:
            self.usable = False
        if self.usable:
            reference.estimates.update(trial.estimates)
            if trial.converges:  # the resamples that are handed back must be optima too
                refitter.template = _tightened(refitter.template, type(steps[-1][1]))
        elif not forced:
            raise NoKernel(ILL_CONDITIONED)


def _tightened(template: Model, kind: type) -> Model:
    model = clone(template)
    for part in tree.walk(model):
        if type(part) is kind and "tol" in (state := vars(part)):
            state["tol"] = min(state["tol"], _TIGHT)
            if state.get("max_iter"):
                state["max_iter"] = max(state["max_iter"], _MANY_ITERATIONS)
    return model
