"""Finding the places where a model splits its own data, and keeping copies together there."""

from __future__ import annotations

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
from sklearn.model_selection import StratifiedShuffleSplit, TunedThresholdClassifierCV
from sklearn.multioutput import ClassifierChain, RegressorChain
from sklearn.preprocessing import TargetEncoder

from .._sample import Sample, count_rows, indexable, take
from .._schemes.units import Units
from .._typing import Array, Data, Model
from .hooks import changed, intercept
from .leak_free import LeakFreeSplit, holds_rows, named_splits, shared_by_copies
from .template import routing_enabled
from .tracker import RowTracker
from .tree import grids_of, is_estimator, is_sampler, is_search, walk

# Before 1.9, TargetEncoder takes only a number of folds.
ENCODER_TAKES_SPLITTER = tuple(map(int, sklearn.__version__.split(".")[:2])) >= (1, 9)

_FOLDS = 10
"""These stand in for ridge's leave-one-out. Nine tenths of the rows choose a like penalty."""


class ChoosesByResampling:
    """A step that learns from the error bars of its ``estimator``, which is a wrapper."""

    estimator: Model


def inner_wrappers(model: Model) -> list[Model]:
    """Return the wrappers inside selectors, which would take copies of a row for new evidence."""
    return [part.estimator for part in walk(model) if isinstance(part, ChoosesByResampling)]


def cross_validators(model: Model) -> list[Model]:
    """The parts that split their data by a ``cv``, or that a search may set to do so."""
    owners = list(filter(_has_cv, walk(model)))
    grids = [grid for part in owners if is_search(part) for grid in grids_of(part)]
    tuned = any(name.split("__")[-1] == "cv" for grid in grids for name in grid)
    return [part for part in owners if tuned or _may_split(part)]


def has_unknown_default(owner: Model) -> bool:
    """Whether its ``cv`` is None, and scikit-learn's conventions need not say what that means."""
    inherited = [base for base in type(owner).__mro__ if base.__module__.startswith("sklearn.")]
    return (
        owner.cv is None and not is_search(owner) and not any(hasattr(b, "fit") for b in inherited)
    )


class SplitGuard:
    """Gives each part that splits its data a leak-free splitter, for as long as it is fitted.

    It waits until then because a search may yet set the part's ``cv``.
    """

    def __init__(
        self, rows: Array, y: Data, sample: Sample, units: Units, seed: int, serial: bool
    ) -> None:
        self.units, self.seed, self.serial = units, seed, serial
        self.sample: Sample | None = sample
        self.leaks = units.groups is not None or bool((np.diff(rows) <= 0).any())
        self.moved = not np.array_equal(units.origin[rows], np.arange(units.n_given))
        self.tracker = RowTracker(rows, y)

    def __deepcopy__(self, memo: Any) -> SplitGuard:
        return self

    def protect(self, model: Model, spared: set[type]) -> bool:
        """Hook the parts of an unfitted model that split their data, and say if there was need.

        For the classes in ``spared``, ``cv=None`` means that there are no splits.
        """
        owners = [p for p in cross_validators(model) if p.cv is not None or type(p) not in spared]
        # Even where nothing can leak, named rows must be followed and a shuffle must be seeded.
        if not (self.leaks or self.moved or any(isinstance(p, TargetEncoder) for p in owners)):
            return False
        wrappers = inner_wrappers(model) if self.leaks else []
        self.tracker.nested = len(owners + wrappers) > 1 or any(map(_has_default_top, owners))
        if not any(holds_rows(p, self.units) for p in walk(model) if not is_estimator(p)):
            self.sample = None  # a search with n_jobs would send it to each worker
        for owner in owners:
            intercept(owner, self._fit)
        for wrapper in wrappers:
            intercept(wrapper, self._fit_wrapper)
        return True

    def _fit_wrapper(
        self, wrapper: Model, method: str, /, X: Data, y: Data = None, **params: Any
    ) -> Any:
        """Fit a wrapper inside a selector, with groups that keep the copies of a row together."""
        rows, groups = self.tracker.distinct(X, y, self.units, self.serial)
        _, first, row_of = np.unique(rows, return_index=True, return_inverse=True)
        if params.get("groups") is not None:
            groups = shared_by_copies(params["groups"], first, row_of)
        if groups is None and len(first) == len(rows):
            return getattr(wrapper, method)(X, y, **params)
        params["groups"] = rows if groups is None else groups
        try:
            return getattr(wrapper, method)(X, y, **params)
        except ValueError as error:
            if "group" not in str(error).lower():
                raise
            raise ValueError(
                "The wrapper inside the selector is given groups, so that it keeps the copies of a "
                f"row, and the rows of a group, together. Choose options that allow this. {error}"
            ) from error

    def _fit(self, owner: Model, method: str, /, *data: Data, **params: Any) -> Any:
        """Fit a part that has a ``cv``, with a leak-free splitter in its place for the while."""
        fit, given = getattr(owner, method), owner.cv
        if self.leaks and _has_default_top(owner):
            with changed(owner, final_estimator=intercept(RidgeCV(), self._fit)):
                return self._fit(owner, method, *data, **params)
        if isinstance(given, LeakFreeSplit) or not _names_splits(owner):
            return fit(*data, **params)
        cv = named_splits(given, self.sample, self.units) or given
        if not (self.leaks or cv is not given or isinstance(owner, TargetEncoder)):
            return fit(*data, **params)
        if isinstance(cv, float):  # the share that a single split holds out
            cv = StratifiedShuffleSplit(1, test_size=cv, random_state=owner.random_state)
        shuffle = _shuffle_seed(owner, self.seed)
        split = LeakFreeSplit(
            given, cv, self.tracker, self.units, _stratifies(owner), shuffle, self.serial
        )
        if given is None and isinstance(owner, RidgeCV | RidgeClassifierCV):
            return fit_ridge(owner, split, *data, **params)
        with changed(owner, cv=split):
            return fit(*data, **params)


def _has_cv(part: Any) -> bool:
    if not is_estimator(part) or isinstance(part, FrozenEstimator) or "cv" not in vars(part):
        return False
    return ENCODER_TAKES_SPLITTER if isinstance(part, TargetEncoder) else not is_sampler(part)


def _may_split(owner: Model) -> bool:
    return _names_splits(owner) or _has_default_top(owner)


def _names_splits(owner: Model) -> bool:
    """Whether the model's ``cv`` stands for splits, and is not a switch or a word like 'prefit'."""
    if isinstance(owner.cv, float):
        return isinstance(owner, TunedThresholdClassifierCV)
    if isinstance(owner.cv, Integral | np.bool_):
        return int(owner.cv) > 1
    if owner.cv is None:
        return not isinstance(owner, ClassifierChain | RegressorChain)
    return not isinstance(owner.cv, str)


def _has_default_top(owner: Model) -> bool:
    """Whether the model is a stack that will make its own ``RidgeCV``, out of reach of hooks."""
    return isinstance(owner, StackingRegressor) and owner.final_estimator is None


def _stratifies(owner: Model) -> bool:
    """Whether the model turns a number of folds into folds that are stratified by class."""
    if isinstance(owner, TargetEncoder):
        return owner.target_type != "continuous"
    inner = getattr(owner, "estimator", None)
    tagged = [part for part in (owner, inner) if hasattr(part, "__sklearn_tags__")]
    return any(map(is_classifier, tagged))


def _shuffle_seed(owner: Model, seed: int) -> int | None:
    """Return the seed that shuffles the folds, or None. Only TargetEncoder shuffles them."""
    if not isinstance(owner, TargetEncoder) or getattr(owner, "shuffle", True) is False:
        return None
    own = getattr(owner, "random_state", None)
    return int(own) if isinstance(own, Integral) else seed


def fit_ridge(
    ridge: Model, split: LeakFreeSplit, X: Data, y: Data, sample_weight: Data = None, **params: Any
) -> Model:
    """Fit a ``RidgeCV`` or a ``RidgeClassifierCV`` whose ``cv`` is None.

    In its closed-form leave-one-out, all the copies of a row then leave together.
    """
    if split.units.groups is not None or getattr(ridge, "class_weight", None):
        return _fit_by_folds(ridge, split, X, y, sample_weight, params)
    rows, _ = split.distinct(X, y)
    _, first, inverse = np.unique(rows, return_index=True, return_inverse=True)
    if sample_weight is not None:
        sample_weight = np.broadcast_to(np.asarray(sample_weight, dtype=float), count_rows(X))
    scoring = ridge.scoring
    if scoring is not None:
        scoring = partial(_score_copies, get_scorer(scoring), inverse, sample_weight)
    X, y = take(indexable("X", X), first), take(indexable("y", y), first)
    with changed(ridge, scoring=scoring), sklearn.config_context(enable_metadata_routing=False):
        ridge.fit(X, y, sample_weight=np.bincount(inverse, sample_weight).astype(float))
    if scoring is None:  # it has divided by the number of distinct rows
        ridge.best_score_ = ridge.best_score_ * len(first) / len(rows)
    return ridge


def _fit_by_folds(
    ridge: Model, split: LeakFreeSplit, X: Data, y: Data, weights: Data, params: dict[str, Any]
) -> Model:
    """There is no closed form for groups or for class weights, so folds stand in for it."""
    for option in ("alpha_per_target", "store_cv_results"):
        if getattr(ridge, option, False):
            raise ValueError(
                f"{option}=True needs leave-one-out, which would let the rows of a group, or "
                "weighted copies, leak into each other. Turn it off."
            )
    scoring = ridge.scoring or (None if split.classifier else "neg_mean_squared_error")
    # Under routing, a scorer that the user did not choose has made no request for the weights.
    routed = routing_enabled() and ridge.scoring is not None
    with (
        changed(ridge, cv=replace(split, cv=_FOLDS), scoring=scoring),
        sklearn.config_context(enable_metadata_routing=routed),
    ):
        return ridge.fit(X, y, sample_weight=weights, **params)


def _score_copies(
    scorer: Any, rows: Array, weights: Data, model: Model, X: Data, y: Data, **_: Any
) -> float:
    """Score the held-out predictions with the copies written out, and the user's weights alone."""
    params = {} if weights is None else {"sample_weight": weights}
    return scorer(model, X[rows], y[rows], **params)
