"""Data that can be written in many ways, and all that a user sees of a fit to them."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from helpers import close, recorded, slow

from sklearn_resample import ResampleWarning

N = 48
ROLES = ("size", "noise", "town", "target")
TOWNS = ("p", "q", "r", "s")


@dataclass(frozen=True)
class Sample:
    """Always the same numbers, under the names, levels and order of rows that are asked for.

    The last town has three rows, so that some resamples lack it.
    """

    names: tuple = ROLES
    towns: tuple = TOWNS
    classes: tuple = (0, 1)
    order: tuple = tuple(range(N))

    def __getattr__(self, role):
        """The name of the column that has this role."""
        if role not in ROLES:
            raise AttributeError(role)
        return self.names[ROLES.index(role)]

    @property
    def table(self):
        rng = np.random.default_rng(0)
        size, noise, error = rng.normal(size=(3, N))
        town = rng.permutation(np.repeat(range(4), [17, 15, 13, 3]))
        columns = [size, 0.4 * noise, np.array(self.towns)[town], 100 + size + town / 2 + error]
        table = pd.DataFrame(dict(zip(self.names, columns)))
        return table.iloc[list(self.order)].reset_index(drop=True)

    @property
    def X(self):
        return self.table[list(self.names[:3])]

    @property
    def numbers(self):
        return self.table[list(self.names[:2])]

    @property
    def y(self):
        return self.table[self.target]

    @property
    def labels(self):
        return pd.Series(np.array(self.classes)[(self.y > 100.5).astype(int)], name=self.target)

    def design(self, name):
        rows = np.array(self.order)
        weights = 1 + rows % 5 / 2
        return {
            "rows": {},
            "groups": {"groups": rows % 16},
            "strata": {"strata": rows % 3},
            "counts": {"counts": 1 + rows % 3},
            "survey": {"groups": rows % 16, "strata": rows % 2, "sample_weight": weights},
        }[name]


@dataclass
class Outcome:
    numbers: dict
    replicates: np.ndarray
    notes: list
    warnings: set


def gist(message):
    """A message without the names, labels and figures in it, which may rightly differ."""
    return re.sub(r"'[^']*'|\([^)]*\)|\[[^]]*\]|\d+", "", str(message)).split(". ")[0]


def outcome(compute, sample=None):
    """Run ``compute(sample)``, which returns a result or a fitted wrapper, and read it."""
    with recorded() as caught:
        made = compute(sample or Sample())
        table = made.summary()
    results = made.results_.values() if hasattr(made, "results_") else [made]
    replicates = np.hstack([np.reshape(r.replicates, (len(r.replicates), -1)) for r in results])
    table = table.drop(columns="null", errors="ignore")  # only a function's table always has it
    notes = table["note"].fillna("") if "note" in table else [""] * len(table)
    return Outcome(
        {name: column.to_numpy(float) for name, column in table.select_dtypes("number").items()},
        replicates,
        [gist(note) for note in notes],
        {opening(each.message) for each in caught if each.category is ResampleWarning},
    )


def opening(message):
    """The first words of a warning. Later ones name elements, and without quotation marks."""
    return " ".join(gist(message).split()[:4])


def assert_same(found, expected, tol=1e-7, in_order=True):
    """``in_order=False`` lets the replicates come in any order."""
    assert found.notes == expected.notes, (found.notes, expected.notes)
    assert found.numbers.keys() == expected.numbers.keys(), (
        list(found.numbers),
        list(expected.numbers),
    )
    assert np.isfinite(expected.numbers["estimate"]).any()
    for name, numbers in expected.numbers.items():
        try:
            close(found.numbers[name], numbers, tol)
        except AssertionError as error:
            raise AssertionError(f"The column {name!r} differs.") from error
    arranged = np.asarray if in_order else lambda replicates: np.sort(replicates, axis=0)
    close(arranged(found.replicates), arranged(expected.replicates), tol)
    assert found.warnings == expected.warnings, (found.warnings, expected.warnings)


def spread(first, second, step):
    """Every pair, of which the quick run takes one in ``step``, along diagonals."""
    return [
        slow(a, b) if (i + j) % step else (a, b)
        for i, a in enumerate(first)
        for j, b in enumerate(second)
    ]
