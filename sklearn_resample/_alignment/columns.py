"""Following columns through a pipeline, to know which of two fits' columns are the same."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn import preprocessing
from sklearn.base import OneToOneFeatureMixin
from sklearn.compose import ColumnTransformer
from sklearn.feature_selection import RFE
from sklearn.pipeline import FeatureUnion, Pipeline

from .._families.matchers import ColumnMap
from .._model import tree
from .._model.ensembles import BAGS
from .._model.private_api import select_columns
from .._typing import Model, Path


class Column(NamedTuple):
    name: str
    meaning: tuple[Any, ...] = ()
    """What else must agree for two columns of this name to be the same: a coding, a baseline."""
    gates: frozenset[Any] = frozenset()
    """The selectors that the column, or those that it is made from, had to pass."""
    needs: tuple[tuple[Any, tuple[str, ...], Any], ...] = ()
    """It is 0 unless each of these occurs: an encoded variable, some levels, and its baseline."""


Columns = list[Column] | None
"""None after a step that does not name its output."""


class Trace:
    """The columns that reach each step of a model, which need be fitted only as far as asked."""

    def __init__(self, root: Model, names: Sequence[Any] | None) -> None:
        self.root, self.names = root, names
        self.start = None if names is None else [Column(str(name)) for name in names]
        self.dropped: set[Any] = set()
        self.baselines: dict[Any, Any] = {}
        """For each encoded variable, the level at which all its columns are 0."""
        self.levels: dict[Any, Collection[str]] = {}
        """For each encoded variable or text, the categories or words that were seen."""
        self._outputs: dict[Path, Columns] = {}

    def into(self, path: Path) -> list[Column]:
        consumer = tree.locate(self.root, path)
        columns = _resolved(self._into(path), consumer)
        if (names := tree.own_columns(consumer, [c.name for c in columns])) is None:
            return columns
        # The columns of one factor, such as "g[b]" and "g[c]", mean the same only if all are there.
        factors: dict[str, tuple[str, ...]] = {}
        for name in names:
            factors[name.split("[")[0]] = (*factors.get(name.split("[")[0], ()), name)
        self.baselines.update({(path, factor): levels for factor, levels in factors.items()})
        return [Column(name, factors[name.split("[")[0]]) for name in names]

    def matched_to(self, wanted: list[Column], path: Path) -> ColumnMap | None:
        """None if the columns that reach this path are the wanted ones."""
        mine = self.into(path)
        if [column[:2] for column in mine] == [column[:2] for column in wanted]:
            return None
        places: dict[Any, int] = {}
        for place, column in enumerate(mine):
            places[column[:2]] = -1 if column[:2] in places else place  # a repeat tells nothing
        source = np.array([places.get(column[:2], -1) for column in wanted], dtype=int)
        dropped = [bool(column.gates & self.dropped) for column in wanted]
        empty = [at < 0 and any(map(self._lacks, c.needs)) for c, at in zip(wanted, source)]
        return ColumnMap(source, np.array(dropped), np.array(empty))

    def differs_from(self, baselines: dict[Any, Any]) -> bool:
        return any(baselines.get(key, level) != level for key, level in self.baselines.items())

    def _lacks(self, need: tuple[Any, tuple[str, ...], Any]) -> bool:
        key, levels, baseline = need
        comparable = key in self.levels and self.baselines.get(key) == baseline
        return comparable and not any(level in self.levels[key] for level in levels)

    def _into(self, path: Path) -> Columns:
        if not path:
            return self.start
        above, name = path[:-1], path[-1]
        parent = tree.locate(self.root, above)
        if isinstance(parent, Pipeline):
            steps = list(tree.children(parent))
            place = steps.index(name)
            return self._out_of((*above, steps[place - 1])) if place else self._into(above)
        if isinstance(parent, ColumnTransformer):
            return self._selected(above, tree.columns_of(parent, name))
        if isinstance(parent, BAGS):
            return [self.into(above)[j] for j in parent.estimators_features_[int(name)]]
        return self._out_of(above) if isinstance(parent, RFE) else self._into(above)

    def _selected(self, path: Path, key: Any) -> list[Column]:
        columns = self.into(path)
        places = pd.DataFrame([range(len(columns))], columns=[column.name for column in columns])
        return [columns[place] for place in np.ravel(select_columns(places, key))]

    def _out_of(self, path: Path) -> Columns:
        if path not in self._outputs:
            self._outputs[path] = self._follow(path, tree.locate(self.root, path))
        return self._outputs[path]

    def _follow(self, path: Path, step: Model) -> Columns:
        if isinstance(step, Pipeline):
            steps = list(tree.children(step))
            return self._out_of((*path, steps[-1])) if steps else self._into(path)
        if tree.is_sampler(step):
            return self._into(path)
        columns = self.into(path)
        if isinstance(step, ColumnTransformer | FeatureUnion):
            return self._joined(path, step)
        if hasattr(step, "get_support"):
            gates = [(path, column[:2]) for column in columns]
            kept = step.get_support()
            self.dropped.update(gate for gate, keep in zip(gates, kept) if not keep)
            passed = zip(columns, gates, kept)
            return [c._replace(gates=c.gates | {gate}) for c, gate, keep in passed if keep]
        if isinstance(step, preprocessing.OrdinalEncoder):
            return [self._ordinal(path, step, j, column) for j, column in enumerate(columns)]
        if keeps_columns(step):
            # A search may choose another scaler, or none, and so other units.
            return [c._replace(meaning=(*c.meaning, type(step).__name__)) for c in columns]
        names = _names_out(step, columns)
        if isinstance(step, preprocessing.OneHotEncoder) and names is not None:
            return self._one_hot(path, step, columns, names)
        if hasattr(step, "vocabulary_") and names is not None:
            self.levels[path] = set(names)
            return [Column(name, needs=((path, (name,), None),)) for name in names]
        return _derived(step, columns, names)

    def _joined(self, path: Path, union: Model) -> Columns:
        joined: list[Column] = []
        named = tree.children(union)
        entries = getattr(union, "transformers_", None) or union.transformer_list
        for name, step, *key in entries:
            if name in named:
                columns = self._out_of((*path, name))
                if columns is None and key:
                    span = union.output_indices_[name]
                    columns = _positional(span.stop - span.start, self.into((*path, name)))
            elif isinstance(step, str) and step == "passthrough":
                columns = self._selected(path, key[0]) if key else self.into(path)
            else:
                continue
            if columns is None:
                return None
            style = union.verbose_feature_names_out
            joined += [c._replace(name=_prefixed(style, name, c.name)) for c in columns]
        return joined

    def _ordinal(self, path: Path, encoder: Model, j: int, column: Column) -> Column:
        coding = (_text(encoder.categories_[j]), _text(_infrequent(encoder, j)))
        self.baselines[path, column.name] = coding
        return column._replace(meaning=(*column.meaning, coding))

    def _one_hot(self, path: Path, encoder: Model, columns: list[Column], names: Any) -> Columns:
        outputs, remaining = [], iter(names)
        for j, column in enumerate(columns):
            rare = _text(_infrequent(encoder, j))
            levels: list[Any] = [c for c in _text(encoder.categories_[j]) if c not in rare]
            levels += [rare] if rare else []
            baseline = None
            if encoder.drop_idx_ is not None and encoder.drop_idx_[j] is not None:
                baseline = str(encoder.categories_[j][encoder.drop_idx_[j]])
                baseline = levels.pop(levels.index(rare if baseline in rare else baseline))
            key = path, column.name
            self.baselines[key], self.levels[key] = baseline, set(_text(encoder.categories_[j]))
            for level in levels:
                meaning = (*column.meaning, level, baseline)
                need = key, level if level is rare else (level,), baseline
                outputs.append(Column(next(remaining), meaning, column.gates, (need,)))
        return outputs


def keeps_columns(step: Model) -> bool:
    """Whether the step's output columns are its input columns, whatever it is fitted to."""
    if isinstance(step, preprocessing.FunctionTransformer):
        return step.func is None or step.feature_names_out == "one-to-one"
    encoders = preprocessing.OrdinalEncoder | preprocessing.TargetEncoder
    return isinstance(step, OneToOneFeatureMixin) and not isinstance(step, encoders)


def _prefixed(style: bool | str | Callable[[str, str], str], step: str, name: str) -> str:
    """A column's name, by the union's ``verbose_feature_names_out``."""
    if isinstance(style, str):
        return style.format(transformer_name=step, feature_name=name)
    return style(step, name) if callable(style) else f"{step}__{name}" if style else name


def _derived(step: Model, columns: list[Column], names: Any) -> Columns:
    """The output of any other step. Where it mixes its inputs, a column is known by name alone."""
    if names is None:
        return None
    if isinstance(step, preprocessing.PolynomialFeatures):
        factors = ([columns[j] for j in np.flatnonzero(powers)] for powers in step.powers_)
        return [_made_from(name, used) for name, used in zip(names, factors)]
    bins = (tuple(step.n_bins_),) if isinstance(step, preprocessing.KBinsDiscretizer) else ()
    if isinstance(step, preprocessing.KBinsDiscretizer) or hasattr(step, "statistics_"):
        # Binners and imputers treat each column on its own.
        same = {column.name: column for column in columns}
        found = (same.get(name, Column(name)) for name in names)
        return [column._replace(meaning=column.meaning + bins) for column in found]
    return [Column(name) for name in names]


def _made_from(name: str, columns: list[Column]) -> Column:
    meaning = tuple(column.meaning for column in columns if column.meaning)
    gates = frozenset[Any]().union(*(column.gates for column in columns))
    return Column(name, meaning, gates, tuple(need for c in columns for need in c.needs))


def _names_out(step: Model, columns: list[Column]) -> list[str] | None:
    if not hasattr(step, "get_feature_names_out"):
        return None
    given = getattr(step, "feature_names_in_", [column.name for column in columns] or None)
    try:
        return [str(name) for name in step.get_feature_names_out(given)]
    except (AttributeError, TypeError, ValueError):
        return None


def _resolved(columns: Columns, consumer: Model) -> list[Column]:
    """Where the step before gave no names, the step itself may know what it received."""
    width = getattr(consumer, "n_features_in_", None)
    if columns is not None and width in (None, len(columns)):
        return columns
    if hasattr(consumer, "feature_names_in_"):
        return [Column(str(name)) for name in consumer.feature_names_in_]
    return _positional(width or 0, [])


def _positional(width: int, inputs: list[Column]) -> list[Column]:
    """Columns known only by position are the same only if there are as many."""
    meaning = (width, *(column[:2] for column in inputs))
    return [Column(f"x{i}", meaning) for i in range(width)]


def _infrequent(encoder: Model, j: int) -> Any:
    rare = getattr(encoder, "infrequent_categories_", None)
    return () if rare is None or rare[j] is None else rare[j]


def _text(categories: Any) -> tuple[str, ...]:
    return tuple(map(str, categories))
