"""From the survey's columns, ``sets`` and ``levels`` to the columns of the design matrix."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._checks import check_choice
from .._exceptions import warn
from .._sample import is_polars
from .._storage.state import stored
from .._typing import Array, Data

_MOST_WHOLE, _MOST_FRACTIONAL = 50, 10
"""A numerical variable with more values than this is continuous, and has no category table."""

_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty")
LEVELS = ("numerical", "ordinal", "nominal", "multiple_nominal")
_MOST_COLUMNS = 5000
"""The solver holds several square tables of this width, at 200 MB each."""


@dataclass(frozen=True)
class Coded:
    """A column as positions in its list of distinct values; -1 is missing."""

    codes: Array
    labels: pd.Index
    declared_order: bool = False

    @classmethod
    def of(cls, name: Any, column: pd.Series) -> Coded:
        if isinstance(column.dtype, pd.CategoricalDtype):
            return cls(column.cat.codes.to_numpy(), column.cat.categories, column.cat.ordered)
        if isinstance(column.dtype, np.dtype) and column.dtype.kind == "i":
            values = column.to_numpy()
            low, high = int(values.min()), int(values.max())
            if high - low < 100:  # survey codes need no hashing; a gap is an unused label
                labels = pd.Index(low + np.arange(high - low + 1))
                return cls((values - low).astype(np.int8), labels)
        try:
            codes, labels = pd.factorize(column)
        except TypeError as error:
            raise TypeError(
                f"Column {name!r} has cells that cannot be categories: each argument must be a "
                "string or a number."
            ) from error
        return cls(codes, labels.infer_objects())


@stored("overals variable")
@dataclass(frozen=True)
class Variable:
    name: Any
    position: int
    categories: pd.Index
    """In order. Empty for a continuous variable."""
    centre: float = 0.0
    scale: float = 1.0
    """Numerical values are standardised by these at once, for the sake of precision."""

    def numbers(self, labels: pd.Index) -> Array:
        return (as_numbers(self.name, labels) - self.centre) / self.scale


def as_table(X: Data) -> pd.DataFrame:
    if isinstance(X, pd.DataFrame):
        table = X
    elif sparse.issparse(X):
        raise TypeError("Sparse data are not supported: pass a dense table of categories.")
    elif is_polars(X) and hasattr(X, "columns"):
        table = pd.DataFrame({name: _from_polars(X[name]) for name in X.columns})
    else:
        array = np.asarray(X, dtype=object if isinstance(X, list | tuple) else None)
        if array.ndim != 2:
            raise ValueError(
                f"Expected a 2D table with one column for each variable, got shape {array.shape}. "
                "Reshape your data."
            )
        table = pd.DataFrame(array, copy=False)
    if any(dtype.kind == "c" for dtype in table.dtypes):
        raise ValueError("Complex data not supported.")
    for length, unit in zip(table.shape, ("sample", "feature")):
        if not length:
            raise ValueError(
                f"Found 0 {unit}(s) (shape={table.shape}) while a minimum of 1 is required."
            )
    return table


def _from_polars(column: Any) -> Any:
    if str(column.dtype).startswith("Enum"):
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list(), ordered=True)
    return column.to_numpy()


def describe_variable(
    name: Any, position: int, coded: Coded, mass: Array, levels: set[str], most: int
) -> Variable:
    """Return a column's categories in order, and its centre and scale if it is numerical.

    ``mass`` is the weight on each of the column's labels. Those with none are not categories.
    """
    labels, mass = coded.labels[mass > 0], mass[mass > 0]
    if len(labels) < 2:
        raise ValueError(
            f"Column {name!r} is constant or empty among the rows that count for its set, so it "
            "cannot be quantified. Leave it out."
        )
    if levels != {"numerical"} and len(labels) > most:
        raise ValueError(
            f"Column {name!r} has {len(labels):,} categories, more than max_categories={most}. If "
            "it is an identifier, leave it out; if it is a measurement, make it 'numerical'."
        )
    centre, scale = 0.0, 1.0
    if "numerical" in levels:
        values = as_numbers(name, labels)
        centre = np.average(values, weights=mass)
        scale = np.sqrt(np.average((values - centre) ** 2, weights=mass))
        most = _MOST_FRACTIONAL if (values % 1).any() else _MOST_WHOLE
        if levels == {"numerical"} and len(labels) > most:
            return Variable(name, position, labels[:0], centre, scale)
    if not coded.declared_order:
        labels = _in_order(name, labels, "ordinal" in levels)
    _warn_of_near_duplicates(name, labels)
    return Variable(name, position, labels, centre, scale)


def as_numbers(name: Any, labels: pd.Index) -> Array:
    if labels.dtype.kind not in "biuf" and labels.inferred_type not in _NUMBERS:
        odd = next((label for label in labels if not isinstance(label, Real)), labels[0])
        raise ValueError(
            f"Column {name!r} is 'numerical' but holds values like {odd!r}. Map them to "
            "numbers, or choose another level."
        )
    values = labels.to_numpy(dtype=float)
    if not np.isfinite(values).all():
        raise ValueError(f"Column {name!r} contains infinity. Mark such values as missing (NaN).")
    return values


def _in_order(name: Any, labels: pd.Index, ordinal: bool) -> pd.Index:
    if not any(isinstance(label, str | bytes) for label in labels):
        return labels.sort_values()
    if ordinal:
        raise ValueError(
            f"Column {name!r} is 'ordinal' but holds text with no declared order. Declare it: "
            f"X[{name!r}] = pd.Categorical(X[{name!r}], categories=[lowest, ..., highest], "
            "ordered=True); in polars, cast it to an Enum."
        )
    return labels[np.argsort([str(label) for label in labels], kind="stable")]


def _warn_of_near_duplicates(name: Any, labels: pd.Index) -> None:
    seen: dict[str, Any] = {}
    for label in labels if labels.dtype.kind == "O" else ():
        first = seen.setdefault("".join(str(label).split()).casefold(), label)
        if first != label:
            warn(
                f"Column {name!r} has the labels {first!r} and {label!r}, which differ only in "
                "case, spaces or type. They count as different categories; merge them if they "
                "are one.",
                UserWarning,
            )
            return


class Request(NamedTuple):
    """One appearance of a column in a set."""

    position: int
    set: int
    level: str


@stored("overals term")
@dataclass(frozen=True)
class Term:
    """A variable, or a copy of one, and its columns in the design."""

    label: Any
    variable: Variable
    set: int
    level: str
    indicators: slice
    """One a category. A numerical term has them only so that its categories can be reported."""
    active: slice
    """Those that the solution uses: the indicators, or the one column of numerical values."""


@stored("overals layout")
@dataclass(eq=False)
class TermLayout:
    """The columns of the design: for each set, a constant and then the set's terms.

    All the columns of a set are 0 in a row that takes no part in it.
    """

    terms: list[Term]
    constants: Array
    width: int

    @classmethod
    def of(cls, requests: Sequence[Request], variables: Mapping[int, Variable]) -> TermLayout:
        terms: list[Term] = []
        constants: list[int] = []
        copies, width = Counter[int](), 0
        for position, set_number, level in requests:
            if set_number == len(constants):
                constants.append(width)
                width += 1
            variable = variables[position]
            copies[position] += 1
            label = variable.name
            if copies[position] > 1:
                label = f"{label} (copy {copies[position]})"
            indicators = slice(width, width + len(variable.categories))
            width = indicators.stop + (level == "numerical")
            active = slice(indicators.stop, width) if level == "numerical" else indicators
            terms.append(Term(label, variable, set_number, level, indicators, active))
        if width > _MOST_COLUMNS:
            raise ValueError(
                f"The variables have {width:,} categories in all; the limit is {_MOST_COLUMNS:,}. "
                "Merge categories, or make measurements 'numerical'."
            )
        return cls(terms, np.array(constants), width)

    @property
    def n_sets(self) -> int:
        return len(self.constants)

    @cached_property
    def set_of(self) -> Array:
        """The set of each column."""
        return np.searchsorted(self.constants, np.arange(self.width), side="right") - 1

    @cached_property
    def same_set(self) -> Array:
        return self.set_of[:, None] == self.set_of

    @cached_property
    def keys(self) -> list[tuple[Any, ...]]:
        """A name for each column, by which two layouts can be compared."""
        keys: list[tuple[Any, ...]] = [(number,) for number in self.set_of]
        for term in self.terms:
            keys[term.active] = [(term.label,) * 3] * (term.active.stop - term.active.start)
            keys[term.indicators] = [(term.label, label) for label in term.variable.categories]
        return keys

    def at(self, *levels: str) -> list[Term]:
        """Return the terms that have one of these measurement levels."""
        return [term for term in self.terms if term.level in levels]

    @cached_property
    def free_blocks(self) -> list[list[Term]]:
        """The terms to be quantified. Nominal copies within a set are found together."""
        blocks: dict[Any, list[Term]] = {}
        for term in self.at("ordinal", "nominal"):
            key = (term.set, term.variable.position) if term.level == "nominal" else term.label
            blocks.setdefault((term.level, key), []).append(term)
        return list(blocks.values())

    @cached_property
    def beside_numerical(self) -> set[Any]:
        """The labels of the nominal terms that have a numerical copy in their set."""
        lines = {(term.set, term.variable.position) for term in self.at("numerical")}
        return {t.label for t in self.at("nominal") if (t.set, t.variable.position) in lines}


def read_requests(sets: Any, levels: Any, names: Sequence[Any]) -> list[Request]:
    """Return one request for each appearance of a column in ``sets``, in the order of the sets.

    A column that is listed twice is a copy, and a list of levels gives each copy its own.
    """
    if sets is None:
        members = [[position] for position in range(len(names))]
    elif _is_list(sets) and all(_is_list(group) and len(list(group)) for group in sets):
        members = [[_position("sets", key, names) for key in group] for group in sets]
    else:
        raise ValueError(
            f"sets must be a list of non-empty lists of columns, such as [['a', 'b'], ['c']]; "
            f"not {sets!r}."
        )
    if len(members) < 2:
        raise ValueError(
            f"The analysis relates 2 or more sets of variables, but there is {len(members)} "
            f"(n_features={len(names)})."
        )
    uses = Counter(position for group in members for position in group)
    if not isinstance(levels, Mapping):
        check_choice("levels", levels, LEVELS)
        levels = {position: [levels] * count for position, count in uses.items()}
    else:
        levels = {_position("levels", key, names): level for key, level in levels.items()}
    queues = {}
    for position, count in uses.items():
        given = levels.get(position, "multiple_nominal")
        queue = list(given) if _is_list(given) else [given] * count
        if len(queue) != count:
            raise ValueError(
                f"levels gives {len(queue)} levels for {names[position]!r}, which is listed in "
                f"sets {count} time(s). Give one level for each copy."
            )
        for level in queue:
            check_choice(f"levels[{names[position]!r}]", level, LEVELS)
        queues[position] = iter(queue)
    return [
        Request(position, number, next(queues[position]))
        for number, group in enumerate(members)
        for position in group
    ]


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def _position(argument: str, key: Any, names: Sequence[Any]) -> int:
    """Return the position of the column that ``key`` gives by name or by number."""
    if list(names).count(key) > 1:
        raise ValueError(f"X has several columns named {key!r}. Give them different names.")
    if key in names:
        return list(names).index(key)
    # Where the names are numbers of their own, a position could be taken for one.
    numbered = any(isinstance(name, Integral) and name != j for j, name in enumerate(names))
    if isinstance(key, Integral) and not numbered and -len(names) <= int(key) < len(names):
        return int(key) % len(names)
    close = get_close_matches(str(key), [name for name in names if isinstance(name, str)], n=1)
    raise ValueError(
        f"{argument} names {key!r}, which is not among the {len(names)} columns of X. "
        + (f"Did you mean {close[0]!r}?" if close else f"They are {list(names)!r:.200}.")
    )
