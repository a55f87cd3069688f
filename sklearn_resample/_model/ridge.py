"""Ridge's closed-form leave-one-out, in which all the copies of a row leave together."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import sklearn
from sklearn.metrics import get_scorer

from .._sample import count_rows, indexable, take
from .._typing import Array, Data, Model
from .hooks import changed
from .leak_free import LeakFreeSplit
from .template import routing_enabled

_FOLDS = 10
"""These stand in for leave-one-out. Each trains on nine tenths, and so chooses a like penalty."""


def fit_ridge(
    ridge: Model, split: LeakFreeSplit, X: Data, y: Data, sample_weight: Data = None, **params: Any
) -> Model:
    """Fit a ``RidgeCV`` or a ``RidgeClassifierCV`` whose ``cv`` is None."""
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
