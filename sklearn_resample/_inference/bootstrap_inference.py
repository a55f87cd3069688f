"""The bootstrap's formulas."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, cast

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from .._estimate import Estimate
from .._memory import working_floats
from .._probes.subgroups import within
from .._schemes.bootstrap import Bootstrap
from .._schemes.pilots import merged_strata
from .._storage.state import stored
from .._typing import Array
from . import interval_methods
from .inference import Inference, IntervalOptions, RowFunction, ratio, satterthwaite
from .influence import correlations, needed_units, normal_scores
from .jackknife_inference import JackknifeInference
from .mapping import FunctionScale
from .out_of_bag import check_leaves_rows_out, out_of_bag_means
from .quantiles import Distribution, WeightedDistribution
from .rule import LEAST_GAIN, OFF_CENTRE, SHARE_DF, TAIL, Allowance, effective_df, lowest_centre
from .spread import Spread, error_of_deviation, largest_share, measure

_BY_FORMULA = ("normal", "student")
_USUAL_LEVELS = (0.9, 0.95, 0.99, 0.999)
_MOST_MISSED, _LEAST_DF, _LEAST_TAIL = 0.0375, 5, 0.002
_FIRST_LOOK, _NOTABLE_INFLUENCE = 250, 0.3
"""Under 20 degrees of freedom, some unit has an influence of 0.37. Its error here is 0.06."""
# The largest of several tied values has this many times the bias that the bootstrap sees.
_BIAS_AT_A_TIE = 1 / (2**0.5 - 1)


def check_method(scheme: type[Bootstrap], method: str) -> None:
    if method in ("bca", "studentized") and not scheme.draws_units:
        raise ValueError(
            f"method={method!r} cannot be combined with scheme={scheme.name!r}: it assumes that "
            "rows or groups are drawn independently. Use method='auto'."
        )


class Source(Protocol):
    """The further fits that some requests need. They are made when first asked for."""

    def acceleration(self, name: str) -> Array: ...

    def inner_errors(self, name: str) -> Array: ...

    def jackknife_of_units(self, name: str) -> JackknifeInference: ...

    def jackknife_of_strata(self, name: str) -> JackknifeInference | None: ...

    def extended(self, inference: BootstrapInference, n_more: int) -> BootstrapInference: ...


@stored("bootstrap")
@dataclass(eq=False)
class BootstrapInference(Inference):
    scheme: Bootstrap
    source: Source

    methods = (
        "percentile",
        "expanded",
        "basic",
        "normal",
        "bc",
        "bca",
        "studentized",
        "student",
        "shifted",
    )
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

    def unit_influence(self, elements: slice) -> Array | None:
        """How closely each unit's exposure goes with the replicates, shape (units, elements).

        These correlations are the units' influence values, scaled so that their squares add up to
        about 1. They need no further fits.
        """
        return correlations(self.scheme, normal_scores(self.fits[: self._n_read, elements]))

    def joint_df(self, whitened: Array) -> float:
        if (influence := correlations(self.scheme, whitened[: self._n_read])) is None:
            return np.inf
        squares, size = (influence**2).sum(axis=1, keepdims=True), whitened.shape[1]
        return effective_df(squares, self.scheme.units.multiplicity, 1 / self._n_read, size)[0]

    @property
    def _n_read(self) -> int:
        """How many of the resamples are drawn again to find the influence of the units."""
        return min(len(self.fits), 1000 if len(self.scheme.units) <= 5000 else 500)

    @cached_property
    def own_df(self) -> Array:
        """From the influence values, or from the number of units if that is known and smaller."""
        units, known = self.scheme.units, self.estimate.n_units
        df = np.minimum(self.support, np.inf if known is None else known.ravel()) - 1
        step = max(1, working_floats() // (4 * max(len(units), self._n_read)))
        for some in (slice(start, start + step) for start in range(0, len(df), step)):
            if self._may_rest_on_few(some) and (influence := self.unit_influence(some)) is not None:
                found = effective_df(influence**2, units.multiplicity, 1 / self._n_read)
                df[some] = np.minimum(df[some], found)
        unseen = self.estimate.unseen
        return np.maximum(df, 1 if unseen is None else np.where(unseen.any(axis=0), SHARE_DF, 1))

    def _may_rest_on_few(self, elements: slice) -> bool:
        """A first look at a large sample, for which drawing all the resamples again is slow."""
        if len(self.scheme.units) <= 2 * _FIRST_LOOK or self._n_read < 2 * _FIRST_LOOK:
            return True
        found = correlations(self.scheme, normal_scores(self.fits[:_FIRST_LOOK, elements]))
        return found is not None and bool((np.abs(found) > _NOTABLE_INFLUENCE).any())

    @cached_property
    def support(self) -> Array:
        """For each element, the number of units without which it has no value; or infinity."""
        return needed_units(self.scheme, np.isnan(self.fits) & ~np.isnan(self.centre))

    def pole_tails(self) -> Array:
        return super().pole_tails() if self.scale else self._beyond_pole

    @cached_property
    def _beyond_pole(self) -> Array:
        """For a function of the user's that has a ratio's tails: the share of the rarer sign."""
        if not self.estimate.own or len(self.fits) < 100:
            return np.zeros(self.centre.size)
        values = self._distribution(self.finite_fits)
        least, low, middle, high, most = map(values.quantile, np.array([0.01, 0.1, 0.5, 0.9, 0.99]))
        # Cauchy's tails reach five times as far as its middle is wide, and Student's t2 twice.
        heavy = np.minimum(most - middle, middle - least) > 3 * (high - low)
        zero = np.zeros(self.centre.size)
        below, above = values.share_up_to(zero), values.share_from(zero)
        return np.minimum(below, above) * (heavy & (high > low) & (below + above < 1.01))

    def _without_each_unit(self, n_moments: int) -> list[Array]:
        check_leaves_rows_out(self.scheme, "The influence of a row or group")
        powers = np.hstack([self._about_mean() ** (k + 1) for k in range(n_moments)])
        return np.hsplit(out_of_bag_means(self.scheme, powers, self.weights), n_moments)

    def _by_unit(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(values, index=self.scheme.units.labels, columns=self.columns())

    def like(self, estimate: Estimate, fits: Array) -> BootstrapInference:
        """The result for another statistic of the same fits, by a method that needs no others."""
        options = self.options
        if options.method in ("bca", "studentized"):
            options = replace(options, method="percentile")
        estimate = within(estimate, np.sum(self.estimate.design_df))
        return BootstrapInference(
            estimate, fits, options, self.scheme, self.source, failures=self.failures
        )

    def derived(self, estimate: Estimate, function: RowFunction) -> BootstrapInference:
        source = DerivedSource(self, estimate, function)
        return replace(
            self,
            estimate=within(estimate, np.sum(self.estimate.design_df)),
            values=function(self.fits),
            source=source,
            scale=None,
            findings=None,
        )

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
        return measure(self.finite_fits, self.centre, self.weights)

    @cached_property
    def n_valid(self) -> Array:
        return np.count_nonzero(~np.isnan(self.fits), axis=0)

    @cached_property
    def _strata(self) -> tuple[Array, Array, Array] | None:
        """Where small strata matter: each one's variance, degrees of freedom and shortfall."""
        merged, sizes = merged_strata(self.scheme.units), self.scheme.units.stratum_sizes
        if merged is None or self.scheme.keeps_design:
            return None
        if (jackknife := self.source.jackknife_of_strata(self.name)) is None:
            return None
        kept = np.bincount(merged, sizes * self.scheme.shortfall(sizes)) / np.bincount(
            merged, sizes
        )
        return jackknife.variances, np.bincount(merged, sizes - 1)[:, None], kept[:, None]

    @cached_property
    def df(self) -> Array:
        df = self.scheme.df if self._strata is None else satterthwaite(*self._strata[:2])
        return np.minimum(df, self._n_units - 1)

    @property
    def _n_units(self) -> Array:
        """It counts where the whole statistic rests on few units, as a rare class's score does."""
        n_units = self.estimate.n_units
        few = n_units is not None and np.isfinite(n_units).all()
        return (
            np.maximum(np.ravel(np.asarray(n_units)), 2)
            if few
            else np.full(self.centre.size, np.inf)
        )

    @cached_property
    def expansion(self) -> Array | float:
        sizes = self.scheme.units.stratum_sizes
        overall = float(np.average(self.scheme.shortfall(sizes), weights=sizes)) ** -0.5
        overall = np.maximum(overall, (1 - 1 / self._n_units) ** -0.5)
        if self._strata is None:
            return overall
        variances, _, kept = self._strata
        found = np.sqrt(ratio(variances.sum(axis=0), (kept * variances).sum(axis=0)))
        return np.where(found > 0, found, overall)

    def design_method(self) -> str:
        if self.scheme.keeps_design:  # its replicates vary about a model that is shrunken twice
            return "student"
        if self.estimate.maximised:
            return "shifted"
        few = self.miss_rate(0.025) > _MOST_MISSED
        return self._for_few_units() if self.scheme.serial or few.any() else "percentile"

    def _for_few_units(self) -> str:
        """Percentiles cannot reach as far as Student's t does with very few units."""
        reach = ndtr(self.expansion * stdtrit(self.df, 0.025))
        return "student" if ((self.df < _LEAST_DF) | (reach < _LEAST_TAIL)).any() else "expanded"

    def allowance(self, method: str) -> Allowance:
        if method == "auto":
            return self._by_rule[0]
        if method not in ("expanded", "student", "shifted"):
            return super().allowance(method)
        shift = _BIAS_AT_A_TIE * self._finite_bias if method == "shifted" else 0
        ends = self.centre, self.centre - shift
        return Allowance(self.df, np.minimum(*ends), np.maximum(*ends), self.expansion)

    @property
    def _finite_bias(self) -> Array:
        return np.where(self.infinite, 0, self.raw_bias)

    @cached_property
    def _by_rule(self) -> tuple[Allowance, interval_methods.Method]:
        """The design's interval, widened for each element whose own is clearly wider."""
        name, centre, z = self.design_method(), self.centre, ndtri(1 - TAIL)
        start, plain = self._build(name), self._for_few_units() if name == "shifted" else name
        core = self._build(plain) if name == "shifted" else start
        design = self.allowance(name)
        design = replace(design, df=np.minimum(design.df, np.ravel(self.estimate.design_df)))

        df = np.minimum(design.df, self.own_df)
        # A variance from a few units is too low, unless their residuals have been corrected.
        few = 1.0 if self.scheme.keeps_design else np.sqrt((1 + 1 / df) / (1 + 1 / self.df))
        median, gap = self._median_and_gap(core)
        allowed = None if plain == "percentile" else (self.expansion, self.df)
        middle = centre if plain == "student" else median
        wide: interval_methods.Method
        wide = interval_methods.Stretched(core, middle, (self.expansion * few, df), allowed)
        # The replicates of a subgroup in very few sampling units have no tails to stretch.
        if (small := design.df < np.minimum(self.df, _LEAST_DF)).any():
            student = interval_methods.Student(
                middle, self.expansion * self.error, self._noise(), df
            )
            wide = interval_methods.Either(small, student, wide)

        low, high = np.fmin(design.low, centre - gap), np.fmax(design.high, centre - gap)
        if name == "shifted":
            middle = centre if plain == "student" else centre + self._finite_bias
            low = lowest_centre(self.estimate, low, self._finite_bias, middle - wide.end(-z))
            shifts = low - middle, high - middle
        else:  # percentiles lie about the median, and so are moved by twice the gap
            moved = np.where(gap != 0, centre - gap - middle, 0)
            shifts = np.minimum(moved, 0), np.maximum(moved, 0)
        own = interval_methods.Shifted(wide, *shifts, 2 * self._noise()[0] * (gap != 0))

        with np.errstate(invalid="ignore"):  # an infinite width stays as it is
            before = start.end(z) - start.end(-z)
            chosen = own.end(z) - own.end(-z) > LEAST_GAIN * before
        method = interval_methods.Either(chosen, own, start)
        if (flat := (before == 0) & (self.raw_error > 0)).any():  # nearly all replicates are tied
            method = interval_methods.Either(flat, self._build("student"), method)
        return Allowance(df, low, high, self.expansion * few).where(chosen, design), method

    def _median_and_gap(self, core: interval_methods.Method) -> tuple[Array, Array]:
        """The median replicate, and how far it is above the estimate if that is off centre."""
        values = getattr(core, "values", None) or self._distribution(self.fits)
        median = values.quantile(np.array(0.5))
        score = interval_methods.BiasCorrected(values, self.centre, 1e-9 * self.raw_error, 0.0).z0
        # The score has a Monte Carlo error of 1.25 / sqrt(n_resamples).
        off = np.abs(score) > max(OFF_CENTRE, 3.75 * (not self._exact) / np.sqrt(len(self.fits)))
        # With a fixed design, the replicates vary about a model that is shrunken twice.
        off &= np.isfinite(median) & (not self.scheme.keeps_design)
        return median, np.where(off, median - self.centre, 0)

    def resolve(
        self, level: float | None = None, method: str | None = None, alternative: str | None = None
    ) -> IntervalOptions:
        options = super().resolve(level, method, alternative)
        check_method(type(self.scheme), options.method)
        return options

    @cached_property
    def raw_bias(self) -> Array:
        return self.scheme.factor * self.spread.shift[0]

    @property
    def _inflation(self) -> Array:
        divisor = self.spread.count[0] - (0 if self._exact else 1)
        return self.scheme.factor / np.where(divisor > 0, divisor, np.nan)

    @cached_property
    def raw_error(self) -> Array:
        return np.sqrt(self._inflation * self.spread.squares[0])

    def _about_mean(self) -> Array:
        return self.finite_fits - self.centre - self.spread.shift

    def deviations(self) -> Array:
        scale = np.sqrt(self.weights[:, None] * self._inflation)
        return np.nan_to_num(self._about_mean() * scale, copy=False)

    @cached_property
    def largest_share(self) -> Array:
        return largest_share(self.finite_fits, self.centre, self.spread) * (not self._exact)

    def _distribution(self, values: Array) -> Distribution:
        return WeightedDistribution(values, self.weights) if self._exact else Distribution(values)

    @cached_property
    def _built(self) -> dict[str, interval_methods.Method]:
        return {}

    def _method(self, name: str) -> interval_methods.Method:
        if name not in self._built:
            self._built.clear()  # each holds a sorted copy of the replicates
            self._built[name] = self._build(name)
        return self._built[name]

    @property
    def _has_inner_errors(self) -> bool:
        """A rescaled resample of tiny strata has too few units for a jackknife of its own."""
        units = self.scheme.units
        tiny = units.stratum_sizes.min() < 4 or units.population is not None
        return not (tiny and self.scheme.rescales)

    def _build(self, name: str) -> interval_methods.Method:
        estimate = self.centre
        if name == "auto":
            return self._by_rule[1]
        if name == "normal":
            return interval_methods.Normal(estimate - self._finite_bias, self.error, self._noise())
        if name == "student" or (name == "studentized" and not self._has_inner_errors):
            return interval_methods.Student(
                estimate, self.expansion * self.error, self._noise(), self.df
            )
        if name == "shifted":
            plain = self._build(self._for_few_units())
            is_student = isinstance(plain, interval_methods.Student)
            middle = estimate if is_student else estimate + self._finite_bias
            low, high = self.allowance(name).low - middle, self.allowance(name).high - middle
            return interval_methods.Shifted(plain, low, high, 2 * self._noise()[0])
        if name == "basic":
            errors = self._distribution(self.fits - estimate)
            return interval_methods.Pivotal(errors, estimate, np.ones_like(estimate))
        if name == "studentized":
            inner = self.source.inner_errors(self.name)
            # Where a Lasso coefficient sits at 0, a resample has no standard error of its own.
            # If the sample has none, as with a tied median, the others' are on no common scale.
            known = inner > 1e-8 * self.raw_error
            inner = np.where(known & known[0], inner, self.raw_error)
            errors = self._distribution(ratio(self.fits - estimate, inner[1:]).clip(-1e300, 1e300))
            return interval_methods.Pivotal(errors, estimate, inner[0])
        values = self._distribution(self.fits)
        if name == "percentile":
            return interval_methods.Percentile(values)
        if name == "expanded":
            return interval_methods.Expanded(values, self.expansion, self.df)
        acceleration = self.source.acceleration(self.name) if name == "bca" else 0.0
        return interval_methods.BiasCorrected(values, estimate, 1e-9 * self.raw_error, acceleration)

    def end(self, probability: float, method: str) -> Array:
        return self._method(method).end(ndtri(probability))

    def confidence_at(self, null: Array, method: str) -> tuple[Array, Array]:
        return self._method(method).at(null)

    def p_value(self, options: IntervalOptions, null: Array) -> Array:
        """A p-value counts replicates, and a limit lies between two. So the limit settles a tie."""
        p_value, sides = super().p_value(options, null), 1 + (options.alternative == "two-sided")
        if self.plain_method(options.method) in _BY_FORMULA:
            return p_value
        for level in sorted({*_USUAL_LEVELS, options.confidence_level}):
            alpha = round(1 - level, 12)
            if self._exact or sides / (len(self.fits) + 1) < alpha:
                lower, upper = self.limits(replace(options, confidence_level=level)).T
                excluded = (lower > null) | (upper < null)
                p_value[excluded & (p_value >= alpha)] = 0.999 * alpha
                p_value[~excluded & (p_value < 1 - level)] = max(alpha, 1 - level)
        return p_value

    def counts_replicates(self, method: str) -> bool:
        """Whether the method's limits and p-values are only as fine as the replicates are many."""
        return not (self._exact or self.plain_method(method) in _BY_FORMULA)

    def reach(self, options: IntervalOptions) -> Array:
        """For each element, the smallest tail probability at which its replicates are read."""
        inner = self.scale and self.scale.inference(self, options.method)
        method = cast(BootstrapInference, inner or self)._method(self.plain_method(options.method))
        reach = np.full(self.centre.size, options.tail)
        if isinstance(method, interval_methods.Percentile):
            z = ndtri(options.tail)
            lower = ndtr(method.moved(z)) if options.alternative != "less" else 1.0
            upper = ndtr(-method.moved(-z)) if options.alternative != "greater" else 1.0
            reach[:] = np.minimum(lower, upper)
        return reach

    def miss_rate(self, tail: float) -> Array:
        """How often a percentile limit would miss the mean of normal data, with so few units."""
        return stdtr(self.df, ndtri(tail) / self.expansion)

    def _noise(self) -> tuple[Array, Array]:
        """The Monte Carlo error of the bias and of the standard error."""
        error = np.where(self.withheld | self.infinite, np.nan, self.raw_error)
        return error * np.sqrt(
            self.scheme.factor / np.maximum(self.n_valid, 1)
        ), error * self._relative_noise

    @cached_property
    def _relative_noise(self) -> Array:
        return error_of_deviation(self._about_mean(), self.weights)

    def monte_carlo_error(self, options: IntervalOptions) -> tuple[Array, Array, Array]:
        if self._exact:
            return super().monte_carlo_error(options)
        name = "percentile" if self.scale and options.method == "studentized" else options.method
        method, z = self._method(name), ndtri(options.tail)
        finite = [options.alternative != "less", options.alternative != "greater"]
        return *self._noise(), np.column_stack([method.end_error(z), method.end_error(-z)]) * finite

    def title(self) -> str:
        kind = "Exact bootstrap" if self._exact else "Bootstrap"
        if self.scheme.rescales or not self.scheme.draws_units:
            kind = f"{kind} ({self.scheme.name})"
        return f"{kind} of {self.name}: {len(self.fits):,} replicates, {self._describe_interval()}"


@stored("derived source")
@dataclass(eq=False)
class DerivedSource:
    """The further fits of one statistic, seen through a function of it."""

    base: BootstrapInference
    estimate: Estimate
    function: RowFunction

    def acceleration(self, name: str) -> Array:
        return self.jackknife_of_units(name).acceleration()

    def inner_errors(self, name: str) -> Array:
        raise ValueError(
            "A studentized interval is not available for a function that combines elements. Use "
            "another method, or pass the function as a statistic of the fit."
        )

    def jackknife_of_units(self, name: str) -> JackknifeInference:
        found = self.base.source.jackknife_of_units(self.base.name)
        return found.derived(self.estimate, self.function)

    def jackknife_of_strata(self, name: str) -> JackknifeInference | None:
        found = self.base.source.jackknife_of_strata(self.base.name)
        return found and found.derived(self.estimate, self.function)

    def extended(self, inference: BootstrapInference, n_more: int) -> BootstrapInference:
        scale, longer = inference.scale, self.base.source.extended(self.base, n_more)
        assert isinstance(scale, FunctionScale)
        return cast(BootstrapInference, replace(scale, base=longer).derived())
