"""From ``sets`` and ``levels`` to the columns of the design matrix."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from .._checks import check_choice
from .._storage.state import stored
from .._typing import Array
from .variables import Variable

LEVELS = ("numerical", "ordinal", "nominal", "multiple_nominal")
_MOST_COLUMNS = 5000
"""The solver holds several square tables of this width, at 200 MB each."""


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
