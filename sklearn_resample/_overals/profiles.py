"""The distinct response patterns and their cross-tables, after which nothing depends on n."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._typing import Array
from .layout import Coded, TermLayout


class Tables(NamedTuple):
    """H'WH of the design H, per unit of weight, with a leading axis over fits."""

    between: Array
    """Each row's weight is divided by the share of the sets that it takes part in."""
    within: Array
    """Only the blocks that lie within a set."""


@dataclass(frozen=True)
class Profiles:
    """The distinct rows of a table. ``of_row`` gives the profile of each row, shape (n_rows,)."""

    of_row: Array
    columns: Mapping[int, Coded]
    """By position in X, with one code for each profile."""

    @classmethod
    def of(cls, table: pd.DataFrame, positions: Iterable[int]) -> Profiles:
        columns = {j: Coded.of(table.columns[j], table.iloc[:, j]) for j in set(positions)}
        few = math.prod(len(coded.labels) + 1 for coded in columns.values()) < 2**31
        keys: Array = np.zeros(len(table), dtype=np.int32 if few else np.int64)
        size = 1
        for coded in columns.values():
            radix = len(coded.labels) + 1
            if size * radix >= 2**62:
                keys, distinct = pd.factorize(keys)
                size = len(distinct)
            keys *= radix
            keys += coded.codes  # from -1 to radix - 2, so still distinct
            size *= radix
        of_row, distinct = pd.factorize(keys)
        example = np.empty(len(distinct), dtype=np.intp)
        example[of_row] = np.arange(len(of_row))
        return cls(of_row, {j: replace(c, codes=c.codes[example]) for j, c in columns.items()})

    @classmethod
    def for_layout(cls, table: pd.DataFrame, layout: TermLayout) -> Profiles:
        return cls.of(table, (term.variable.position for term in layout.terms))

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())).codes)

    def totals(self, weights: Array | None) -> Array:
        """Return the total weight of the rows with each profile, shape (n_profiles,)."""
        return np.bincount(self.of_row, weights, len(self)).astype(float)

    def complete_on(self, positions: Sequence[int]) -> Array:
        """Return whether each profile has a value in all these columns, shape (n_profiles,)."""
        return np.logical_and.reduce([self.columns[j].codes >= 0 for j in positions])


class Indicators:
    """The design matrix of the profiles, held as the one entry that each term has in a row.

    A category that is not among ``known`` columns takes the row out of its set, as a missing
    value does. It is listed in ``unseen``, unless a missing value has already done so.
    """

    def __init__(self, layout: TermLayout, profiles: Profiles, known: Array | None = None) -> None:
        self.layout = layout
        self.active = np.ones((layout.n_sets, len(profiles)), dtype=bool)
        self.unseen: list[tuple[object, pd.Index, Array]] = []
        self.entries: list[tuple[int, Any, Any]] = [
            (number, column, 1.0) for number, column in enumerate(layout.constants)
        ]
        for term in layout.terms:
            variable = term.variable
            coded = profiles.columns[variable.position]
            found = np.full(len(coded.labels), -1)
            if len(variable.categories):
                found = _find(variable.categories, coded.labels)
                if known is not None:
                    found = np.where(known[term.indicators][found], found, -1)
            category = np.append(found, -1).astype(np.int32)[coded.codes]
            if term.level == "numerical":
                values = np.append(variable.numbers(coded.labels), 0)[coded.codes]
                self.entries.append((term.set, term.active.start, values))
                self.active[term.set] &= coded.codes >= 0
            else:
                self.active[term.set] &= category >= 0
                if (found < 0).any() and (new := (category < 0) & (coded.codes >= 0)).any():
                    members = [t.variable.position for t in layout.terms if t.set == term.set]
                    if (new := new & profiles.complete_on(members)).any():
                        self.unseen.append((variable.name, coded.labels[coded.codes[new]], new))
            if len(variable.categories):
                present = category >= 0 if term.level == "numerical" else 1.0
                self.entries.append((term.set, term.indicators.start + category.clip(0), present))
        self.share = self.active.mean(axis=0)
        self.complete = bool(self.active.all())

    def dense(self, rows: slice = slice(None)) -> Array:
        """Return these profiles' rows of the design matrix, shape (n_profiles, width)."""
        n_rows, width = len(self.share[rows]), self.layout.width
        matrix, starts = np.zeros(n_rows * width), np.arange(n_rows) * width
        for columns, values in self._entries(rows):
            matrix[starts + columns] = values
        return matrix.reshape(n_rows, width)

    def tables(self, weights: Array) -> Tables:
        """Return the cross-tables for these weights of the profiles, of shape (1, width, width)."""
        weights = weights / (weights @ (self.share > 0))
        between = self._products(weights * self.inverse_share)
        within = between if self.complete else self._products(weights)
        return Tables(between[None], (within * self.layout.same_set)[None])

    def scores(self, projection: Array) -> Array:
        """Return the object scores of the profiles, shape (n_profiles, n_components)."""
        total = np.zeros((len(self.share), projection.shape[1]))
        for columns, values in self._entries(slice(None)):
            total += projection[columns] * np.reshape(values, (-1, 1))
        return total * self.inverse_share[:, None]

    @property
    def inverse_share(self) -> Array:
        return 1 / np.where(self.share > 0, self.share, np.inf)

    def _entries(self, rows: slice) -> Iterable[tuple[Array, Array]]:
        """Yield, for each constant and term, the column and value of its entry in each row."""
        for number, columns, values in self.entries:
            columns, values = (a[rows] if np.ndim(a) else a for a in (columns, values))
            yield columns, values if self.complete else values * self.active[number, rows]

    def _products(self, weights: Array) -> Array:
        """Return H'WH for the design H and these weights of its rows, shape (width, width)."""
        width = self.layout.width
        total, step = np.zeros((width, width)), 4096 if width < 300 else 2**17
        for rows in (slice(start, start + step) for start in range(0, len(weights), step)):
            root = np.sqrt(weights[rows])
            if width < 300:
                part = self.dense(rows)
                part *= root[:, None]
                total += part.T @ part
            else:
                columns, values = zip(*self._entries(rows))
                indices = np.column_stack([np.broadcast_to(c, root.shape) for c in columns])
                data = np.column_stack([v * root for v in values])
                bounds = np.arange(len(root) + 1) * len(columns)
                part = sparse.csr_array((data.ravel(), indices.ravel(), bounds), (len(root), width))
                total += (part.T @ part).toarray()
        return total


def _find(categories: pd.Index, labels: pd.Index) -> Array:
    """Return each label's position among the categories, or -1. Here 1, 1.0 and True are equal."""
    places = {category: place for place, category in enumerate(categories)}
    return np.array([places.get(label, -1) for label in labels], dtype=int)
