"""Finding the places where a model splits its own data, and keeping copies together there."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral
from typing import Any

import numpy as np
import sklearn
from sklearn.base import is_classifier
from sklearn.ensemble import StackingRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import RidgeClassifierCV, RidgeCV
from sklearn.multioutput import ClassifierChain, RegressorChain
from sklearn.preprocessing import TargetEncoder

from .._sample import indexable, take
from .._typing import Array, Model
from .splitter import Ledger, UnitSplit, names_rows
from .tree import is_estimator, walk

# Before 1.9, TargetEncoder takes only a number of folds.
_ENCODER_TAKES_SPLITTER = tuple(map(int, sklearn.__version__.split(".")[:2])) >= (1, 9)
_RIDGE_FOLDS = 10


def cross_validators(model: Model) -> list[Model]:
    return [part for part in walk(model) if _has_cv(part)]


def needs_ledger_always(model: Model) -> bool:
    """Even without copies, named rows must be followed and a shuffle must be seeded."""
    return any(names_rows(p.cv) or isinstance(p, TargetEncoder) for p in cross_validators(model))


def uncontrolled_splits(model: Model, n_rows: int) -> list[str]:
    """Describe the splits that the model makes in a way that cannot be reached from outside."""
    found = []
    for part in walk(model):
        state, name = getattr(part, "__dict__", {}), type(part).__name__
        stopping = state.get("early_stopping", state.get("n_iter_no_change") is not None)
        stops = n_rows > 10_000 if isinstance(stopping, str) else stopping
        if stops and state.get("validation_fraction") is not None:
            found.append(f"{name}'s early stopping (turn it off, and fix the number of iterations)")
        if state.get("probability") is True:
            found.append(f"{name}(probability=True) (use CalibratedClassifierCV instead)")
        if isinstance(part, TargetEncoder) and not _ENCODER_TAKES_SPLITTER:
            found.append("TargetEncoder (upgrade to scikit-learn 1.9)")
    return list(dict.fromkeys(found))


@contextmanager
def kept_together(
    model: Model, rows: Array, groups: Array | None, y: Any, seed: int
) -> Iterator[None]:
    """Give an unfitted model leak-free splitters while it is fitted, and then its own back."""
    for part in walk(model):
        if isinstance(part, StackingRegressor) and part.final_estimator is None:
            part.final_estimator = RidgeCV()  # its default, which would be out of reach
    owners = cross_validators(model)
    ledger = Ledger(rows, groups, y, nested=len(owners) > 1)
    for owner in owners:
        if type(owner) in _STAND_INS and owner.cv is None:
            owner.__class__ = _STAND_INS[type(owner)]
        owner.cv = UnitSplit(
            owner.cv, ledger, classifier=_stratifies(owner), seed=_shuffle_seed(owner, seed)
        )
    yield
    for part in walk(model):
        if isinstance(getattr(part, "__dict__", {}).get("cv"), UnitSplit):
            part.cv = part.cv.cv
        if isinstance(part, _LeaveUnitOut):
            part.__class__ = type(part).__bases__[1]


def _has_cv(part: Any) -> bool:
    if not is_estimator(part) or isinstance(part, FrozenEstimator) or "cv" not in vars(part):
        return False
    if isinstance(part, TargetEncoder):
        return _ENCODER_TAKES_SPLITTER
    if isinstance(part, ClassifierChain | RegressorChain) and part.cv is None:
        return False
    # A string is "prefit", and a float is the share held out by a single split.
    return not isinstance(part.cv, str | float)


def _stratifies(owner: Model) -> bool:
    if isinstance(owner, TargetEncoder):
        return owner.target_type != "continuous"
    inner = getattr(owner, "estimator", None)
    tagged = [part for part in (owner, inner) if hasattr(part, "__sklearn_tags__")]
    return any(map(is_classifier, tagged))


def _shuffle_seed(owner: Model, seed: int) -> int | None:
    """TargetEncoder alone shuffles its folds by default."""
    if not isinstance(owner, TargetEncoder) or getattr(owner, "shuffle", True) is False:
        return None
    own = getattr(owner, "random_state", None)
    return int(own) if isinstance(own, Integral) else seed


class _LeaveUnitOut:
    """Ridge's closed-form leave-one-out, in which all the copies of a row leave together."""

    cv: Any
    scoring: Any

    def fit(self, X: Any, y: Any, sample_weight: Any = None, **params: Any) -> Any:
        splitter, scoring = self.cv, self.scoring
        fit = super().fit  # type: ignore[misc]
        try:
            if splitter.ledger.groups is not None or getattr(self, "class_weight", None):
                # There is no closed form for these, so folds stand in for it.
                for option in ("alpha_per_target", "store_cv_results"):
                    if getattr(self, option, False):
                        raise ValueError(
                            f"{option}=True needs leave-one-out, which would let the rows of a "
                            "group, or weighted copies, leak into each other. Turn it off."
                        )
                self.cv = UnitSplit(
                    _RIDGE_FOLDS, splitter.ledger, classifier=splitter.classifier, seed=None
                )
                if scoring is None and not splitter.classifier:
                    self.scoring = "neg_mean_squared_error"
                return fit(X, y, sample_weight=sample_weight, **params)
            self.cv = None
            units = splitter.ledger.units(X, y)
            _, first, inverse = np.unique(units, return_index=True, return_inverse=True)
            weights = np.bincount(inverse, sample_weight).astype(float)
            X, y = take(indexable("X", X), first), take(indexable("y", y), first)
            return fit(X, y, sample_weight=weights, **params)
        finally:
            self.cv, self.scoring = splitter, scoring


class _RidgeCV(_LeaveUnitOut, RidgeCV):
    pass


class _RidgeClassifierCV(_LeaveUnitOut, RidgeClassifierCV):
    pass


_STAND_INS = {RidgeCV: _RidgeCV, RidgeClassifierCV: _RidgeClassifierCV}
