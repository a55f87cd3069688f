"""The bootstrap's formulas."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from .._schemes.bootstrap import Bootstrap
from .._statistics.estimate import Estimate
from .._storage.state import stored
from .._typing import Array
from . import intervals
from .base import Inference, IntervalOptions, ratio
from .cautions import too_few_for_adjustment, too_few_resamples, too_few_units
from .out_of_bag import out_of_bag_means
from .quantiles import Distribution, WeightedDistribution
from .spread import Spread, error_of_deviation, measure


class Source(Protocol):
    """The further fits that some requests need. They are made when first asked for."""

    def acceleration(self, name: str) -> Array: ...

    def inner_errors(self, name: str) -> Array: ...

    def extended(self, inference: BootstrapInference, n_more: int) -> BootstrapInference: ...


@stored("bootstrap")
@dataclass(eq=False)
class BootstrapInference(Inference):
    scheme: Bootstrap
    source: Source

    methods = ("percentile", "expanded", "basic", "normal", "bc", "bca", "studentized")
    stretch = 1.0

    @property
    def pseudo_values(self) -> Array:
        return 2 * self.centre - self.fits

    def influence(self) -> pd.DataFrame:
        (shift,) = self._without_each_unit(1)
        return self._by_unit(-shift)

    def jackknife_after_bootstrap(self) -> pd.DataFrame:
        shift, squares = self._without_each_unit(2)
        return self._by_unit(np.sqrt(self.scheme.factor * np.maximum(squares - shift**2, 0)))

    def adjusted(self, method: str) -> Array:
        adjusted = super().adjusted(method)
        if method == "max_t" or self.options.method == "normal" or self._exact:
            return adjusted
        one_sided = np.zeros(len(adjusted), dtype=bool)
        if self.options.alternative != "less":
            one_sided |= ~(self.fits <= 0).any(axis=0)
        if self.options.alternative != "greater":
            one_sided |= ~(self.fits >= 0).any(axis=0)
        too_few_for_adjustment(len(self.fits), adjusted[one_sided], self.options)
        return adjusted

    def _without_each_unit(self, n_moments: int) -> list[Array]:
        powers = np.hstack([self._about_mean() ** (k + 1) for k in range(n_moments)])
        return np.hsplit(out_of_bag_means(self.scheme, powers, self.weights), n_moments)

    def _by_unit(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(values, index=self.scheme.units.labels, columns=self.columns())

    def like(self, estimate: Estimate, fits: Array) -> BootstrapInference:
        """The result for another statistic of the same fits, by a method that needs no others."""
        options = self.options
        if options.method in ("bca", "studentized"):
            options = replace(options, method="percentile")
        return BootstrapInference(estimate, fits, options, self.scheme, self.source)

    @property
    def _exact(self) -> bool:
        return self.scheme.probabilities is not None

    @property
    def weights(self) -> Array:
        return (
            np.ones(len(self.fits))
            if self.scheme.probabilities is None
            else self.scheme.probabilities
        )

    @cached_property
    def spread(self) -> Spread:
        return measure(self.fits, self.centre, self.weights)

    @cached_property
    def n_valid(self) -> Array:
        return np.count_nonzero(~np.isnan(self.fits), axis=0)

    @property
    def df(self) -> Array:
        return np.full(self.centre.size, self.scheme.df)

    @property
    def bias(self) -> Array:
        return self.scheme.factor * self.spread.shift[0]

    @property
    def _inflation(self) -> Array:
        divisor = self.spread.count[0] - (0 if self._exact else 1)
        return self.scheme.factor / np.where(divisor > 0, divisor, np.nan)

    @cached_property
    def error(self) -> Array:
        return np.sqrt(self._inflation * self.spread.squares[0])

    def _about_mean(self) -> Array:
        return self.fits - self.centre - self.spread.shift

    def deviations(self) -> Array:
        scale = np.sqrt(self.weights[:, None] * self._inflation)
        return np.nan_to_num(self._about_mean() * scale, copy=False)

    def _distribution(self, values: Array) -> Distribution:
        return WeightedDistribution(values, self.weights) if self._exact else Distribution(values)

    @cached_property
    def _built(self) -> dict[str, intervals.Method]:
        return {}

    def _method(self, name: str) -> intervals.Method:
        if name not in self._built:
            self._built.clear()  # each holds a sorted copy of the replicates
            self._built[name] = self._build(name)
        return self._built[name]

    def _build(self, name: str) -> intervals.Method:
        estimate = self.centre
        if name == "normal":
            return intervals.Normal(estimate - self.bias, self.error, self._noise())
        if name == "basic":
            errors = self._distribution(self.fits - estimate)
            return intervals.Pivotal(errors, estimate, np.ones_like(estimate))
        if name == "studentized":
            inner = self.source.inner_errors(self.name)
            # Where a Lasso coefficient sits at 0, a resample has no standard error of its own.
            # If the sample has none, as with a tied median, the others' are on no common scale.
            known = inner > 1e-8 * self.error
            inner = np.where(known & known[0], inner, self.error)
            errors = self._distribution(ratio(self.fits - estimate, inner[1:]).clip(-1e300, 1e300))
            return intervals.Pivotal(errors, estimate, inner[0])
        values = self._distribution(self.fits)
        if name == "percentile":
            return intervals.Percentile(values)
        if name == "expanded":
            return intervals.Expanded(values, self.scheme.units.total, self.scheme.df)
        acceleration = self.source.acceleration(self.name) if name == "bca" else 0.0
        return intervals.BiasCorrected(values, estimate, 1e-9 * self.error, acceleration)

    def end(self, probability: float, method: str) -> Array:
        return self._method(method).end(ndtri(probability))

    def confidence_at_zero(self, method: str) -> tuple[Array, Array]:
        return self._method(method).at_zero()

    def limits(self, options: IntervalOptions) -> Array:
        if options not in self._checked:
            self._checked.add(options)
            self._warn_of_too_few(options)
        return super().limits(options)

    @cached_property
    def _checked(self) -> set[IntervalOptions]:
        return set()

    def _warn_of_too_few(self, options: IntervalOptions) -> None:
        method, tail = self._method(options.method), options.tail
        if not self._exact and options.method != "normal":
            reach = np.full(self.centre.size, tail)
            if isinstance(method, intervals.Percentile):
                z = ndtri(tail)
                lower = ndtr(method.moved(z)) if options.alternative != "less" else 1.0
                upper = ndtr(-method.moved(-z)) if options.alternative != "greater" else 1.0
                reach[:] = np.minimum(lower, upper)
            too_few_resamples(len(self.fits), reach[self.error > 0], options)
        units, allows_for_it = self.scheme.units, options.method in ("expanded", "studentized")
        if (units.groups is not None or len(units.stratum_sizes) > 1) and not allows_for_it:
            too_few_units(units, options)

    def _noise(self) -> tuple[Array, Array]:
        """The Monte Carlo error of the bias and of the standard error."""
        bias = self.error * np.sqrt(self.scheme.factor / np.maximum(self.n_valid, 1))
        return bias, self.error * error_of_deviation(self._about_mean(), self.weights)

    def monte_carlo_error(self, options: IntervalOptions) -> tuple[Array, Array, Array]:
        if self._exact:
            return super().monte_carlo_error(options)
        method, z = self._method(options.method), ndtri(options.tail)
        finite = [options.alternative != "less", options.alternative != "greater"]
        return *self._noise(), np.column_stack([method.end_error(z), method.end_error(-z)]) * finite

    def title(self) -> str:
        kind = "Exact bootstrap" if self._exact else "Bootstrap"
        return f"{kind} of {self.name}: {len(self.fits):,} replicates, {self._describe_interval()}"
