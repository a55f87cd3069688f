"""A splitter that keeps the copies of a row, or the rows of a group, on one side of each split."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import model_selection as selection
from sklearn.utils.metadata_routing import get_routing_for_object

from .._exceptions import warn
from .._sample import count_rows, identical_rows
from .._typing import Array


class Ledger:
    """Which of the user's rows a splitter is looking at.

    A splitter is handed arrays without names. The outermost one sees the whole resample; a nested
    one sees a training set made by another, which is recognised by its length and its y.
    """

    def __init__(self, rows: Array, groups: Array | None, y: Any, *, nested: bool) -> None:
        self.groups, self.nested = groups, nested
        self.known: dict[int, dict[bytes, Array]] = {len(rows): {_fingerprint(y): rows}}

    def __deepcopy__(self, memo: Any) -> Ledger:
        return self  # clones of a model must all write in the same ledger

    def rows(self, X: Any, y: Any) -> Array | None:
        candidates = self.known.get(count_rows(X), {})
        rows = candidates.get(_fingerprint(y))
        if rows is None and len(candidates) == 1:
            # The target may have been recoded, but copies of a row must still agree on it.
            (rows,) = candidates.values()
            if y is not None and identical_rows([rows, np.asarray(y)]).max() >= len(set(rows)):
                return None
        return rows

    def units(self, X: Any, y: Any) -> Array:
        rows = self.rows(X, y)
        if rows is not None:
            return rows if self.groups is None else self.groups[rows]
        if self.groups is not None:
            warn(
                "The model subsamples its rows before an inner cross-validation, so the rows of "
                "a group could not be kept in one fold there. The tuning may be too optimistic."
            )
        return identical_rows([_rounded(X), None if y is None else np.asarray(y)])

    def record(self, rows: Array, train: Array, y: Any) -> Array:
        """Note a training set, reordered if that is needed to tell it from another."""
        known, rng = self.known.setdefault(len(train), {}), np.random.default_rng(0)
        y = None if y is None else np.asarray(y)
        for _ in range(100):
            key = _fingerprint(None if y is None else y[train])
            there: Array = known.setdefault(key, rows[train])
            if np.array_equal(there, rows[train]):
                return train
            train = rng.permutation(train)
        # Nothing tells them apart, so neither may be taken for the other.
        known[key] = None
        return np.sort(train)


class UnitSplit:
    """Applies the model's own ``cv`` to the distinct units, and then puts their copies back."""

    def __init__(self, cv: Any, ledger: Ledger, *, classifier: bool, seed: int | None) -> None:
        self.cv, self.ledger, self.classifier, self.seed = cv, ledger, classifier, seed

    def get_metadata_routing(self) -> Any:
        return get_routing_for_object(self.cv if hasattr(self.cv, "split") else None)

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        if X is None:
            return selection.check_cv(self.cv).get_n_splits(X, y, groups)
        return len(self._splits(X, y, groups))

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        splits = self._splits(X, y, groups)
        rows = self.ledger.rows(X, y) if self.ledger.nested else None
        if rows is not None:
            splits = [(self.ledger.record(rows, train, y), test) for train, test in splits]
        yield from splits

    def _splits(self, X: Any, y: Any, groups: Any) -> list[tuple[Array, Array]]:
        if names_rows(self.cv):
            return self._given_splits(X, y)
        _, first, units = np.unique(self.ledger.units(X, y), return_index=True, return_inverse=True)
        y = None if y is None else np.asarray(y)
        cv = self._splitter(y, len(first))
        stand_in = np.empty((len(units), 0))
        if isinstance(cv, selection.StratifiedKFold) and (y != y[first][units]).any():
            seed = {"shuffle": cv.shuffle, "random_state": cv.random_state}
            cv = selection.StratifiedGroupKFold(cv.n_splits, **seed)
        if _wants_groups(cv):
            return list(cv.split(stand_in, y, units if groups is None else groups))
        distinct = cv.split(stand_in[first], None if y is None else y[first])
        return [_positions(units, split) for split in distinct]

    def _splitter(self, y: Array | None, n_units: int) -> Any:
        cv = selection.check_cv(self.cv, y, classifier=self.classifier)
        if cv is not self.cv and self.seed is not None:
            cv.shuffle, cv.random_state = True, self.seed
        folds = selection.KFold | selection.StratifiedKFold | selection.GroupKFold
        if isinstance(cv, folds) and cv.n_splits > n_units > 1:
            cv = copy.copy(cv)
            cv.n_splits = n_units
        return cv

    def _given_splits(self, X: Any, y: Any) -> list[tuple[Array, Array]]:
        """Splits that name the user's rows follow those rows into the resample."""
        rows = self.ledger.rows(X, y)
        if rows is None:
            raise ValueError("Cannot follow the rows that cv names. Give cv a number of folds.")
        given = self.cv.split() if hasattr(self.cv, "split") else self.cv
        splits = [_positions(rows, split) for split in given]
        groups = self.ledger.groups
        if groups is not None and any(
            np.isin(groups[rows[test]], groups[rows[train]]).any() for train, test in splits
        ):
            warn(
                "The splits listed in cv put rows of one group on both sides, so the tuning may "
                "be too optimistic. Give cv a number of folds, which keeps groups whole."
            )
        return [(train, test) for train, test in splits if len(train) and len(test)]


def names_rows(cv: Any) -> bool:
    return isinstance(cv, selection.PredefinedSplit | list | tuple | np.ndarray)


def _wants_groups(cv: Any) -> bool:
    return bool(get_routing_for_object(cv).consumes("split", ["groups"]))


def _positions(units: Array, split: Any) -> tuple[Array, Array]:
    train, test = (np.asarray(side) for side in split)
    train, test = (np.flatnonzero(s) if s.dtype == bool else s for s in (train, test))
    return np.flatnonzero(np.isin(units, train)), np.flatnonzero(np.isin(units, test))


def _fingerprint(y: Any) -> bytes:
    """The ranks of y, which survive label encoding and transformations of the target."""
    if y is None or sparse.issparse(y):
        return b""
    y = np.asarray(y)
    return np.unique(y.reshape(len(y), -1)[:, 0], return_inverse=True)[1].tobytes()


def _rounded(X: Any) -> Any:
    """Matrix products upstream can leave copies of a row differing in their last digits."""
    return X.astype(np.float32) if getattr(X, "dtype", None) == np.float64 else X
