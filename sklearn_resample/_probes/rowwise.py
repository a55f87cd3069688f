"""Whether a step treats each row on its own, and alike in every fit."""

from collections.abc import Iterator

import joblib
import numpy as np
from scipy import sparse
from sklearn.base import clone

from .._sample import copy_rows, count_rows, take, to_floats
from .._typing import Array, Data, Model

MOST_SPARSE_COLUMNS = 100
"""Beyond these, a sparse refit beats the dense algebra of a kernel."""


def proves_rowwise(step: Model, X: Data, y: Data) -> bool:
    """Whether fits to parts of the data all learn the same, and give each row the same output.

    A step that clips, ranks, imputes or differences its rows fails on some part.
    """
    try:
        learnt, wanted = _learnt(step), None
        for rows in _parts(count_rows(X)):
            other = clone(step)
            if hasattr(other, "fit_transform"):
                found = other.fit_transform(take(X, rows), take(y, rows))
            else:
                found = other.fit(take(X, rows), take(y, rows)).transform(take(X, rows))
            too_wide = sparse.issparse(found) and found.shape[1] > MOST_SPARSE_COLUMNS
            if too_wide or _learnt(other) != learnt:
                return False
            wanted = _dense(step.transform(copy_rows(X))) if wanted is None else wanted
            if len(wanted) != count_rows(X) or not _agree(_dense(found), wanted[rows]):
                return False
    except Exception:  # a step that cannot be fitted to every part has not shown anything
        return False
    return True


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
    given = step.get_params(deep=False)
    state = {name: value for name, value in vars(step).items() if name not in given}
    return joblib.hash({name: joblib.hash(value) for name, value in state.items()})


def _dense(output: Data) -> Array:
    values = np.asarray(output.toarray() if sparse.issparse(output) else output)
    if values.dtype.kind == "f":
        return values.reshape(len(values), -1)
    try:
        return to_floats(values)
    except (TypeError, ValueError):  # text, for an encoder that follows
        return values.reshape(len(values), -1).astype(str)


def _agree(found: Array, wanted: Array) -> bool:
    if found.shape != wanted.shape or found.dtype.kind + wanted.dtype.kind != "ff":
        return np.array_equal(found, wanted)
    digits, size = 1e-5 if wanted.dtype == np.float32 else 1e-11, np.abs(np.nan_to_num(wanted))
    close = np.abs(found - wanted) <= digits * (size + size.mean(axis=0))
    return bool(np.all(close | (np.isnan(found) & np.isnan(wanted))))
