"""The fitted attributes of OVERALS, with their labels."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._typing import Array
from .layout import Term
from .outputs import Outputs


class LabelledOutputs(Outputs):
    @property
    def quantifications_(self) -> dict[Any, pd.Series | pd.DataFrame]:
        check_is_fitted(self)
        tables: dict[Any, pd.Series | pd.DataFrame] = {}
        for term in self._layout.terms:
            values, index = self._quantification(term), term.variable.categories.rename("category")
            if term.level == "multiple_nominal":
                tables[term.label] = pd.DataFrame(values, index, self._dimensions())
            elif len(index):
                tables[term.label] = pd.Series(values[:, 0], index, name=term.label)
        return tables

    @property
    def category_coordinates_(self) -> pd.DataFrame:
        return self._category_table(self._category_coordinates)

    @property
    def centroids_(self) -> pd.DataFrame:
        return self._category_table(self._centroids)

    @property
    def weights_(self) -> pd.DataFrame:
        return self._term_table(self._weight)

    @property
    def component_loadings_(self) -> pd.DataFrame:
        return self._term_table(self._loading)

    @property
    def discrimination_measures_(self) -> pd.DataFrame:
        return self._term_table(self._discrimination)

    @property
    def loss_(self) -> pd.DataFrame:
        check_is_fitted(self)
        sets = pd.RangeIndex(1, self._layout.n_sets + 1, name="set")
        return pd.DataFrame(self._loss(), sets, self._dimensions())

    @property
    def canonical_correlations_(self) -> Array:
        check_is_fitted(self)
        return canonical_correlations(self)

    def _stacked_quantifications(self) -> pd.Series:
        """As one statistic. A single variable's quantification belongs to no dimension."""
        rows = [
            (term.label, category, dimension)
            for term in self._layout.terms
            for category in _category_labels(term)
            for dimension in (self._dimensions() if term.level == "multiple_nominal" else [""])
        ]
        index = _index(rows, ["variable", "category", "component"])
        return pd.Series(self._flat_quantifications(), index)

    def _dimensions(self) -> pd.Index:
        return pd.RangeIndex(1, len(self.eigenvalues_) + 1, name="component")

    def _term_table(self, row: Callable[[Term], Array]) -> pd.DataFrame:
        check_is_fitted(self)
        index = pd.Index([term.label for term in self._layout.terms], name="variable")
        return pd.DataFrame(self._by_term(row), index, self._dimensions())

    def _category_table(self, rows: Callable[[Term], Array]) -> pd.DataFrame:
        check_is_fitted(self)
        labels = [(t.label, c) for t in self._layout.terms for c in _category_labels(t)]
        index = _index(labels, ["variable", "category"])
        return pd.DataFrame(self._by_category(rows), index, self._dimensions())


def canonical_correlations(fit: Outputs) -> Array:
    n_sets = fit._layout.n_sets
    return (n_sets * fit.eigenvalues_ - 1) / (n_sets - 1)


def _category_labels(term: Term) -> list[Any]:
    # In an index shared with other variables, pandas would take True for their 1.
    return [str(c) if isinstance(c, bool | np.bool_) else c for c in term.variable.categories]


def _index(rows: Sequence[tuple[Any, ...]], names: list[str]) -> pd.MultiIndex:
    """The levels keep the order of the rows, since categories of mixed types cannot be sorted."""
    levels: list[dict[Any, int]] = [{} for _ in names]
    codes = [[seen.setdefault(row[i], len(seen)) for row in rows] for i, seen in enumerate(levels)]
    values = [pd.Index(list(seen), dtype=object, tupleize_cols=False) for seen in levels]
    return pd.MultiIndex(values, codes, names=names, verify_integrity=False)
