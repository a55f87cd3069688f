"""The jackknife's formulas."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import stats

from .._schemes.jackknife import Layout
from .._statistics.estimate import Estimate
from .._typing import Array
from .base import IntervalOptions, ResampleResult, ratio
from .spread import Spread, error_of_deviation, measure


class JackknifeResult(ResampleResult):
    """The result of a jackknife. See :class:`ResampleResult` for the common part.

    Attributes
    ----------
    estimate_in_tukey_interval : ndarray of bool
        Whether the estimate lies within the interval about the bias-corrected estimate.
    """

    _methods = ("t", "tukey")

    def __init__(
        self,
        estimate: Estimate,
        fits: Array,
        options: IntervalOptions,
        layout: Layout,
        failures: Sequence[tuple[int, str, str]] = (),
    ) -> None:
        super().__init__(estimate, fits, options, failures)
        self._layout = layout

    @property
    def replicates(self) -> Array:
        return self._stacked(self._layout.expand(self._fits))

    @property
    def pseudo_values(self) -> Array:
        values = self._centre - self._deleted
        values *= self._factor[self._stratum]
        values += self._centre
        return self._stacked(self._layout.expand(values))

    @property
    def estimate_in_tukey_interval(self) -> Array:
        lower, upper = self._limits(self._resolve(method="tukey")).T
        return self._shaped((lower <= self._centre) & (self._centre <= upper))

    def influence(self, *, standardize: bool = False) -> pd.DataFrame:
        """Return how much each row, group or block moves each element.

        An entry is the estimate less the estimate without the unit; with ``standardize``, in
        standard errors. The table is labelled by the user's index or groups.
        """
        layout = self._layout
        if layout.labels is None:
            raise ValueError(
                f"With delete={layout.delete} no replicate belongs to a single row or group. Use "
                "delete=1 for a table of influence."
            )
        fits = self._deleted if layout.fit_of is None else self._deleted[layout.fit_of]
        moves = self._centre - fits
        moves = ratio(moves, self._error) if standardize else moves
        return pd.DataFrame(moves, index=layout.labels, columns=self._columns())

    def _like(self, estimate: Estimate, fits: Array) -> JackknifeResult:
        """The result for another statistic of the same fits."""
        return JackknifeResult(estimate, fits, self._options, self._layout)

    @property
    def _deleted(self) -> Array:
        return self._fits[: self._layout.n_fits]

    @property
    def _stratum(self) -> Array:
        """Picks each fit's row from an array with one row a stratum."""
        return 0 if self._layout.strata is None else self._layout.strata

    @cached_property
    def _weights(self) -> Array:
        return self._layout.weights()

    @cached_property
    def _sizes(self) -> Array:
        """The units in each stratum, as a column."""
        if self._layout.strata is None:
            return np.array([[float(self._layout.n_units)]])
        return np.bincount(self._layout.strata, self._weights)[:, None]

    @property
    def _factor(self) -> Array:
        return (self._sizes - self._layout.delete) / self._layout.delete

    @cached_property
    def _spread(self) -> Spread:
        return measure(self._deleted, self._centre, self._weights, self._layout.strata)

    @cached_property
    def _inflation(self) -> Array:
        """What turns a stratum's sum of squares into its share of the variance."""
        count = np.where(self._spread.count > 1, self._spread.count, np.nan)
        if self._layout.delete > 1:
            return self._factor / count
        # The pseudo-values' sample variance over g. With all g present, this is (g - 1) / g.
        return self._factor**2 / (self._sizes * (count - 1))

    @cached_property
    def _error(self) -> Array:
        return np.sqrt((self._inflation * self._spread.squares).sum(axis=0))

    @cached_property
    def _bias(self) -> Array:
        if self._layout.paired:
            return self._curvature.shift[0] + self._size_effect
        return (self._factor * self._spread.shift).sum(axis=0)

    @cached_property
    def _curvature(self) -> Spread:
        """Removal and duplication, weighted so that the unit's linear effect cancels exactly."""
        n, n_fits = self._layout.n_units, self._layout.n_fits
        removed, added = self._deleted - self._centre, self._fits[n_fits:-1] - self._centre
        terms = ((n - 1) * removed + (n + 1) * added) * (n + 1) / (2 * n)
        return measure(terms, np.zeros_like(self._centre), self._weights)

    @property
    def _size_effect(self) -> Array:
        """The bias c/n of a statistic that depends on n itself, as one with ddof=1 does.

        Pairing cancels it along with the linear effect. Doubling the sample halves it.
        """
        return 2 * (self._centre - self._fits[-1])

    @property
    def _n_valid(self) -> Array:
        return self._spread.count.sum(axis=0).round().astype(np.int64)

    @property
    def _df(self) -> Array:
        return np.maximum(np.minimum(self._spread.count, self._sizes) - 1, 0).sum(axis=0)

    @property
    def _pivot(self) -> Array:
        return self._middle(self._options.method)

    def _middle(self, method: str) -> Array:
        return self._centre - self._bias if method == "tukey" else self._centre

    def _t_quantile(self, probability: float) -> Array:
        distinct, which = np.unique(self._df, return_inverse=True)
        return stats.t.ppf(probability, distinct)[which]

    def _end(self, probability: float, method: str) -> Array:
        return self._middle(method) + self._t_quantile(probability) * self._error

    def _confidence_at_zero(self, method: str) -> tuple[Array, Array]:
        t = ratio(self._middle(method), self._error)
        return stats.t.sf(t, self._df), stats.t.cdf(t, self._df)

    def _more_columns(self, options: IntervalOptions) -> dict[str, Array]:
        return {
            "t": ratio(self._middle(options.method), self._error),
            "df": self._df,
            "t_critical": self._t_quantile(1 - options.tail),
            "stable": self._p_value(options) < 1 - options.confidence_level,
        }

    def _about_mean(self) -> Array:
        return self._deleted - self._centre - self._spread.shift[self._stratum]

    def _deviations(self) -> Array:
        scale = np.sqrt(self._weights[:, None] * self._inflation[self._stratum])
        return np.nan_to_num(self._about_mean() * scale, copy=False)

    def _acceleration(self) -> Array:
        """BCa's measure of how fast the standard error changes with the statistic."""
        influence = -np.nan_to_num(self._about_mean()) * (1 - 1 / self._sizes)[self._stratum]
        influence = ratio(influence, np.abs(influence).max(axis=0))
        return ratio(self._weights @ influence**3, 6 * (self._weights @ influence**2) ** 1.5)

    @property
    def _stretch(self) -> float:
        """How much more the estimate varies between samples than the replicates do."""
        return float(np.sqrt(self._factor.sum()))

    def _comparable(self) -> Array:
        """The replicates, spread out until they vary as the estimate does between samples."""
        about_mean, stretch = self._about_mean(), self._factor
        if self._layout.strata is not None:
            stretch = stretch * self._sizes.sum() / self._sizes
        spread_out = about_mean * np.sqrt(stretch)[self._stratum]
        return self._layout.expand(self._deleted - about_mean + spread_out)

    def _monte_carlo_error(self, options: IntervalOptions) -> tuple[Array, Array, Array]:
        layout = self._layout
        if not layout.random:
            return super()._monte_carlo_error(options)
        # Single deletions are drawn without replacement, so little is left to chance near the end.
        left = 1 - self._weights.sum() / layout.n_units if layout.paired else 1.0
        terms, factor = (self._curvature, 1) if layout.paired else (self._spread, self._factor[0])
        count = np.where(terms.count > 1, terms.count, np.nan)[0]
        bias = factor * np.sqrt(left * terms.squares[0] / (count * (count - 1)))
        error = np.sqrt(left) * self._error * error_of_deviation(self._about_mean(), self._weights)
        shift = bias if options.method == "tukey" else 0
        end = np.hypot(shift, self._t_quantile(options.tail) * error)
        return bias, error, np.column_stack([end, end])

    def _title(self) -> str:
        n = self._weights.sum()
        return f"Jackknife of {self.name}: {n:,.0f} replicates, {self._describe_interval()}"
