"""The inner folds of each resample of a block, taken from the splitter that a refit would use."""

from __future__ import annotations

import copy
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from sklearn import model_selection as selection
from sklearn.base import BaseEstimator, ClassifierMixin, is_classifier

from ..._messages import catching
from ..._model.refitter import Refit, Refitter
from ..._schemes.resample import Resample
from ..._schemes.scheme import Counts
from ..._typing import Array, Data

# These deal out the units by their number and order alone.
_BLIND = selection.KFold, selection.RepeatedKFold, selection.ShuffleSplit, selection.LeaveOneOut


class Folds(NamedTuple):
    owners: Array
    """The resample of each fold, in ascending order."""
    train: Array
    """How often each row is on that side of each fold."""
    test: Array


class _Recorder(BaseEstimator):
    """Takes the place of a search in a refit, and only notes the splits that it is given."""

    def __init__(self, cv: Any) -> None:
        self.cv = cv

    def fit(self, X: Data, y: Data, groups: Data = None, **_: Any) -> _Recorder:
        self.splits_ = list(
            selection.check_cv(self.cv, y, classifier=is_classifier(self)).split(X, y, groups)
        )
        return self


class _ClassRecorder(ClassifierMixin, _Recorder):
    pass


class Splitting:
    """Finds the folds that a search would use in each resample, without fitting the search."""

    def __init__(self, refitter: Refitter, cv: Any, classifies: bool = False) -> None:
        """``cv`` is that of an unfitted search."""
        cv = selection.check_cv().n_splits if cv is None else cv
        self.refitter = copy.copy(refitter)
        self.refitter.template = (_ClassRecorder if classifies else _Recorder)(cv)
        self.refitter.row_parameters = []
        self.is_blind = (isinstance(cv, Integral) and not classifies) or type(cv) in _BLIND
        self._patterns: dict[tuple[int, bool], Array] = {}

    def of(self, block: Counts) -> Folds:
        """Return the folds of all the block's resamples, with sides of shape (n_folds, n_rows)."""
        found = [self._sides(counts, y) for counts, _, y in block]
        owners = np.repeat(np.arange(len(block)), [sides.shape[1] for sides in found])
        return Folds(owners, *np.concatenate(found, axis=1))

    def _sides(self, counts: Array, y: Array | None) -> Array:
        """Return how often each row is in training and in testing, shape (2, n_folds, n_rows).

        A splitter that sees only the number of units is asked once for each number.
        """
        if not self.is_blind:
            return self._split(counts, y)
        present = np.flatnonzero(counts)
        leaders: Array | slice = slice(None)
        ranks: Array | slice = slice(None)
        if (groups := self.refitter.units.groups) is not None:
            _, leaders, ranks = np.unique(groups[present], return_index=True, return_inverse=True)
        key = len(present[leaders]), bool(counts.max() > 1)
        if key not in self._patterns:
            self._patterns[key] = self._split(counts, y)[:, :, present[leaders]] > 0
        pattern = self._patterns[key]
        sides = np.zeros((*pattern.shape[:2], len(counts)), dtype=np.int64)
        sides[:, :, present] = pattern[:, :, ranks] * counts[present]
        return sides

    def _split(self, counts: Array, y: Array | None) -> Array:
        """Return what ``_sides`` does, by asking a fresh clone of the splitter."""
        refit = Refit(self.refitter, Resample(*self.refitter.units.rows(counts), y=y))
        with catching():
            refit.fit()
        splits = refit.model.splits_
        sides = [
            [np.bincount(refit.rows[s], minlength=len(counts)) for s in pair] for pair in splits
        ]
        return np.swapaxes(sides, 0, 1)
