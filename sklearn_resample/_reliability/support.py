"""How many units a column's coefficient rests on, where those are few."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from .._schemes.units import Units
from .._statistics.step_input import FEW_ROWS, StepInput, to_dense
from .._typing import Array
from .thresholds import FEW_UNITS, MISSED_BY_CHANCE, TOO_FEW_UNITS


class Support:
    """Masks over the columns, with one more entry at the end for the intercept."""

    def __init__(self, design: StepInput, rows: Array, units: Units) -> None:
        self.design, self.rows, self.units = design, rows, units
        self.rare = np.zeros(design.width + 1, dtype=bool)
        """Columns that are constant apart from a unit or two."""
        self.rare_reference = self.rare.copy()
        """Dummies whose reference level has a unit or two."""
        self.fixed_effects = self.rare.copy()
        self.n_units = np.full(design.width + 1, np.inf)
        """The units in a column's category or in its reference level, where those are few."""
        if not design.has_ties and len(units) > 2 * TOO_FEW_UNITS:
            return
        stride = len(rows) // FEW_ROWS
        if stride > 1:  # what is common in a part of the rows is common in all of them
            part = design.rows(rows[::stride])
            leftovers = (n for _, n in self.dummies(part, rows[::stride]))
            if min([*self._columns(part, rows[::stride])[0], *leftovers]) > FEW_UNITS:
                return
        self._find(design.rows(rows), rows)

    def misses_by_chance(self, outcome: Callable[[Array], Array], keeps_rows: bool) -> Array:
        """For each outcome and column: whether its few units lack that outcome, as they well might.

        No resample can then show that outcome either, so every replicate has the same sign.
        ``outcome`` gives, for some rows, a mask with one column for each outcome.
        """
        for rows in (self.rows[:: len(self.rows) // FEW_ROWS + 1], self.rows):
            seen = outcome(rows).astype(float)
            if not self.design.has_ties:
                return np.zeros((seen.shape[1], self.design.width), dtype=bool)
            Z = self.design.rows(rows)
            counts, usual = self._columns(Z, rows)
            lacks = seen.T @ _differs(Z, usual) == 0
            if not lacks.any():
                return lacks
        shares = np.average(seen, axis=0, weights=self.units.counts[rows])[:, None]
        # Three units are all absent from one bootstrap sample in twenty, which guards the level.
        few = (counts > TOO_FEW_UNITS + (not keeps_rows)) & (counts <= self.units.total / 2)
        return lacks & few & ((1 - shares) ** counts > MISSED_BY_CHANCE)

    def count(self, differs: Any, rows: Array) -> Array:
        """For each column of a mask over the rows, the number of units that it marks."""
        units = self.units
        if units.groups is None:
            return np.ravel(differs.T @ units.counts[rows])
        member = sparse.csr_array((np.ones(len(rows)), (units.groups[rows], np.arange(len(rows)))))
        return np.ravel((member @ differs > 0).sum(axis=0))

    def _find(self, Z: Any, rows: Array) -> None:
        counts, usual = self._columns(Z, rows)
        rare = (counts > 0) & (counts <= min(TOO_FEW_UNITS, self.units.total / 2))
        self.rare[:-1] = rare
        few = min(FEW_UNITS, self.units.total / 4)
        self.n_units[:-1] = np.where((counts > 0) & (counts <= few), counts, np.inf)
        # Where the usual value is the 1 of a dummy, the few other rows are its reference level.
        flipped = to_dense(Z[:, np.flatnonzero(rare & (usual != 0))])
        self.rare_reference[-1] = (flipped == 0).any()
        for columns, n_left in self.dummies(Z, rows):
            if 0 < n_left <= TOO_FEW_UNITS:
                self.rare_reference[columns] = self.rare_reference[-1] = True
            if 0 < n_left <= few:
                measured = [*columns, -1]
                self.n_units[measured] = np.minimum(self.n_units[measured], n_left)
        own = counts == 1
        if self.units.groups is not None and own.sum() >= len(self.units) - 1:
            marked = to_dense(Z[:, np.flatnonzero(own)[: 4 * len(self.units)]] != 0)
            if own.sum() <= marked.shape[1] and marked.sum() >= len(rows) / 2:
                self.fixed_effects[:-1], self.fixed_effects[-1] = own, True

    def _columns(self, Z: Any, rows: Array) -> tuple[Array, Array]:
        """The number of units in which each column departs from its usual value, and that value."""
        of_row = rows if self.units.groups is None else self.units.groups[rows]
        one_each = np.unique(of_row, return_index=True)[1]
        # Of any three units, one has the usual value.
        candidates = to_dense(
            Z[one_each[np.linspace(0, len(one_each) - 1, TOO_FEW_UNITS + 1).astype(int)]]
        )
        candidates = np.vstack([self.design.typical, candidates])
        counts = np.array([self.count(_differs(Z, value), rows) for value in candidates])
        best = counts.argmin(axis=0), np.arange(Z.shape[1])
        return counts[best], candidates[best]

    def dummies(self, Z: Any, rows: Array) -> list[tuple[Array, int]]:
        """Each run of adjacent columns that exclude each other, and the units in none of them."""
        low, high = to_dense(Z.min(axis=0)).ravel(), to_dense(Z.max(axis=0)).ravel()
        if sparse.issparse(Z):
            ones = sparse.csc_array(Z > 0)
            binary = (low == 0) & np.isclose(np.ravel(Z.sum(axis=0)), high * np.diff(ones.indptr))
        else:
            binary = (low < high) & ((low == Z) | (high == Z)).all(axis=0)
            ones = sparse.csc_array((low < Z) & binary)
        covered = np.append(0, np.cumsum(np.diff(ones.indptr)))
        largest = 1 if self.units.groups is None else np.bincount(self.units.groups).max()
        runs, start, last = [], 0, np.full(len(rows), -1)
        for j in [*np.flatnonzero(binary), len(binary)]:
            mine = ones.indices[covered[j] : covered[min(j + 1, len(binary))]]
            clash = last[mine].max(initial=-1) if j < len(binary) and binary[j - 1] else j - 1
            if clash >= start:
                nearly_all = len(rows) - (covered[j] - covered[start]) <= FEW_UNITS * largest
                run = start + np.flatnonzero(binary[start:j])
                if nearly_all and len(run) > 1:
                    runs.append((run, int(self.count((last < start)[:, None], rows)[0])))
                start = clash + 1
            last[mine] = j
        return runs


def units_by_category(codes: Array, n_categories: int, rows: Array, units: Units) -> Array:
    """The number of units in each category. ``codes`` are for the rows, with -1 for none."""
    codes, rows = codes[codes >= 0], rows[codes >= 0]
    if units.groups is None:
        return np.bincount(codes, units.counts[rows], n_categories)
    pairs = np.unique(units.groups[rows] * n_categories + codes)
    return np.bincount(pairs % n_categories, minlength=n_categories)


def _differs(Z: Any, values: Array) -> Any:
    if not sparse.issparse(Z):
        return values != Z
    return Z - sparse.csr_array(np.ones((Z.shape[0], 1))) @ sparse.csr_array(values[None]) != 0
