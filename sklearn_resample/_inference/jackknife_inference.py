"""The jackknife's formulas."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from .._estimate import Estimate
from .._probes.subgroups import within
from .._schemes.jackknife import Layout
from .._schemes.pilots import differ_in_size
from .._storage.state import stored
from .._typing import Array
from .inference import Inference, IntervalOptions, RowFunction, ratio, satterthwaite
from .rule import LEAST_GAIN, OFF_CENTRE, TAIL, Allowance, effective_df, lowest_centre
from .spread import Spread, error_of_deviation, largest_share, measure

_NOTABLE_SHARE = 1 / 7
"""If no unit holds this share of the variance, it has at least 19 degrees of freedom."""


@stored("jackknife")
@dataclass(eq=False)
class JackknifeInference(Inference):
    layout: Layout

    methods: ClassVar[tuple[str, ...]] = ("t", "tukey", "shifted")

    @property
    def replicates(self) -> Array:
        return self.layout.expand(self.fits)

    @property
    def pseudo_values(self) -> Array:
        values = self.centre - self.fits[: self.layout.n_fits]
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
        estimate = within(estimate, np.sum(self.estimate.design_df))
        return type(self)(estimate, fits, self.options, self.layout, failures=self.failures)

    def derived(self, estimate: Estimate, function: RowFunction) -> JackknifeInference:
        known = function(np.where(self.estimate.real_bias, self.centre, np.nan)[None])[0]
        real = ~np.isnan(known) & np.any(self.estimate.real_bias)
        return self.like(replace(estimate, real_bias=real), function(self.fits))

    @property
    def deleted(self) -> Array:
        return self.finite_fits[: self.layout.n_fits]

    @property
    def _stratum(self) -> Array | int:
        """Picks each fit's row from an array with one row for each stratum."""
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

    @property
    def _unsampled(self) -> Array | float:
        return 1.0 if self.layout.unsampled is None else self.layout.unsampled[:, None]

    @cached_property
    def _centres(self) -> Array:
        """What each stratum's deviations are measured from, less the estimate."""
        count, shift = self.spread.count, self.spread.shift
        if not self.layout.one_centre:
            return shift
        return np.broadcast_to(ratio((count * shift).sum(axis=0), count.sum(axis=0)), shift.shape)

    @cached_property
    def variances(self) -> Array:
        """Each stratum's share of the variance."""
        offsets = self.spread.count * (self.spread.shift - self._centres) ** 2
        return self._unsampled * self._inflation * (self.spread.squares + offsets)

    @cached_property
    def raw_error(self) -> Array:
        return np.sqrt(self.variances.sum(axis=0))

    @cached_property
    def raw_bias(self) -> Array:
        if self.layout.paired:
            return (self._unsampled * (self._curvature.shift + self._size_effect))[0]
        return (self._unsampled * self.factor * self.spread.shift).sum(axis=0)

    @cached_property
    def _curvature(self) -> Spread:
        """Removal and duplication, weighted so that the unit's linear effect cancels exactly."""
        n, n_fits = self.layout.n_units, self.layout.n_fits
        removed, added = self.deleted - self.centre, self.finite_fits[n_fits:-1] - self.centre
        terms = ((n - 1) * removed + (n + 1) * added) * (n + 1) / (2 * n)
        return measure(terms, np.zeros_like(self.centre), self.weights)

    @property
    def _size_effect(self) -> Array:
        """The bias c/n of a statistic that depends on n itself, as one with ddof=1 does.

        Pairing cancels it along with the linear effect. Doubling the sample halves it.
        """
        return 2 * (self.centre - self.finite_fits[-1])

    @property
    def n_valid(self) -> Array:
        count = self.spread.count.sum(axis=0)
        if self.infinite.any():
            count = self.weights @ ~np.isnan(self.fits[: self.layout.n_fits])
        return count.round().astype(np.int64)

    @cached_property
    def df(self) -> Array:
        each = np.maximum(np.minimum(self.spread.count, self._sizes) - 1, 0)
        df = satterthwaite(self.variances, each) if differ_in_size(self._sizes) else each.sum(0)
        n_units = self.estimate.n_units
        return df if n_units is None else np.minimum(df, np.maximum(n_units.ravel() - 1, 1))

    def design_method(self) -> str:
        return "shifted" if self.estimate.maximised else "t"

    def allowance(self, method: str) -> Allowance:
        if method == "auto":
            return self._by_rule
        bias = 0 if method == "t" else np.where(self.infinite, 0, self.raw_bias)
        if method != "shifted":
            return Allowance(self.df, self.centre - bias, self.centre - bias)
        # The largest of several tied values has twice the bias that the jackknife sees.
        ends = self.centre, self.centre - 2 * bias
        return Allowance(self.df, np.minimum(*ends), np.maximum(*ends))

    def is_regular(self) -> bool:
        """Whether no linear combination of the elements rests on few units."""
        deviations = self.deviations()
        scale = np.where(self.raw_error > 0, self.raw_error, 1)
        whitened, sizes, _ = np.linalg.svd(deviations / scale, full_matrices=False)
        leverage = (whitened[:, sizes > 1e-8] ** 2).sum(axis=1) / np.maximum(self.weights, 1)
        return bool(leverage.max() <= _NOTABLE_SHARE)

    def joint_df(self, whitened: Array) -> float:
        squares = (whitened**2).sum(axis=1, keepdims=True)
        return effective_df(squares, np.maximum(self.weights, 1), size=whitened.shape[1])[0]

    @cached_property
    def _by_rule(self) -> Allowance:
        """The design's allowance, and the element's own wherever that is clearly larger."""
        error, centre = self.raw_error, self.centre
        start = replace(self.allowance(self.design_method()), df=self._subgroup_df())
        df = np.minimum(start.df, self._own_df())
        bias = np.nan_to_num(self.raw_bias) * self.estimate.real_bias
        bias *= np.abs(bias) - 2 * self._noise()[0] > OFF_CENTRE * error
        low, high = np.fmin(start.low, centre - bias), np.fmax(start.high, centre - bias)
        reach = _t_quantile(df, 1 - TAIL) * error
        if self.estimate.maximised:
            low = lowest_centre(self.estimate, low, bias, reach)
        before = start.high - start.low + 2 * _t_quantile(start.df, 1 - TAIL) * error
        return Allowance(df, low, high).where(high - low + 2 * reach > LEAST_GAIN * before, start)

    def _subgroup_df(self) -> Array:
        """A stratum in which no replicate moves has no part in the element, as in R's survey."""
        squares, df = self.spread.squares, np.minimum(self.df, np.ravel(self.estimate.design_df))
        own = ((squares > 1e-16 * squares.sum(axis=0)) * (self._sizes - 1)).sum(axis=0)
        return np.where(own > 0, np.minimum(df, own), df)

    def _own_df(self) -> Array:
        """From the influence values. It is infinite where no unit has enough of it to matter."""
        df, some = np.full(self.centre.size, np.inf), self.largest_share > _NOTABLE_SHARE
        if some.any():
            squares = self.deviations()[:, some] ** 2
            df[some] = effective_df(squares / squares.sum(axis=0), np.maximum(self.weights, 1))
            moves = np.abs(self.deleted[:, some] - self.centre[some]) > 1e-9 * self.raw_error[some]
            df[some] = np.minimum(df[some], np.maximum(self.weights @ moves - 1, 1))
        return df

    def end(self, probability: float, method: str) -> Array:
        allowed = self.allowance(method)
        middle = allowed.high if probability > 0.5 else allowed.low
        return middle + _t_quantile(allowed.df, probability) * self.error

    def confidence_at(self, null: Array, method: str) -> tuple[Array, Array]:
        allowed = self.allowance(method)
        low, high = (ratio(middle - null, self.error) for middle in (allowed.low, allowed.high))
        return stdtr(allowed.df, -low), stdtr(allowed.df, high)

    def more_columns(
        self, options: IntervalOptions, null: Array, p_value: Array
    ) -> dict[str, Array]:
        return {
            "t": self.t_values(null, options.method),
            "df": self.df_of(options.method),
            "t_critical": _t_quantile(self.df_of(options.method), 1 - options.tail),
            "stable": p_value < 1 - options.confidence_level,
        }

    def _about_mean(self) -> Array:
        return self.deleted - self.centre - self._centres[self._stratum]

    def deviations(self) -> Array:
        scale = np.sqrt(self.weights[:, None] * (self._unsampled * self._inflation)[self._stratum])
        return np.nan_to_num(self._about_mean() * scale, copy=False)

    @cached_property
    def largest_share(self) -> Array:
        if self.layout.strata is not None or self.layout.scale is not None:
            squares = self.deviations() ** 2 / np.maximum(self.weights, 1)[:, None]
            return ratio(squares.max(axis=0), self.raw_error**2)
        return largest_share(self.deleted, self.centre, self.spread)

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
        about_mean, stretch = self._about_mean(), self.factor * self._unsampled
        if self.layout.strata is not None:
            stretch = stretch * self._sizes.sum() / self._sizes
        spread_out = about_mean * np.sqrt(stretch)[self._stratum]
        return self.layout.expand(self.deleted - about_mean + spread_out)

    def monte_carlo_error(self, options: IntervalOptions) -> tuple[Array, Array, Array]:
        bias, error = self._noise()
        shift = 0 if self.plain_method(options.method) == "t" else bias
        end = np.hypot(shift, _t_quantile(self.df_of(options.method), options.tail) * error)
        end = end if self.layout.random else error
        return bias, error, np.column_stack([end, end])

    def _noise(self) -> tuple[Array, Array]:
        """The Monte Carlo error of the bias and of the standard error."""
        layout = self.layout
        if not layout.random:
            return np.zeros(self.centre.size), np.zeros(self.centre.size)
        # Single deletions are drawn without replacement, so little is left to chance near the end.
        left = 1 - self.weights.sum() / layout.n_units if layout.paired else 1.0
        terms, factor = (self._curvature, 1) if layout.paired else (self.spread, self.factor[0])
        count = np.where(terms.count > 1, terms.count, np.nan)[0]
        bias = factor * np.sqrt(left * terms.squares[0] / (count * (count - 1)))
        relative = error_of_deviation(self._about_mean(), self.weights)
        return bias, np.sqrt(left) * np.where(self.withheld, np.nan, self.raw_error) * relative

    def title(self) -> str:
        n = self.weights.sum()
        return f"Jackknife of {self.name}: {n:,.0f} replicates, {self._describe_interval()}"


@stored("replicate weights")
class ReplicateInference(JackknifeInference):
    """A survey's own replicates. Their design says how large the variance is, but not the bias."""

    methods = ("t",)

    @property
    def pseudo_values(self) -> Array:
        return np.full_like(self.fits, np.nan)

    @cached_property
    def raw_bias(self) -> Array:
        return np.full_like(self.centre, np.nan)

    @property
    def factor(self) -> Array:
        return np.sum(np.asarray(self.layout.scale), keepdims=True)[None]

    @cached_property
    def weights(self) -> Array:
        """As in R's survey, a replicate with a scale of 0 does not count towards the mean."""
        return (np.asarray(self.layout.scale) > 0).astype(float)

    @cached_property
    def variances(self) -> Array:
        return np.where(self.n_valid > 1, (self.deviations() ** 2).sum(axis=0), np.nan)[None]

    @cached_property
    def df(self) -> Array:
        return np.minimum(self.n_valid, self.layout.n_units) - 1.0

    def design_method(self) -> str:
        return "t"

    def deviations(self) -> Array:
        scale = np.asarray(self.layout.scale)[:, None] * np.isfinite(self.fits)
        # The replicates that are left make up for any that failed.
        return np.nan_to_num(self._about_mean() * np.sqrt(ratio(scale * self.factor, scale.sum(0))))

    def comparable(self) -> Array:
        return self.centre + self.spread.shift + self.deviations() * np.sqrt(len(self.fits))


def _t_quantile(df: Array, probability: float) -> Array:
    distinct, which = np.unique(df, return_inverse=True)
    return stdtrit(distinct, probability)[which]
