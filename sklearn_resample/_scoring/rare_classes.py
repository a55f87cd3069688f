"""Keeping a score defined in the resamples of a test set that lose a rare class."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from .._sample import identical_rows
from .._schemes.resample import Resample
from .._schemes.units import Units
from .._typing import Array, Data

PLENTY = 1e9
"""Stands for a number of units that does not limit the degrees of freedom."""


class Classes:
    """A resample that lacks a class is given one row of it back.

    An AUC or a recall means nothing without the class. Drawing within classes would also keep them
    all, but it fixes their shares, on whose chance variation most scores depend.
    """

    def __init__(self, y: Data, weights: Array | None, units: Units) -> None:
        """Each value in each column of y is a class. If y is None, there are no classes."""
        self.units, self.weights = units, np.ones(len(units.counts)) if weights is None else weights
        self.members: list[Array] = []
        if y is not None:
            rows = np.flatnonzero(self.weights)
            columns = np.asarray(y.toarray() if sparse.issparse(y) else y)[rows]
            for codes in (identical_rows([column]) for column in columns.reshape(len(rows), -1).T):
                self.members += [rows[codes == code] for code in range(codes.max() + 1)]

    def worth(self, rows: Array) -> float:
        """How many equally weighted units these rows are worth, by Kish's formula."""
        totals = np.bincount(self.units.of_row[rows], self.weights[rows])
        return float(totals.sum() ** 2 / (totals**2).sum()) if totals.any() else 0.0

    def trials(self, rows: Array, marked: Array) -> float:
        """How many independent trials lie behind the share of these rows that is marked.

        Both are masks. It is Korn and Graubard's effective size, kept between the worth of the
        groups and that of the rows.
        """
        weights, least = self.weights[rows], self.worth(rows)
        if not 0 < weights[marked[rows]].sum() < weights.sum():
            return least
        weights = weights / weights.sum()
        share = weights @ marked[rows]
        errors = np.bincount(self.units.of_row[rows], weights * (marked[rows] - share))
        variance = max(errors @ errors, share * (1 - share) * (weights @ weights))
        return max(share * (1 - share) / variance, least)

    def sizes(self) -> Array:
        return np.array([self.worth(rows) for rows in self.members])

    def resting_on(self) -> float:
        """The number of units behind a mean over the classes, by Satterthwaite's formula."""
        sizes = self.sizes()
        if not len(sizes) or sizes.min() > len(self.units) / 4:
            return PLENTY
        df = (1 / sizes).sum() ** 2 / (1 / (sizes**2 * np.maximum(sizes - 1, 1))).sum()
        return float(df) + 1

    def completed(self, mass: Array) -> Array:
        """Return the weights, shape (b, n_rows), with a row put back for each lost class."""
        resamples, rows = self._given_back(mass)
        if not len(rows):
            return mass
        completed = mass.copy()
        completed[resamples, rows] = self.weights[rows]
        return completed

    def completed_resample(self, resample: Resample, mass: Array) -> Resample:
        rows = np.unique(self._given_back(mass)[1])
        kept, factors = ~np.isin(resample.rows, rows), resample.weights
        if factors is not None:
            factors = factors.copy()
            factors[rows] = 1
        return replace(
            resample,
            rows=np.append(resample.rows[kept], rows),
            repeats=np.append(resample.repeats[kept], np.ones_like(rows)),
            weights=factors,
        )

    def _given_back(self, mass: Array) -> tuple[Array, Array]:
        """Return, for each loss of a class, the resample and the row to put back, as two arrays."""
        resamples, rows = [np.empty(0, dtype=np.intp)], [np.empty(0, dtype=np.intp)]
        for members in self.members:
            # A look at a few of its rows nearly always shows that a class is there.
            lost = np.flatnonzero(~mass[:, members[:: 1 + len(members) // 32]].any(axis=1))
            if len(lost) and len(lost := lost[~mass[np.ix_(lost, members)].any(axis=1)]):
                # The rows that were drawn decide which one it is, so every engine picks the same.
                checksum = (mass[lost] > 0) @ np.arange(mass.shape[1])
                resamples.append(lost)
                rows.append(members[checksum % len(members)])
        return np.concatenate(resamples), np.concatenate(rows)
