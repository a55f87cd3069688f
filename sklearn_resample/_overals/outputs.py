"""A solution's tables: plain arrays for one fit or a block, and labelled fitted attributes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._storage.state import stored
from .._typing import Array
from .layout import Term, TermLayout
from .solver import OveralsSolution, Problem


@stored("overals outputs")
@dataclass(eq=False)
class Outputs:
    """The few arrays from which all tables derive, so that aligning them aligns the tables.

    They are those of ``OveralsSolution`` and ``Problem``. In the shapes below, ``...`` is the axis
    over a block's fits, and is absent for one fit.
    """

    layout: TermLayout
    eigenvalues_: Array
    coordinates: Array
    cross: Array
    projection: Array
    """Turns a row of the design into object scores, shape (..., width, n_components)."""
    q: Array
    mass: Array
    means: Array
    collinear: Array
    set_squares: Array
    """For each set, the mean square of the object scores of its rows, per row of the data."""

    @classmethod
    def of(cls, problem: Problem, solution: OveralsSolution, fits: int | slice) -> Outputs:
        """Return the outputs of one fit or a slice of fits, with each dimension's sign fixed."""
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
        arrays = [solution.eigenvalues, Y * sign, solution.cross * sign, raw / scale, solution.q]
        arrays += [problem.mass, problem.means, solution.collinear]
        arrays.append(np.ones((len(Y), layout.n_sets, Y.shape[-1])))
        return cls(layout, *(array[fits] for array in arrays))

    def canonical_correlations(self) -> Array:
        n_sets = self.layout.n_sets
        return (n_sets * self.eigenvalues_ - 1) / (n_sets - 1)

    def orient(self, towards: Array) -> None:
        """Settle the sign of each nominal quantification; its weights follow."""
        self.q = self.q.copy()
        for term in self.layout.at("nominal"):
            q = self.q[..., term.active]
            agreement = (q * self.mass[..., term.active] * towards[term.active]).sum(axis=-1)
            q *= np.where(agreement < 0, -1, 1)[..., None]

    def by_term(self, row: Callable[[Term], Array]) -> Array:
        return np.stack([row(term) for term in self.layout.terms], axis=-2)

    def by_category(self, rows: Callable[[Term], Array]) -> Array:
        return np.concatenate([rows(term) for term in self.layout.terms], axis=-2)

    def quantification(self, term: Term) -> Array:
        """Return the values of a term's categories, shape (..., n_categories, 1).

        A multiple nominal term has a column for each dimension instead.
        """
        if term.level == "multiple_nominal":
            # They take the set's intercept, so that in homogeneity analysis they are centroids.
            sharing = sum(other.set == term.set for other in self.layout.at("multiple_nominal"))
            intercept = self.coordinates[..., [self.layout.constants[term.set]], :] / sharing
            return self.where_present(term, self.coordinates[..., term.active, :] + intercept)
        q = self.q[..., term.active]
        varies = q.any(axis=-1, keepdims=True)
        if term.level == "numerical":  # the line has a value even where no row lies
            q = q * (term.variable.numbers(term.variable.categories) - self.means[..., term.active])
            return np.where(varies, q, np.nan)[..., None]
        return self.where_present(term, np.where(varies, q, np.nan)[..., None])

    def flat_quantifications(self) -> Array:
        tables = map(self.quantification, self.layout.terms)
        return np.concatenate([t.reshape(*t.shape[:-2], -1) for t in tables], axis=-1)

    def category_coordinates(self, term: Term) -> Array:
        if term.level == "multiple_nominal":
            return self.quantification(term)
        return self.quantification(term) * self.weight(term)[..., None, :]

    def centroids(self, term: Term) -> Array:
        """Return each category's mean object score, shape (..., n_categories, n_components)."""
        total = self.cross[..., [self.layout.constants[term.set]], :]
        sums = self.cross[..., term.indicators, :] + self.means[..., term.indicators, None] * total
        return self.where_present(term, sums / self.mass[..., term.indicators, None].clip(1e-300))

    def weight(self, term: Term) -> Array:
        """Return the term's weight on each dimension, shape (..., n_components)."""
        Y = self.coordinates[..., term.active, :]
        if term.level == "numerical":
            q = self.q[..., term.active]
            return Y[..., 0, :] / np.where(q > 0, q, np.nan)
        proportions = self.means[..., term.active, None]
        if term.level == "multiple_nominal":
            return np.sqrt((proportions * Y**2).sum(axis=-2))
        return (proportions * self.q[..., term.active, None] * Y).sum(axis=-2)

    def covariance(self, term: Term) -> Array:
        """Return the quantified term's covariance with the scores, shape (..., n_components).

        The term is standardised, and only the rows of its set count.
        """
        if term.level == "multiple_nominal":
            spread = self.weight(term)[..., None, :]
            q = self.coordinates[..., term.active, :] / np.where(spread > 0, spread, np.inf)
        else:
            q = self.q[..., term.active, None]
        return (q * self.cross[..., term.active, :]).sum(axis=-2) / self.share(term)

    def loading(self, term: Term) -> Array:
        """Return the quantified term's correlation with the scores, shape (..., n_components)."""
        mean = self.cross[..., self.layout.constants[term.set], :] / self.share(term)
        variance = self.set_squares[..., term.set, :] / self.share(term) - mean**2
        return self.covariance(term) / np.sqrt(np.where(variance > 0, variance, np.nan))

    def discrimination(self, term: Term) -> Array:
        """Return the variance of the scores that the term explains, shape (..., n_components)."""
        if term.level != "multiple_nominal":
            return self.covariance(term) ** 2 * self.share(term)
        return np.nansum(self.mass[..., term.active, None] * self.centroids(term) ** 2, axis=-2)

    def loss(self) -> Array:
        """Return what each set leaves unexplained, shape (..., n_sets, n_components)."""
        fit = np.add.reduceat(self.coordinates * self.cross, self.layout.constants, axis=-2)
        return self.set_squares - fit

    def share(self, term: Term) -> Array:
        """Return the share of the weight that takes part in the term's set, shape (..., 1)."""
        return self.mass[..., [self.layout.constants[term.set]]].clip(1e-300)

    def where_present(self, term: Term, values: Array) -> Array:
        """Return the values, shape (..., n_categories, k), with NaN for empty categories."""
        return np.where(self.mass[..., term.indicators, None] > 0, values, np.nan)


class LabelledOutputs:
    _outputs: Outputs

    @property
    def eigenvalues_(self) -> Array:
        return outputs_of(self).eigenvalues_

    @property
    def canonical_correlations_(self) -> Array:
        return outputs_of(self).canonical_correlations()

    @property
    def quantifications_(self) -> dict[Any, pd.Series | pd.DataFrame]:
        outputs, tables = outputs_of(self), {}
        for term in outputs.layout.terms:
            values = outputs.quantification(term)
            index = term.variable.categories.rename("category")
            if term.level == "multiple_nominal":
                tables[term.label] = pd.DataFrame(values, index, _dimensions(outputs))
            elif len(index):
                tables[term.label] = pd.Series(values[:, 0], index, name=term.label)
        return tables

    @property
    def category_coordinates_(self) -> pd.DataFrame:
        return self._category_table(outputs_of(self).category_coordinates)

    @property
    def centroids_(self) -> pd.DataFrame:
        return self._category_table(outputs_of(self).centroids)

    @property
    def weights_(self) -> pd.DataFrame:
        return self._term_table(outputs_of(self).weight)

    @property
    def component_loadings_(self) -> pd.DataFrame:
        return self._term_table(outputs_of(self).loading)

    @property
    def discrimination_measures_(self) -> pd.DataFrame:
        return self._term_table(outputs_of(self).discrimination)

    @property
    def loss_(self) -> pd.DataFrame:
        outputs = outputs_of(self)
        sets = pd.RangeIndex(1, outputs.layout.n_sets + 1, name="set")
        return pd.DataFrame(outputs.loss(), sets, _dimensions(outputs))

    def _term_table(self, row: Callable[[Term], Array]) -> pd.DataFrame:
        outputs = self._outputs
        index = pd.Index([term.label for term in outputs.layout.terms], name="variable")
        return pd.DataFrame(outputs.by_term(row), index, _dimensions(outputs))

    def _category_table(self, rows: Callable[[Term], Array]) -> pd.DataFrame:
        outputs = self._outputs
        labels = [(t.label, c) for t in outputs.layout.terms for c in _category_labels(t)]
        index = _index(labels, ["variable", "category"])
        return pd.DataFrame(outputs.by_category(rows), index, _dimensions(outputs))


def outputs_of(model: LabelledOutputs) -> Outputs:
    if "_outputs" not in vars(model):
        check_is_fitted(model)
    return model._outputs


def stacked_quantifications(outputs: Outputs) -> pd.Series:
    """Return all quantifications as one Series, by variable, category and component.

    The component is empty for a single variable, whose quantification belongs to no dimension.
    """
    rows = [
        (term.label, category, dimension)
        for term in outputs.layout.terms
        for category in _category_labels(term)
        for dimension in (_dimensions(outputs) if term.level == "multiple_nominal" else [""])
    ]
    index = _index(rows, ["variable", "category", "component"])
    return pd.Series(outputs.flat_quantifications(), index)


def _dimensions(outputs: Outputs) -> pd.Index:
    return pd.RangeIndex(1, len(outputs.eigenvalues_) + 1, name="component")


def _category_labels(term: Term) -> list[Any]:
    # In an index shared with other variables, pandas would take True for their 1.
    return [str(c) if isinstance(c, bool | np.bool_) else c for c in term.variable.categories]


def _index(rows: Sequence[tuple[Any, ...]], names: list[str]) -> pd.MultiIndex:
    """Return an index of these rows. Its levels are unsorted, as they may be of mixed types."""
    levels: list[dict[Any, int]] = [{} for _ in names]
    codes = [[seen.setdefault(row[i], len(seen)) for row in rows] for i, seen in enumerate(levels)]
    values = [pd.Index(list(seen), dtype=object, tupleize_cols=False) for seen in levels]
    return pd.MultiIndex(values, codes, names=names, verify_integrity=False)
