"""A solution's tables, as plain arrays, for one fit or for a block of them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._typing import Array
from .layout import Layout, Term
from .solver import Problem, Solution


class Outputs:
    """All tables derive from these few arrays, so aligning the arrays aligns them all."""

    _layout: Layout
    eigenvalues_: Array
    _set_squares: Array
    """For each set, the mean square of the object scores of its rows, per row of the data."""

    def _adopt(self, problem: Problem, solution: Solution, fits: Any) -> None:
        layout, Y = problem.layout, solution.coordinates
        # Each dimension's sign makes its most telling column positive; the ramp settles ties.
        telling = solution.cross * (1 - 1e-7 * np.arange(layout.width))[:, None]
        largest = np.take_along_axis(telling, np.abs(telling).argmax(axis=1)[:, None], axis=1)
        sign = np.where(largest < 0, -1, 1)
        raw = Y * sign
        for number, constant in enumerate(layout.constants):
            own = layout.set_of == number
            raw[:, constant] -= np.einsum("bc,bcd->bd", problem.means[:, own], raw[:, own])
        scale = layout.n_sets * np.maximum(solution.eigenvalues, 1e-300)[:, None, :]
        self._layout, self.eigenvalues_ = layout, solution.eigenvalues[fits]
        self._coordinates, self._cross = (Y * sign)[fits], (solution.cross * sign)[fits]
        self._projection = (raw / scale)[fits]
        self._q, self._mass, self._means = solution.q[fits], problem.mass[fits], problem.means[fits]

    def _orient(self, towards: Array) -> None:
        """Settle the sign of each nominal quantification; its weights follow."""
        self._q = self._q.copy()
        for term in self._layout.at("nominal"):
            q = self._q[..., term.active]
            agreement = (q * self._mass[..., term.active] * towards[term.active]).sum(axis=-1)
            q *= np.where(agreement < 0, -1, 1)[..., None]

    def _by_term(self, row: Callable[[Term], Array]) -> Array:
        return np.stack([row(term) for term in self._layout.terms], axis=-2)

    def _by_category(self, rows: Callable[[Term], Array]) -> Array:
        return np.concatenate([rows(term) for term in self._layout.terms], axis=-2)

    def _quantification(self, term: Term) -> Array:
        """With one column for a single variable, and one a dimension for a multiple one."""
        if term.level == "multiple_nominal":
            # They take the set's intercept, so that in homogeneity analysis they are centroids.
            sharing = sum(other.set == term.set for other in self._layout.at("multiple_nominal"))
            intercept = self._coordinates[..., [self._layout.constants[term.set]], :] / sharing
            return self._where_present(term, self._coordinates[..., term.active, :] + intercept)
        q = self._q[..., term.active]
        varies = q.any(axis=-1, keepdims=True)
        if term.level == "numerical":
            q = q * (
                term.variable.numbers(term.variable.categories) - self._means[..., term.active]
            )
        return self._where_present(term, np.where(varies, q, np.nan)[..., None])

    def _flat_quantifications(self) -> Array:
        tables = map(self._quantification, self._layout.terms)
        return np.concatenate([t.reshape(*t.shape[:-2], -1) for t in tables], axis=-1)

    def _category_coordinates(self, term: Term) -> Array:
        if term.level == "multiple_nominal":
            return self._quantification(term)
        return self._quantification(term) * self._weight(term)[..., None, :]

    def _centroids(self, term: Term) -> Array:
        total = self._cross[..., [self._layout.constants[term.set]], :]
        sums = (
            self._cross[..., term.indicators, :] + self._means[..., term.indicators, None] * total
        )
        return self._where_present(term, sums / self._mass[..., term.indicators, None].clip(1e-300))

    def _weight(self, term: Term) -> Array:
        Y = self._coordinates[..., term.active, :]
        if term.level == "numerical":
            q = self._q[..., term.active]
            return Y[..., 0, :] / np.where(q > 0, q, np.nan)
        proportions = self._means[..., term.active, None]
        if term.level == "multiple_nominal":
            return np.sqrt((proportions * Y**2).sum(axis=-2))
        return (proportions * self._q[..., term.active, None] * Y).sum(axis=-2)

    def _covariance(self, term: Term) -> Array:
        """Of the standardised quantified variable with the object scores, on its set's rows."""
        if term.level == "multiple_nominal":
            spread = self._weight(term)[..., None, :]
            q = self._coordinates[..., term.active, :] / np.where(spread > 0, spread, np.inf)
        else:
            q = self._q[..., term.active, None]
        return (q * self._cross[..., term.active, :]).sum(axis=-2) / self._share(term)

    def _loading(self, term: Term) -> Array:
        mean = self._cross[..., self._layout.constants[term.set], :] / self._share(term)
        variance = self._set_squares[..., term.set, :] / self._share(term) - mean**2
        return self._covariance(term) / np.sqrt(np.where(variance > 0, variance, np.nan))

    def _discrimination(self, term: Term) -> Array:
        if term.level != "multiple_nominal":
            return self._covariance(term) ** 2 * self._share(term)
        return np.nansum(self._mass[..., term.active, None] * self._centroids(term) ** 2, axis=-2)

    def _loss(self) -> Array:
        fit = np.add.reduceat(self._coordinates * self._cross, self._layout.constants, axis=-2)
        return self._set_squares - fit

    def _share(self, term: Term) -> Array:
        return self._mass[..., [self._layout.constants[term.set]]].clip(1e-300)

    def _where_present(self, term: Term, values: Array) -> Array:
        return np.where(self._mass[..., term.indicators, None] > 0, values, np.nan)
