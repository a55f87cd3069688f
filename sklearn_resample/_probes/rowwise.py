"""Whether a step treats each row on its own, and alike in every fit."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import joblib
import numpy as np
from scipy import sparse
from sklearn.base import clone

from .._lazy import lazy
from .._sample import copy_rows, count_rows, take, to_floats
from .._typing import Array, Data, Model
from .verdict import Verdict, attempt, compare

MOST_SPARSE_COLUMNS = 100
"""Beyond these, a sparse refit beats the dense algebra of a kernel."""


_TOLERANCE = 1e-11
"""A step that treats each row alone does the same sums whatever the other rows are."""
_MOST_RESAMPLES, _MOST_CELLS = 200, 2**22
"""A step that agrees on 200 resamples acts otherwise on 1.5% of them at most, 95 times in 100."""


@dataclass(frozen=True, eq=False)
class FixedStep:
    """A fitted step, with the data that reach it, that is guessed to treat each row on its own."""

    step: Model
    X: Data
    y: Data

    @property
    def guess(self) -> str:
        return f"{type(self.step).__name__} treats each row on its own"

    @property
    def n_affordable(self) -> int:
        """On how many of the run's own resamples the guess is worth testing."""
        return min(_MOST_RESAMPLES, _MOST_CELLS // np.size(self._output))

    def seems_rowwise(self) -> bool:
        """Whether fits to parts of the data all learn the same, and give each row the same output.

        A step that clips, ranks, imputes or differences its rows fails on some part.
        """
        learnt = attempt(partial(_learnt, self.step))
        for rows in _parts(count_rows(self.X)):
            other = clone(self.step)
            if learnt is None or not self.holds_on(rows, other) or _learnt(other) != learnt:
                return False
        return True

    def holds_on(self, rows: Array, other: Model = None) -> bool:
        """Whether ``other``, or a clone, gives these rows their output when fitted to them."""
        if self._output is None or len(self._output) != count_rows(self.X):
            return False
        other = clone(self.step) if other is None else other

        def output() -> Array | None:
            if hasattr(other, "fit_transform"):
                return _dense(other.fit_transform(take(self.X, rows), take(self.y, rows)))
            fitted = other.fit(take(self.X, rows), take(self.y, rows))
            return _dense(fitted.transform(take(self.X, rows)))

        return compare(output, self._output[rows], _TOLERANCE) is Verdict.SAME

    @lazy
    def _output(self) -> Any:
        """The step's output for all the rows, or None if it has no dense form."""
        return attempt(lambda: _dense(self.step.transform(copy_rows(self.X))))


def _parts(n: int) -> Iterator[Array]:
    """Single rows; disjoint parts that cover the data; and resamples, ordinary and lopsided.

    A resample holds only real rows. Those in which one or two rows crowd out the rest have the most
    extreme skewness, quartiles and correlations, and so set off a rule that the sample does not.
    """
    rng = np.random.default_rng(0)
    order = rng.permutation(n)
    yield from (np.repeat(row, 2) for row in (0, n - 1, order[-1]))
    yield from filter(len, np.split(order, [3, 3 + n // 8, 3 + n // 2]))
    yield from (np.sort(rng.integers(0, n, size)) for size in (n + 1, n, 2 * n))
    first, second = order[0], order[-1]
    for common, rare in ((first, second), (second, first), (first, first)):
        yield np.append(np.full(n - 1, common), rare)
    for crowd in (1, 2, 2, 3):
        yield np.append(np.resize(rng.choice(n, crowd), n - n // 8), rng.choice(n, n // 8))


def _learnt(step: Model) -> str | None:
    """A hash of the attributes that fitting has set."""
    given = step.get_params(deep=False)
    state = {name: value for name, value in vars(step).items() if name not in given}
    return joblib.hash({name: joblib.hash(value) for name, value in state.items()})


def _dense(output: Data) -> Array | None:
    if sparse.issparse(output) and output.shape[1] > MOST_SPARSE_COLUMNS:
        return None
    values = np.asarray(output.toarray() if sparse.issparse(output) else output)
    if values.dtype.kind == "f":
        return values.reshape(len(values), -1)
    try:
        return to_floats(values)
    except (TypeError, ValueError):  # text, for an encoder that follows
        return values.reshape(len(values), -1).astype(str)
