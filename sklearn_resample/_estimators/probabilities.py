"""Intervals for a classifier's probabilities."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit, softmax

from .._typing import Array, Data, Model
from .prediction import KeptReplicates, LinearReplicates, Predictors, limits_of, pieces

_CERTAIN = 1e-15


@dataclass(frozen=True)
class KeptProbabilities(KeptReplicates):
    classes: Array | None

    def output(self, model: Model, X: Data) -> Data:
        """A class that the resample lacked has a probability of 0."""
        own = model.predict_proba(X)
        if self.classes is None or own.shape[1] == self.n_targets:
            return own
        probabilities = np.zeros((len(own), self.n_targets))
        probabilities[:, np.isin(self.classes, model.classes_)] = own
        return probabilities


def probability_limits(fits: Predictors, blank: Any, X: Data, centre: Array, level: float) -> Array:
    """They are found for the log-odds, except where a fit gives 0 or 1, as a tree can."""
    limits = np.empty((*centre.shape, 2))
    for rows, part in pieces(X, len(fits) * centre.shape[1]):
        found, full = fits.predict(part), centre[rows]
        smooth = np.ones(full.shape, dtype=bool)
        if isinstance(fits, LinearReplicates):
            found = softmax(found if found.shape[2] > 1 else found * [0, 1], axis=2)
        else:
            smooth = ~(((found == 0) | (full == 0)).any(axis=0).any(axis=1, keepdims=True)) & smooth
        found, full = (np.where(smooth, _log_odds(p), p) for p in (found, full))
        ends = limits_of(blank, full, found, level)
        limits[rows] = np.where(smooth[..., None], expit(ends), ends.clip(0, 1))
    return limits


def _log_odds(probabilities: Array) -> Array:
    return logit(probabilities.clip(_CERTAIN, 1 - _CERTAIN))
