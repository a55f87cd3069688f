"""The jackknife's formulas."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import stats

from .._schemes.jackknife import Layout
from .._statistics.estimate import Estimate
from .._storage.state import stored
from .._typing import Array
from .base import Inference, IntervalOptions, ratio
from .spread import Spread, error_of_deviation, measure


@stored("jackknife")
@dataclass(eq=False)
class JackknifeInference(Inference):
    layout: Layout

    methods = ("t", "tukey")

    @property
    def replicates(self) -> Array:
        return self.layout.expand(self.fits)

    @property
    def pseudo_values(self) -> Array:
        values = self.centre - self.deleted
        values *= self.factor[self._stratum]
        values += self.centre
        return self.layout.expand(values)

    def influence(self) -> pd.DataFrame:
        layout = self.layout
        if layout.labels is None:
            raise ValueError(
                f"With delete={layout.delete} no replicate belongs to a single row or group. Use "
                "delete=1 for a table of influence."
            )
        fits = self.deleted if layout.fit_of is None else self.deleted[layout.fit_of]
        return pd.DataFrame(self.centre - fits, index=layout.labels, columns=self.columns())

    def like(self, estimate: Estimate, fits: Array) -> JackknifeInference:
        """The result for another statistic of the same fits."""
        return JackknifeInference(estimate, fits, self.options, self.layout)

    @property
    def deleted(self) -> Array:
        return self.fits[: self.layout.n_fits]

    @property
    def _stratum(self) -> Array | int:
        """Picks each fit's row from an array with one row a stratum."""
        return 0 if self.layout.strata is None else self.layout.strata

    @cached_property
    def weights(self) -> Array:
        return self.layout.weights()

    @cached_property
    def _sizes(self) -> Array:
        """The units in each stratum, as a column."""
        if self.layout.strata is None:
            return np.array([[float(self.layout.n_units)]])
        return np.bincount(self.layout.strata, self.weights)[:, None]

    @property
    def factor(self) -> Array:
        return (self._sizes - self.layout.delete) / self.layout.delete

    @cached_property
    def spread(self) -> Spread:
        return measure(self.deleted, self.centre, self.weights, self.layout.strata)

    @cached_property
    def _inflation(self) -> Array:
        """What turns a stratum's sum of squares into its share of the variance."""
        count = np.where(self.spread.count > 1, self.spread.count, np.nan)
        if self.layout.delete > 1:
            return self.factor / count
        # The pseudo-values' sample variance over g. With all g present, this is (g - 1) / g.
        return self.factor**2 / (self._sizes * (count - 1))

    @cached_property
    def error(self) -> Array:
        return np.sqrt((self._inflation * self.spread.squares).sum(axis=0))

    @cached_property
    def bias(self) -> Array:
        if self.layout.paired:
            return self._curvature.shift[0] + self._size_effect
        return (self.factor * self.spread.shift).sum(axis=0)

    @cached_property
    def _curvature(self) -> Spread:
        """Removal and duplication, weighted so that the unit's linear effect cancels exactly."""
        n, n_fits = self.layout.n_units, self.layout.n_fits
        removed, added = self.deleted - self.centre, self.fits[n_fits:-1] - self.centre
        terms = ((n - 1) * removed + (n + 1) * added) * (n + 1) / (2 * n)
        return measure(terms, np.zeros_like(self.centre), self.weights)

    @property
    def _size_effect(self) -> Array:
        """The bias c/n of a statistic that depends on n itself, as one with ddof=1 does.

        Pairing cancels it along with the linear effect. Doubling the sample halves it.
        """
        return 2 * (self.centre - self.fits[-1])

    @property
    def n_valid(self) -> Array:
        return self.spread.count.sum(axis=0).round().astype(np.int64)

    @property
    def df(self) -> Array:
        return np.maximum(np.minimum(self.spread.count, self._sizes) - 1, 0).sum(axis=0)

    @property
    def pivot(self) -> Array:
        return self._middle(self.options.method)

    def _middle(self, method: str) -> Array:
        return self.centre - self.bias if method == "tukey" else self.centre

    def t_quantile(self, probability: float) -> Array:
        distinct, which = np.unique(self.df, return_inverse=True)
        return stats.t.ppf(probability, distinct)[which]

    def end(self, probability: float, method: str) -> Array:
        return self._middle(method) + self.t_quantile(probability) * self.error

    def confidence_at_zero(self, method: str) -> tuple[Array, Array]:
        t = ratio(self._middle(method), self.error)
        return stats.t.sf(t, self.df), stats.t.cdf(t, self.df)

    def more_columns(self, options: IntervalOptions) -> dict[str, Array]:
        return {
            "t": ratio(self._middle(options.method), self.error),
            "df": self.df,
            "t_critical": self.t_quantile(1 - options.tail),
            "stable": self.p_value(options) < 1 - options.confidence_level,
        }

    def _about_mean(self) -> Array:
        return self.deleted - self.centre - self.spread.shift[self._stratum]

    def deviations(self) -> Array:
        scale = np.sqrt(self.weights[:, None] * self._inflation[self._stratum])
        return np.nan_to_num(self._about_mean() * scale, copy=False)

    def acceleration(self) -> Array:
        """BCa's measure of how fast the standard error changes with the statistic."""
        influence = -np.nan_to_num(self._about_mean()) * (1 - 1 / self._sizes)[self._stratum]
        influence = ratio(influence, np.abs(influence).max(axis=0))
        return ratio(self.weights @ influence**3, 6 * (self.weights @ influence**2) ** 1.5)

    @property
    def stretch(self) -> float:
        """How much more the estimate varies between samples than the replicates do."""
        return float(np.sqrt(self.factor.sum()))

    def comparable(self) -> Array:
        """The replicates, spread out until they vary as the estimate does between samples."""
        about_mean, stretch = self._about_mean(), self.factor
        if self.layout.strata is not None:
            stretch = stretch * self._sizes.sum() / self._sizes
        spread_out = about_mean * np.sqrt(stretch)[self._stratum]
        return self.layout.expand(self.deleted - about_mean + spread_out)

    def monte_carlo_error(self, options: IntervalOptions) -> tuple[Array, Array, Array]:
        layout = self.layout
        if not layout.random:
            return super().monte_carlo_error(options)
        # Single deletions are drawn without replacement, so little is left to chance near the end.
        left = 1 - self.weights.sum() / layout.n_units if layout.paired else 1.0
        terms, factor = (self._curvature, 1) if layout.paired else (self.spread, self.factor[0])
        count = np.where(terms.count > 1, terms.count, np.nan)[0]
        bias = factor * np.sqrt(left * terms.squares[0] / (count * (count - 1)))
        error = np.sqrt(left) * self.error * error_of_deviation(self._about_mean(), self.weights)
        shift = bias if options.method == "tukey" else 0
        end = np.hypot(shift, self.t_quantile(options.tail) * error)
        return bias, error, np.column_stack([end, end])

    def title(self) -> str:
        n = self.weights.sum()
        return f"Jackknife of {self.name}: {n:,.0f} replicates, {self._describe_interval()}"
