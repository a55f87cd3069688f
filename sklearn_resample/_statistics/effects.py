"""Statistics of the whole model, which say how its output responds to each input column."""

from abc import ABC, abstractmethod
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import is_classifier

from .._families.linear import coef_matrix
from .._families.matchers import by_keys, is_block
from .._model import tree
from .._model.weights import weight_name
from .._sample import spread_places, to_floats
from .._typing import Array, Data, Model
from .axes import class_keys, label_axis
from .fitted_model import FittedModel
from .inputs import Inputs, Slope
from .linear_map import is_linear, pulled_back
from .step_input import StepInput
from .step_sizes import with_steps


class Effects(ABC):
    """A statistic with an entry for each change to an input column.

    The changes are chosen on the full sample, so every replicate measures the same thing.
    """

    name: ClassVar[str]
    by_algebra: bool
    """Whether the steps' own coefficients give the effects, as they do for a kernel's block."""

    def __init__(self, fit: FittedModel, X: Data) -> None:
        self.changes = Inputs(X).changes(fit)
        if not self.changes:
            raise ValueError(f"{self.name!r} needs a column of numbers or of categories in X.")
        self.only_slopes = len(self.changes) == np.shape(X)[1] and all(
            isinstance(change, Slope) for change in self.changes
        )
        self.classes: list[Any] | None = None
        self.leading: tuple[int, ...] = ()
        """The shape before the axis of the changes: empty, or the number of outputs."""

    @staticmethod
    @abstractmethod
    def applies(fit: FittedModel) -> bool: ...

    @abstractmethod
    def _measure(self, fit: FittedModel) -> Array:
        """Return the effects in one fitted model, shape (outputs, changes)."""

    @abstractmethod
    def _classes(self, fit: FittedModel) -> list[Any]:
        """Return the class, or the pair of classes, behind each output of a classifier."""

    def __call__(self, fit: FittedModel) -> Array:
        final = fit.step(fit.chain[-1]).model
        if is_block(final):
            values = pulled_back(fit) if self.by_algebra else None
            if values is None:
                raise TypeError(f"{self.name!r} has to be read from one model at a time.")
            return values.reshape(len(values), *self.leading, -1)
        values = self._measure(fit)
        if self.classes is not None:
            values = by_keys(self._classes(fit), self.classes).apply(values, 0, np.nan)
        return values.reshape(*self.leading, -1)

    def axes(self, fit: FittedModel, y: Data) -> tuple[pd.Index, ...]:
        kind = "target" if self.classes is None else "class"
        outputs = (label_axis(kind, n, fit.step(fit.chain[-1]), (), y) for n in self.leading)
        return (*outputs, pd.Index([change.label for change in self.changes], name="feature"))

    def reach(self, design: StepInput) -> Array:
        """Return which of the design's columns each change moves, shape (changes, columns)."""
        if design.model is None:
            return np.eye(design.width, dtype=bool)[[change.column for change in self.changes]]
        inputs, response = Inputs(design.X), partial(_last_input, design.model)
        moves = inputs.differences(response, self.changes, spread_places(len(design), 30))
        return np.array([(np.abs(move) > 1e-12).any(axis=0) for move in moves])


class InputCoefficients(Effects):
    """The last step's ``coef_``, carried back through the steps before it."""

    name = "input_coef"

    def __init__(self, fit: FittedModel, X: Data) -> None:
        super().__init__(fit, X)
        fit.step(fit.chain[-1]).check_takes_columns_as_given()
        final = fit.step(fit.chain[-1]).model
        self.by_algebra = self.only_slopes and pulled_back(fit) is not None
        self.leading = np.shape(final.coef_)[:-1]
        self.classes = self._classes(fit) if _has_classes(final) else None

    @staticmethod
    def applies(fit: FittedModel) -> bool:
        return hasattr(fit.step(fit.chain[-1]).model, "coef_")

    def _classes(self, fit: FittedModel) -> list[Any]:
        final = fit.step(fit.chain[-1])
        return class_keys(final, len(coef_matrix(final.model)))

    def _measure(self, fit: FittedModel) -> Array:
        if self.by_algebra and (values := pulled_back(fit)) is not None:
            return values
        coef, inputs = coef_matrix(fit.step(fit.chain[-1]).model), Inputs(fit.sample.X)
        response, found = partial(_last_input, fit.model), []
        moves = inputs.differences(response, self.changes, spread_places(len(inputs.table), 30))
        for change, move in zip(self.changes, moves):
            move = move[~np.isnan(move).any(axis=1)]
            if len(move) and np.abs(move - move[0]).max() > 1e-4 * np.abs(move).max():
                raise ValueError(
                    f"'input_coef' needs a model that is linear in its input, but the effect of "
                    f"{change.label!r} differs from row to row. Use 'marginal_effect', which is "
                    "its average."
                )
            found.append(coef @ move.mean(axis=0) if len(move) else np.full(len(coef), np.nan))
        return np.transpose(found)


class MarginalEffects(Effects):
    """The mean over the rows of each slope or contrast, of the prediction or the probability."""

    name = "marginal_effect"

    def __init__(self, fit: FittedModel, X: Data) -> None:
        super().__init__(fit, X)
        model, inputs = fit.model, Inputs(X)
        if _has_classes(model) and not hasattr(model, "predict_proba"):
            raise ValueError(
                "The 'marginal_effect' of a classifier is on its probabilities, and this one has "
                "no predict_proba. Wrap it in CalibratedClassifierCV, or ask for 'input_coef'."
            )
        searched = any(map(tree.is_search, tree.walk(model)))
        linear = self.only_slopes and not (searched or _has_classes(model)) and is_linear(fit, X)
        self.by_algebra = linear
        if not linear:
            self.changes = with_steps(self.changes, inputs, model, partial(_output, model))
        n_outputs = next(inputs.differences(partial(_output, model), self.changes, [0])).shape[1]
        self.classes = self._classes(fit) if _has_classes(model) else None
        if self.classes is not None and len(self.classes) == 2:
            self.classes, n_outputs = self.classes[1:], 1
        self.leading = (n_outputs,) if n_outputs > 1 else ()

    @staticmethod
    def applies(fit: FittedModel) -> bool:
        return hasattr(fit.model, "predict") and not hasattr(fit.model, "fit_predict")

    def _classes(self, fit: FittedModel) -> list[Any]:
        return np.asarray(fit.model.classes_).tolist()

    def _measure(self, fit: FittedModel) -> Array:
        if self.by_algebra and (values := pulled_back(fit)) is not None:
            return values
        sample, found = fit.sample, []
        given = sample.params.get(weight_name(fit.model, fit.chain[-1]) or "", 1.0)
        weights = np.broadcast_to(np.asarray(given, dtype=float), len(sample))
        for move in Inputs(sample.X).differences(partial(_output, fit.model), self.changes):
            known = weights * ~np.isnan(move).any(axis=1)
            found.append(known @ np.nan_to_num(move) / (known.sum() or np.nan))
        return np.transpose(found)


EFFECTS: dict[str, type[Effects]] = {e.name: e for e in (InputCoefficients, MarginalEffects)}


def _has_classes(model: Model) -> bool:
    classifier = hasattr(model, "__sklearn_tags__") and is_classifier(model)
    return classifier and np.ndim(model.classes_[0]) == 0


def _output(model: Model, X: Data) -> Array:
    if not (hasattr(model, "__sklearn_tags__") and is_classifier(model)):
        return to_floats(model.predict(X))
    if not _has_classes(model):
        raise ValueError(
            "'marginal_effect' is for a classifier with one target. Fit one model for each target."
        )
    return to_floats(model.predict_proba(X))


def _last_input(model: Model, X: Data) -> Array:
    Z = tree.input_of(model, tree.final_path(model), X)
    return to_floats(Z.toarray() if sparse.issparse(Z) else Z)
