"""The effects, predictions and components that the training data cannot determine.

A linear function of unpenalised coefficients is determined only if it is orthogonal to the null
space of the design. No function of a component beyond the rank of the design is determined.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from .._model import tree
from .._sample import copy_rows, take, to_floats
from .._statistics.effects import Effects
from .._statistics.fitted_model import FittedModel
from .._statistics.inputs import Inputs, Slope
from .._statistics.statistic import Statistic
from .._statistics.step_input import StepInput
from .._storage.state import stored
from .._typing import Array, Data, Model, Path
from .thresholds import OFF_THE_DESIGN


@stored("null space")
@dataclass(frozen=True)
class NullSpace:
    """Coefficients that predict 0 for every training row, so that any fit could add them."""

    path: Path
    slopes: Array
    """Shape (columns of the step, 2). What is orthogonal to two random directions is so to all."""
    offsets: Array

    @classmethod
    def of(cls, design: StepInput, basis: Array, intercept: bool) -> NullSpace | None:
        """Return the space of a basis for ``design.standard``, or None if that is empty."""
        if not basis.size:
            return None
        directions = basis @ np.random.default_rng(0).normal(size=(basis.shape[1], 2))
        return cls(design.path, *design.in_own_units(directions, intercept))

    def open_rows(self, model: Model, X: Data) -> Array:
        """Return a mask of the rows of X whose prediction is not determined."""
        return np.abs(self._predict(model, X)).max(axis=1) > OFF_THE_DESIGN

    def open_effects(self, design: StepInput, rows: Array, effects: Effects) -> Array:
        """Return a mask of the changes whose effect is not determined in one of these rows."""
        inputs, predict = Inputs(take(design.X, rows)), partial(self._predict, design.model)
        # Rounding would hide what a tiny step does.
        changes = [c.widened() if isinstance(c, Slope) else c for c in effects.changes]
        sizes = (c.step if isinstance(c, Slope) else 1 for c in changes)
        moves = zip(inputs.differences(predict, changes), sizes)
        return np.array([(np.abs(move) * size > OFF_THE_DESIGN).any() for move, size in moves])

    def _predict(self, model: Model, X: Data) -> Array:
        Z = tree.input_of(model, self.path, copy_rows(X))
        return (Z if sparse.issparse(Z) else to_floats(Z)) @ self.slopes + self.offsets


def beyond_rank(fit: FittedModel, statistic: Statistic | None, shape: tuple[int, ...]) -> Array:
    """Return a mask of the elements that rest on a component beyond the rank of a step's input.

    None stands for the predictions, which rest on every step.
    """
    found, own = np.zeros(shape, dtype=bool), statistic and statistic.path
    for path in fit.chain:
        step = fit.step(path)
        if (rank := step.family.diagnostics.short_rank(step)) is not None:
            one_by_one = statistic and statistic.attribute in step.family.diagnostics.by_component
            np.atleast_1d(found)[..., rank if one_by_one and path == own else 0 :] = True
        if path == own:
            break
    return found
