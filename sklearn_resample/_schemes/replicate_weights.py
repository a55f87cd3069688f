"""The replicate weights that come with a public survey."""

from typing import Any

import numpy as np
import pandas as pd

from .._sample import check_length, column_names, identical_rows, to_floats
from .._typing import Array, Data
from .jackknife import Layout
from .scheme import Counts, Scheme
from .units import Units

_USUAL_SCALES = (
    "With R replicates, the usual values are (R - 1) / R for a jackknife (JK1), 1 / R for "
    "balanced repeated replication (BRR), 1 / (R * (1 - rho) ** 2) for Fay's method, and 4 / R "
    "for successive differences. The survey's documentation says which applies."
)


class ReplicateWeights(Scheme):
    def __init__(self, units: Units, table: Data, scale: Any, sample_weight: Data) -> None:
        weights = _checked_table(table, len(units))
        base = np.ones(len(units)) if sample_weight is None else to_floats(sample_weight)[:, 0]
        _check_complete(weights, base)
        n = weights.shape[1]
        self.units, self.factors = units, (weights / np.where(base > 0, base, 1)[:, None]).T.copy()
        self.layout = Layout(
            int(self.subgroup_df(base > 0)) + 1,
            n,
            labels=pd.Index(column_names(table) or range(n), name="replicate"),
            scale=_checked_scale(scale, n),
        )

    def __len__(self) -> int:
        return len(self.factors)

    def block(self, indices: Array) -> Counts:
        return Counts((self.factors[indices] != 0).astype(np.int64), self.factors[indices])

    def subgroup_df(self, rows: Array) -> float:
        """Return one less than the rank of the weights in this mask of rows, as R's survey does."""
        return max(np.linalg.matrix_rank(self.factors[:, rows], 1e-5 * len(rows) ** 0.5) - 1.0, 1.0)

    @property
    def hidden_units(self) -> Array:
        """A number for each row, which is shared by rows that every replicate treats alike."""
        return identical_rows([self.factors.T.round(3)])

    @property
    def is_jackknife(self) -> bool:
        """Whether each replicate changes the weights of only a small part of the sample.

        That part is half or more for balanced replicates, and the scales of a bootstrap add up
        to 1.
        """
        changes = (self.factors[:, self.factors.any(axis=0)] - 1) ** 2
        return bool(
            changes.mean() ** 2 < 0.3 * (changes**2).mean()
            and np.sum(np.asarray(self.layout.scale)) > 2
        )

    def describe(self, index: int) -> str:
        assert self.layout.labels is not None
        return f"resample {index} (replicate weights {self.layout.labels[index]!r})"


def _checked_table(table: Data, n_rows: int) -> Array:
    try:
        weights = to_floats(table)
    except (TypeError, ValueError) as error:
        raise ValueError("replicate_weights must be a table of numbers only.") from error
    check_length("replicate_weights", len(weights), n_rows)
    if weights.shape[1] < 2:
        raise ValueError(
            "replicate_weights needs one column for each replicate, and at least 2 of them."
        )
    if not np.isfinite(weights).all():
        raise ValueError(
            "replicate_weights has missing or infinite values. Give a row that a "
            "replicate leaves out a weight of 0."
        )
    return weights


def _check_complete(weights: Array, base: Array) -> None:
    """A row's replicate weights vary about its weight, unless they are on another scale."""
    counted, n = base > 0, weights.shape[1]
    factors = weights[counted] / base[counted, None]
    off = (
        np.median(np.abs(factors.mean(axis=1) - 1)) - 1.2 * np.median(factors.std(axis=1)) / n**0.5
    )
    if off > 0.05 or weights[~counted].any():
        raise ValueError(
            "replicate_weights must hold complete weights, which vary about each row's "
            "sample_weight, but these do not. Pass the survey's full-sample weights as "
            "sample_weight. If the table holds factors, multiply it by those weights first. "
            "For a subgroup, give the other rows a weight of 0 in both."
        )


def _checked_scale(scale: Any, n_replicates: int) -> Array:
    if scale is None:
        raise ValueError(
            "replicate_weights needs replicate_scale, which multiplies the squared deviations of "
            "the replicates from their mean. For a wrapper, it is an option of the constructor. "
            + _USUAL_SCALES
        )
    values = np.asarray(scale)
    fits = values.dtype.kind in "iuf" and values.shape in ((), (n_replicates,))
    if not (fits and np.isfinite(values).all() and values.min() >= 0 and values.any()):
        raise ValueError(
            f"replicate_scale must be a positive number, or one for each of the {n_replicates} "
            f"replicates. {_USUAL_SCALES}"
        )
    return np.broadcast_to(values, n_replicates).astype(float)
