"""The fitted attributes of OVERALS, with their labels."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._typing import Array
from .layout import Term
from .outputs import Outputs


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
