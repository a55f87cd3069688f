"""Finding the places where a model splits its own data, and keeping copies together there."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import sklearn
from sklearn.base import is_classifier
from sklearn.ensemble import StackingRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import RidgeClassifierCV, RidgeCV
from sklearn.metrics import get_scorer
from sklearn.model_selection import StratifiedShuffleSplit, check_cv
from sklearn.multioutput import ClassifierChain, RegressorChain
from sklearn.preprocessing import TargetEncoder

from .._sample import Sample, indexable, take
from .._schemes.units import Units
from .._typing import Array, Data, Model
from .splitter import LeakFreeSplit, named_splits
from .tracker import RowTracker
from .tree import is_estimator, walk

# Before 1.9, TargetEncoder takes only a number of folds.
ENCODER_TAKES_SPLITTER = tuple(map(int, sklearn.__version__.split(".")[:2])) >= (1, 9)
_RIDGE_FOLDS = 10


def cross_validators(model: Model) -> list[Model]:
    return [part for part in walk(model) if _has_cv(part)]


@contextmanager
def kept_together(
    model: Model, rows: Array, y: Data, sample: Sample, units: Units, seed: int
) -> Iterator[None]:
    """Give an unfitted model leak-free splitters while it is fitted, and then its own back."""
    leaks = units.groups is not None or (np.diff(rows) <= 0).any()
    owners = cross_validators(model)
    # Even where nothing can leak, named rows must be followed and a shuffle must be seeded.
    moved = not np.array_equal(units.origin[rows], np.arange(units.n_given))
    if not leaks and not any(
        isinstance(p, TargetEncoder) or (moved and named_splits(p.cv, sample, units))
        for p in owners
    ):
        yield
        return
    for part in walk(model):
        if isinstance(part, StackingRegressor) and part.final_estimator is None:
            part.final_estimator = RidgeCV()  # its default, which would be out of reach
    owners = cross_validators(model)
    tracker = RowTracker(rows, y, nested=len(owners) > 1)

    def guarded(given: Any, owner: Model) -> LeakFreeSplit:
        cv = named_splits(given, sample, units) or given
        if isinstance(cv, float):  # the share that a single split holds out
            cv = StratifiedShuffleSplit(1, test_size=cv, random_state=owner.random_state)
        shuffle = _shuffle_seed(owner, seed)
        return LeakFreeSplit(given, cv, tracker, units, _stratifies(owner), shuffle)

    for owner in owners:
        if type(owner) in _STAND_INS and owner.cv is None:
            owner.__class__ = _STAND_INS[type(owner)]
        owner.cv = guarded(owner.cv, owner)
    yield
    for part in walk(model):
        for name, value in getattr(part, "__dict__", {}).items():
            if isinstance(value, LeakFreeSplit):
                vars(part)[name] = value.given if name == "cv" else check_cv(value.cv)
        if isinstance(part, _LeaveUnitOut):
            part.__class__ = type(part).__bases__[1]


def _has_cv(part: Any) -> bool:
    if not is_estimator(part) or isinstance(part, FrozenEstimator) or "cv" not in vars(part):
        return False
    if isinstance(part, TargetEncoder):
        return ENCODER_TAKES_SPLITTER
    if isinstance(part, ClassifierChain | RegressorChain) and part.cv is None:
        return False
    return not isinstance(part.cv, str)  # "prefit"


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

    def fit(self, X: Data, y: Data, sample_weight: Data = None, **params: Any) -> Any:
        splitter, scoring = self.cv, self.scoring
        fit = super().fit  # type: ignore[misc]
        try:
            if splitter.units.groups is not None or getattr(self, "class_weight", None):
                # There is no closed form for these, so folds stand in for it.
                for option in ("alpha_per_target", "store_cv_results"):
                    if getattr(self, option, False):
                        raise ValueError(
                            f"{option}=True needs leave-one-out, which would let the rows of a "
                            "group, or weighted copies, leak into each other. Turn it off."
                        )
                self.cv = replace(splitter, cv=_RIDGE_FOLDS)
                if scoring is None and not splitter.classifier:
                    self.scoring = "neg_mean_squared_error"
                return fit(X, y, sample_weight=sample_weight, **params)
            self.cv = None
            rows, _ = splitter.distinct(X, y)
            _, first, inverse = np.unique(rows, return_index=True, return_inverse=True)
            weights = np.bincount(inverse, sample_weight).astype(float)
            if scoring is not None:
                self.scoring = partial(_score_copies, get_scorer(scoring), inverse, sample_weight)
            X, y = take(indexable("X", X), first), take(indexable("y", y), first)
            with sklearn.config_context(enable_metadata_routing=False):
                fit(X, y, sample_weight=weights)
            if scoring is None:  # it has divided by the number of distinct rows
                self.best_score_: Any = self.best_score_ * len(first) / len(rows)
            return self
        finally:
            self.cv, self.scoring = splitter, scoring


def _score_copies(
    scorer: Any, rows: Array, weights: Data, model: Model, X: Data, y: Data, **_: Any
) -> float:
    """Score the held-out predictions with the copies written out, and the user's weights alone."""
    params = {} if weights is None else {"sample_weight": weights}
    return scorer(model, X[rows], y[rows], **params)


class _RidgeCV(_LeaveUnitOut, RidgeCV):
    pass


class _RidgeClassifierCV(_LeaveUnitOut, RidgeClassifierCV):
    pass


_STAND_INS = {RidgeCV: _RidgeCV, RidgeClassifierCV: _RidgeClassifierCV}
