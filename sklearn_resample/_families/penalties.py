"""The penalty of a linear model, which each release of scikit-learn spells in its own way."""

from numbers import Real
from typing import NamedTuple

import numpy as np
from sklearn.linear_model import (
    ARDRegression,
    BayesianRidge,
    HuberRegressor,
    LinearRegression,
    LogisticRegression,
    LogisticRegressionCV,
    TheilSenRegressor,
)

from .._model.tree import from_sklearn
from .._typing import Model


class Penalty(NamedTuple):
    strength: float
    """Beside the sum of the losses. It is 1 / C."""
    has_l1: bool


def logistic_penalty(model: Model) -> Penalty:
    """Return the penalty of a logistic regression, or the one that a fitted CV version chose.

    scikit-learn 1.8 replaced ``penalty`` by ``l1_ratio``, and 1.10 replaced ``C`` by ``alpha``.
    """
    if isinstance(model, LogisticRegressionCV):
        strength = model.alpha_ if hasattr(model, "alpha_") else 1 / np.min(model.C_)
        l1_ratio = np.ravel(model.l1_ratio_)[0]
    else:
        C = getattr(model, "C", "deprecated")
        strength = model.alpha if isinstance(C, str) else 1 / C
        l1_ratio = model.l1_ratio
    kind = getattr(model, "penalty", "deprecated")
    strength = 0.0 if kind is None else float(strength)
    has_l1 = kind == "l1" or (kind != "l2" and bool(l1_ratio))
    return Penalty(strength, has_l1 and strength > 0)


def is_penalised(model: Model) -> bool | None:
    """Whether the model has a penalty that matters, unlike C=1e9; None if that cannot be told."""
    if isinstance(model, LogisticRegression):
        return logistic_penalty(model).strength > 1e-4
    if isinstance(model, LinearRegression | TheilSenRegressor):
        return False
    if not from_sklearn(model):
        strength = getattr(model, "alpha", None)
        return True if isinstance(strength, Real) and float(strength) > 1e-6 else None
    if getattr(model, "penalty", "l2") is None:
        return False
    learned = isinstance(model, BayesianRidge | ARDRegression)
    strength = 1 if learned else getattr(model, "alpha_", getattr(model, "alpha", 1))
    # Huber's default penalty is there only to steady the solver.
    return bool(np.max(strength) > (1e-4 if isinstance(model, HuberRegressor) else 1e-6))
