"""The bootstrap's formulas."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from .._schemes.bootstrap import Bootstrap
from .._statistics.estimate import Estimate
from .._typing import Array
from . import intervals
from .base import IntervalOptions, ResampleResult, ratio
from .cautions import too_few_for_adjustment, too_few_resamples, too_few_units
from .out_of_bag import out_of_bag_means
from .quantiles import Distribution, WeightedDistribution
from .spread import Spread, error_of_deviation, measure


class Source(Protocol):
    """The further fits that some requests need. They are made when first asked for."""

    def scheme(self, n_resamples: int) -> Bootstrap: ...

    def acceleration(self, name: str) -> Array: ...

    def inner_errors(self, name: str, n_resamples: int) -> Array: ...

    def extended(self, result: BootstrapResult, n_more: int) -> BootstrapResult: ...


@dataclass(frozen=True)
class Draws:
    """What the formulas need to know of the scheme."""

    n_units: int
    n_strata: int = 1
    of_groups: bool = False
    probabilities: Array | None = None
    """Of each resample, where all were enumerated."""
    factor: float = 1.0
    """Multiplies the bias and the variance."""


class BootstrapResult(ResampleResult):
    """The result of a bootstrap. See :class:`ResampleResult` for the common part.

    Attributes
    ----------
    probabilities : ndarray of shape (n_resamples,)
        The weight of each replicate: equal, unless the bootstrap is exact.
    """

    _methods = ("percentile", "expanded", "basic", "normal", "bc", "bca", "studentized")
    _stretch = 1.0

    def __init__(
        self,
        estimate: Estimate,
        fits: Array,
        options: IntervalOptions,
        draws: Draws,
        source: Source,
        failures: Sequence[tuple[int, str, str]] = (),
    ) -> None:
        super().__init__(estimate, fits, options, failures)
        self._draws, self._source = draws, source

    @property
    def pseudo_values(self) -> Array:
        return self._stacked(2 * self._centre - self._fits)

    @property
    def probabilities(self) -> Array:
        return self._weights / self._weights.sum()

    def extend(self, n_more: int) -> BootstrapResult:
        """Return the result with ``n_more`` further resamples; it equals one longer run."""
        return self._source.extended(self, n_more)

    def influence(self, *, standardize: bool = False) -> pd.DataFrame:
        """Return how much each row or group moves each element, with no new fits.

        An entry is the mean replicate less the mean of those that lack the unit; with
        ``standardize``, in standard errors. Its Monte Carlo error is about
        ``1.3 / sqrt(n_resamples)`` standard errors, so on large samples use a jackknife.
        """
        (shift,) = self._without_each_unit(1)
        moves = ratio(-shift, self._error) if standardize else -shift
        return self._by_unit(moves)

    def jackknife_after_bootstrap(self) -> pd.DataFrame:
        """Return the standard error that the bootstrap would give without each row or group.

        It comes from the resamples that happen to lack the unit, with no new fits. A value far
        from ``standard_error`` marks a unit on which the error bar itself depends.
        """
        shift, squares = self._without_each_unit(2)
        return self._by_unit(np.sqrt(self._draws.factor * np.maximum(squares - shift**2, 0)))

    def _adjusted(self, method: str) -> Array:
        adjusted = super()._adjusted(method)
        if self._options.method == "normal" or self._exact:
            return adjusted
        one_sided = np.zeros(len(adjusted), dtype=bool)
        if self._options.alternative != "less":
            one_sided |= ~(self._fits <= 0).any(axis=0)
        if self._options.alternative != "greater":
            one_sided |= ~(self._fits >= 0).any(axis=0)
        too_few_for_adjustment(len(self._fits), adjusted[one_sided], self._options)
        return adjusted

    def _without_each_unit(self, n_moments: int) -> list[Array]:
        scheme = self._source.scheme(len(self._fits))
        powers = np.hstack([self._about_mean() ** (k + 1) for k in range(n_moments)])
        return np.hsplit(out_of_bag_means(scheme, powers, self._weights), n_moments)

    def _by_unit(self, values: Array) -> pd.DataFrame:
        labels = self._source.scheme(len(self._fits)).units.labels
        return pd.DataFrame(values, index=labels, columns=self._columns())

    def _like(self, estimate: Estimate, fits: Array) -> BootstrapResult:
        """The result for another statistic of the same fits, by a method that needs no others."""
        options = self._options
        if options.method in ("bca", "studentized"):
            options = replace(options, method="percentile")
        return BootstrapResult(estimate, fits, options, self._draws, self._source)

    @property
    def _exact(self) -> bool:
        return self._draws.probabilities is not None

    @property
    def _weights(self) -> Array:
        return self._draws.probabilities if self._exact else np.ones(len(self._fits))

    @cached_property
    def _spread(self) -> Spread:
        return measure(self._fits, self._centre, self._weights)

    @cached_property
    def _n_valid(self) -> Array:
        return np.count_nonzero(~np.isnan(self._fits), axis=0)

    @property
    def _df(self) -> Array:
        return np.full(self._centre.size, float(self._draws.n_units - self._draws.n_strata))

    @property
    def _bias(self) -> Array:
        return self._draws.factor * self._spread.shift[0]

    @property
    def _inflation(self) -> Array:
        divisor = self._spread.count[0] - (0 if self._exact else 1)
        return self._draws.factor / np.where(divisor > 0, divisor, np.nan)

    @cached_property
    def _error(self) -> Array:
        return np.sqrt(self._inflation * self._spread.squares[0])

    def _about_mean(self) -> Array:
        return self._fits - self._centre - self._spread.shift

    def _deviations(self) -> Array:
        scale = np.sqrt(self._weights[:, None] * self._inflation)
        return np.nan_to_num(self._about_mean() * scale, copy=False)

    def _distribution(self, values: Array) -> Distribution:
        return WeightedDistribution(values, self._weights) if self._exact else Distribution(values)

    @cached_property
    def _built(self) -> dict[str, intervals.Method]:
        return {}

    def _method(self, name: str) -> intervals.Method:
        if name not in self._built:
            self._built.clear()  # each holds a sorted copy of the replicates
            self._built[name] = self._build(name)
        return self._built[name]

    def _build(self, name: str) -> intervals.Method:
        estimate, draws = self._centre, self._draws
        if name == "normal":
            return intervals.Normal(estimate - self._bias, self._error, self._noise())
        if name == "basic":
            errors = self._distribution(self._fits - estimate)
            return intervals.Pivotal(errors, estimate, np.ones_like(estimate))
        if name == "studentized":
            inner = self._source.inner_errors(self.name, len(self._fits))
            # Where a Lasso coefficient sits at 0, a resample has no standard error of its own.
            # If the sample has none, as with a tied median, the others' are on no common scale.
            known = inner > 1e-8 * self._error
            inner = np.where(known & known[0], inner, self._error)
            errors = self._distribution(ratio(self._fits - estimate, inner[1:]).clip(-1e300, 1e300))
            return intervals.Pivotal(errors, estimate, inner[0])
        values = self._distribution(self._fits)
        if name == "percentile":
            return intervals.Percentile(values)
        if name == "expanded":
            return intervals.Expanded(values, draws.n_units, draws.n_units - draws.n_strata)
        acceleration = self._source.acceleration(self.name) if name == "bca" else 0.0
        return intervals.BiasCorrected(values, estimate, 1e-9 * self._error, acceleration)

    def _end(self, probability: float, method: str) -> Array:
        return self._method(method).end(ndtri(probability))

    def _confidence_at_zero(self, method: str) -> tuple[Array, Array]:
        return self._method(method).at_zero()

    def _limits(self, options: IntervalOptions) -> Array:
        if options not in self._checked:
            self._checked.add(options)
            self._warn_of_too_few(options)
        return super()._limits(options)

    @cached_property
    def _checked(self) -> set[IntervalOptions]:
        return set()

    def _warn_of_too_few(self, options: IntervalOptions) -> None:
        method, tail = self._method(options.method), options.tail
        if not self._exact and options.method != "normal":
            reach = np.full(self._centre.size, tail)
            if isinstance(method, intervals.Percentile):
                z = ndtri(tail)
                lower = ndtr(method.moved(z)) if options.alternative != "less" else 1.0
                upper = ndtr(-method.moved(-z)) if options.alternative != "greater" else 1.0
                reach[:] = np.minimum(lower, upper)
            too_few_resamples(len(self._fits), reach[self._error > 0], options)
        draws, allows_for_it = self._draws, options.method in ("expanded", "studentized")
        if (draws.of_groups or draws.n_strata > 1) and not allows_for_it:
            too_few_units(draws.n_units, draws.n_strata, draws.of_groups, options)

    def _noise(self) -> tuple[Array, Array]:
        """The Monte Carlo error of the bias and of the standard error."""
        bias = self._error * np.sqrt(self._draws.factor / np.maximum(self._n_valid, 1))
        return bias, self._error * error_of_deviation(self._about_mean(), self._weights)

    def _monte_carlo_error(self, options: IntervalOptions) -> tuple[Array, Array, Array]:
        if self._exact:
            return super()._monte_carlo_error(options)
        method, z = self._method(options.method), ndtri(options.tail)
        finite = [options.alternative != "less", options.alternative != "greater"]
        return *self._noise(), np.column_stack([method.end_error(z), method.end_error(-z)]) * finite

    def _title(self) -> str:
        kind = "Exact bootstrap" if self._exact else "Bootstrap"
        return f"{kind} of {self.name}: {len(self._fits):,} replicates, {self._describe_interval()}"
