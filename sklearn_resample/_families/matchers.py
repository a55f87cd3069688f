"""How alike a replicate's components are to the full fit's."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._sample import copy_rows, spread_rows, to_floats
from .._typing import Array, Data

Reindex = Callable[[Array], Array] | None
"""Puts the last axis of an array into the full fit's columns; None if they are the same."""


class Matcher(ABC):
    reference: Array

    def anchored(self, reference: Any) -> Matcher:
        """Take the components of ``reference`` as those to compare with, and return the matcher."""
        self.reference = self.coordinates(reference, None)
        self._directions = _unit(self.reference).T
        self.baseline = self.similarity(self.reference)
        return self

    @abstractmethod
    def coordinates(self, subject: Any, reindex: Reindex) -> Array:
        """One row for each component, in a space where plain geometry is the right one."""

    def similarity(self, coordinates: Array) -> Array:
        """Return how alike each component is to each of the full fit's, shape (..., k, size).

        ``coordinates`` has shape (..., k, width). A perfect match is 1.
        """
        return _unit(coordinates) @ self._directions


class Directions(Matcher):
    """Compares an attribute by cosine, after a ``metric``: a scale for each column, or a matrix."""

    def __init__(
        self, attribute: str, axis: int, metric: Array | None = None, most: int | None = None
    ):
        self.attribute, self.axis, self.metric, self.most = attribute, axis, metric, most

    def coordinates(self, subject: Any, reindex: Reindex) -> Array:
        values = np.asarray(getattr(subject, self.attribute), dtype=float)
        lead = int(is_block(subject))
        values = values.swapaxes(self.axis + lead if self.axis >= 0 else self.axis, lead)
        width = math.prod(values.shape[lead + 1 :])
        values = values.reshape(*values.shape[: lead + 1], width)[..., : self.most, :]
        if reindex is not None:
            values = reindex(values)
        if self.metric is None:
            return values
        return values * self.metric if self.metric.ndim == 1 else values @ self.metric


class Positions(Directions):
    """Compares points by distance, in units of the typical gap between the full fit's points."""

    def similarity(self, coordinates: Array) -> Array:
        gaps = squared_distances(self.reference, self.reference)
        np.fill_diagonal(gaps, np.inf)
        gap = max(gaps.min(axis=1).mean(), np.finfo(float).tiny)
        return 1 - squared_distances(coordinates, self.reference) / gap


class Scores(Matcher):
    """Compares components by the correlation of their scores on some of the full sample."""

    def __init__(self, X: Data, fallback: Matcher | None) -> None:
        self.X, self.fallback = X, fallback

    @classmethod
    def on(cls, X: Data, fallback: Matcher | None) -> Scores:
        return cls(spread_rows(X, 500), fallback)

    def coordinates(self, subject: Any, reindex: Reindex) -> Array:
        scores = to_floats(subject.transform(copy_rows(self.X)))
        return (scores - scores.mean(axis=0)).T


def is_block(subject: Any) -> bool:
    """Whether the attributes have a leading axis over a block of resamples."""
    return getattr(subject, "stands_for_block", False) is True


def _unit(rows: Array) -> Array:
    return rows / np.maximum(np.sqrt((rows * rows).sum(axis=-1, keepdims=True)), 1e-300)


def squared_distances(A: Array, B: Array) -> Array:
    """Return the squared distance of each row of A to each row of B, shape (..., len_A, len_B)."""
    return ((A[..., :, None, :] - B) ** 2).sum(axis=-1)


@dataclass(frozen=True)
class ColumnMap:
    """Where each of the full fit's columns is in a replicate."""

    source: Array
    """-1 where it is not."""
    dropped: Array
    """Whether a selector removed it, so that its coefficient is 0."""
    empty: Array | bool = False
    """Whether it is for a category or a word that the resample lacks, and so is 0 in every row."""

    def apply(self, values: Array, axis: int, fill: Any) -> Array:
        """Return the values in the full fit's order along ``axis``, with ``fill`` where absent."""
        values = np.moveaxis(values, axis, -1)
        padded = np.concatenate([values, np.zeros((*values.shape[:-1], 1))], axis=-1)
        return np.moveaxis(np.where(self.source < 0, fill, padded[..., self.source]), -1, axis)


def by_keys(mine: Sequence[Any], wanted: Sequence[Any]) -> ColumnMap:
    """Return the map that finds each of the ``wanted`` keys among ``mine``."""
    places = {key: place for place, key in enumerate(mine)}
    return ColumnMap(
        np.array([places.get(k, -1) for k in wanted], int), np.zeros(len(wanted), bool)
    )
