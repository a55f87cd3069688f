"""The formulas that all schemes share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Protocol

import numpy as np
import pandas as pd
from scipy.special import ndtr

from .._checks import ALTERNATIVES, check_choice, check_level
from .._estimate import Estimate, Finding
from .._storage.state import stored
from .._typing import Array
from . import multiplicity
from .rule import LEAST_GAIN, TAIL, Allowance
from .terms import element_labels, ordered_index

Failures = tuple[tuple[int, str, str], ...]
"""For each resample that failed: its number, its description and the error."""

RowFunction = Callable[[Array], Array]
"""Turns each row of a matrix, which holds a flat statistic, into another flat statistic."""

_OUTWARDS = np.array([[-1.0], [1.0]])


@stored("interval options")
@dataclass(frozen=True)
class IntervalOptions:
    method: str
    confidence_level: float
    alternative: str = "two-sided"

    def check(self, methods: Sequence[str]) -> IntervalOptions:
        check_choice("method", self.method, ("auto", *methods))
        check_level(self.confidence_level)
        check_choice("alternative", self.alternative, ALTERNATIVES)
        return self

    @property
    def tail(self) -> float:
        """The probability beyond a finite end."""
        return (1 - self.confidence_level) / (2 if self.alternative == "two-sided" else 1)


class Scale(Protocol):
    """The scale on which a derived statistic's limits are found, and the way back from it."""

    def inference(self, derived: Inference, method: str) -> Inference | None:
        """None where the method respects the statistic's range by itself."""

    def image(self, limits: Array) -> Array: ...

    def preimage(self, values: Array) -> tuple[Array, Array]:
        """Where the statistic takes these values, and whether it rises there."""

    @property
    def range(self) -> Array: ...

    def pole_tails(self, derived: Inference) -> Array:
        """For each element, the confidence that lies beyond a pole of the function."""


@dataclass(eq=False)
class Inference(ABC):
    """The formulas behind a result. They work on flat arrays, with one entry for each element."""

    estimate: Estimate
    values: Array
    """The statistic on each resample that was fitted."""
    options: IntervalOptions
    """As they were given."""
    failures: Failures = field(default=(), kw_only=True)
    scale: Scale | None = field(default=None, kw_only=True)
    findings: list[Finding] | None = field(default=None, kw_only=True)
    """What the checks in ``_reliability`` have found, with flat masks. None until they have run."""

    methods: ClassVar[tuple[str, ...]]

    @property
    def name(self) -> str:
        return self.estimate.name

    @cached_property
    @abstractmethod
    def raw_bias(self) -> Array: ...

    @cached_property
    @abstractmethod
    def raw_error(self) -> Array:
        """The standard error, whether or not it is honest."""

    @property
    @abstractmethod
    def n_valid(self) -> Array: ...

    @property
    @abstractmethod
    def df(self) -> Array: ...

    @abstractmethod
    def design_method(self) -> str:
        """The method from which "auto" starts, for this statistic and design."""

    @abstractmethod
    def end(self, probability: float, method: str) -> Array:
        """The confidence limit with this probability below it."""

    @abstractmethod
    def confidence_at(self, null: Array, method: str) -> tuple[Array, Array]:
        """The confidence that lies at or below the null value, and at or above it."""

    @abstractmethod
    def deviations(self) -> Array:
        """A matrix whose cross-product is the covariance."""

    @abstractmethod
    def derived(self, estimate: Estimate, function: RowFunction) -> Inference:
        """The same for a function of the statistic, without new fits."""

    @abstractmethod
    def title(self) -> str: ...

    @property
    def withheld(self) -> Array:
        """A mask of the elements that have no honest error bar."""
        mask = np.zeros(self.centre.size, dtype=bool)
        for finding in (finding for finding in self.findings or () if finding.withholds):
            mask |= True if finding.elements is None else finding.elements
        return mask

    @property
    def bias(self) -> Array:
        return np.where(self.withheld | self.infinite, np.nan, self.raw_bias)

    @property
    def error(self) -> Array:
        return np.where(self.withheld, np.nan, np.where(self.infinite, np.inf, self.raw_error))

    @cached_property
    def infinite(self) -> Array:
        """A mask of the elements that are infinite in some resample."""
        fits = self.fits
        highest, lowest = (each.reduce(fits, initial=np.nan) for each in (np.fmax, np.fmin))
        return np.isinf(highest) | np.isinf(lowest)

    @cached_property
    def finite_fits(self) -> Array:
        """The fits with NaN for what is infinite, for the formulas that take means."""
        return (
            np.where(np.isinf(self.fits), np.nan, self.fits) if self.infinite.any() else self.fits
        )

    @property
    def replicates(self) -> Array:
        return self.fits

    @property
    def pseudo_values(self) -> Array:
        return self.fits

    @property
    def expansion(self) -> Array | float:
        """How much larger the true standard error is known to be."""
        return 1.0

    @cached_property
    def largest_share(self) -> Array:
        """The share of the variance that one replicate holds, at most."""
        return np.zeros(self.centre.size)

    def comparable(self) -> Array:
        """The replicates, spread as the estimate is from sample to sample."""
        return self.finite_fits

    def monte_carlo_error(self, options: IntervalOptions) -> tuple[Array, Array, Array]:
        zeros = np.zeros(self.centre.size)
        return zeros, zeros, np.column_stack([zeros, zeros])

    def more_columns(
        self, options: IntervalOptions, null: Array, p_value: Array
    ) -> dict[str, Array]:
        df = self.df_of(options.method)
        differ = (df != self.df.max(initial=0))[~self.withheld].any()
        return {"df": df} if options.method == "auto" and differ else {}

    def allowance(self, method: str) -> Allowance:
        """The degrees of freedom of the method's interval, and what its limits start from."""
        return Allowance(self.df, self.centre, self.centre)

    def df_of(self, method: str) -> Array:
        """Each element's degrees of freedom, on the scale on which its limits are found."""
        inner = self.scale and self.scale.inference(self, method)
        return (inner or self).allowance(method).df

    def joint_df(self, whitened: Array) -> float:
        """The degrees of freedom of a covariance, from ``deviations`` with orthonormal columns."""
        return np.inf

    def pole_tails(self) -> Array:
        """For each element, the confidence that lies beyond a point at which it is infinite."""
        own = np.broadcast_to(self.estimate.beyond_pole, self.centre.shape)
        return self.scale.pole_tails(self) if self.scale else own

    def plain_method(self, method: str) -> str:
        """The method itself, or for "auto" that from which it starts."""
        return self.design_method() if method == "auto" else method

    def method_name(self, options: IntervalOptions) -> str:
        """The plainest method that gives the same limits as the options."""
        plain = replace(options, method=self.plain_method(options.method))
        same = plain == options or np.array_equal(self.limits(plain), self.limits(options), True)
        return plain.method if same else options.method

    @cached_property
    def largest_errors(self) -> Array:
        return multiplicity.largest_errors(self.deviations()[:, ~np.isnan(self.error)])

    @property
    def fits(self) -> Array:
        """What the formulas work on: one row for each fit, and one column for each element."""
        return self.values.reshape(len(self.values), self.centre.size)

    @cached_property
    def centre(self) -> Array:
        return self.estimate.centre

    def resolve(
        self, level: float | None = None, method: str | None = None, alternative: str | None = None
    ) -> IntervalOptions:
        given = self.options
        return IntervalOptions(
            given.method if method is None else method,
            given.confidence_level if level is None else level,
            given.alternative if alternative is None else alternative,
        ).check(self.methods)

    def null(self, given: Any = None) -> Array:
        """The value that each element is tested against; NaN where there is none."""
        shape = self.estimate.value.shape
        if isinstance(given, pd.Series) and len(shape) == 1:
            labels = self.estimate.axes[0]
            given = given.loc[labels] if set(given.index) == set(labels) else given
        try:
            values = np.asarray(self.estimate.null if given is None else given, dtype=float)
            flat = values.shape == self.centre.shape
            return values if flat else np.broadcast_to(values, shape).ravel()
        except (TypeError, ValueError):
            raise ValueError(
                f"null must be a number, or an array with the shape {shape} of {self.name!r}."
            ) from None

    def side(self, alternative: str | None = None) -> str:
        """The side of the test. A statistic such as VIP has one of its own."""
        if alternative is None and self.options.alternative == "two-sided":
            return self.estimate.alternative
        return alternative or self.options.alternative

    def limits(self, options: IntervalOptions) -> Array:
        limits = self._bounded(self._ends(options.tail, options.method), options.method)
        if options.alternative != "two-sided":
            open_end = int(options.alternative == "greater")
            bounds = np.array([-np.inf, np.inf]) if self.scale is None else self.scale.range
            limits[:, open_end] = bounds[..., open_end]
        limits[np.isnan(self.error)] = np.nan
        return limits

    def p_value(self, options: IntervalOptions, null: Array) -> Array:
        with np.errstate(invalid="ignore"):
            below, above = self._tails(null, options.method)
        if options.method == "auto":
            below, above = np.maximum([below, above], self.pole_tails())
        both = np.minimum(1, 2 * np.minimum(below, above))
        p_value = {"two-sided": both, "greater": below, "less": above}[options.alternative]
        return np.where(np.isnan(self.error + null), np.nan, p_value)

    def simultaneous_limits(self, options: IntervalOptions) -> Array:
        """A normal band, widened wherever the pointwise interval is skewed beyond it."""
        band, pointwise = self._bounded(self._band(options), options.method), self.limits(options)
        if (chosen := self._needs_unseen(options.method)).any():  # far from normal, so Bonferroni's
            ends = self._ends(options.tail / len(chosen), options.method)
            band[chosen] = self._bounded(ends, options.method)[chosen]
        return np.column_stack(
            [np.minimum(band, pointwise).min(axis=1), np.maximum(band, pointwise).max(axis=1)]
        )

    def adjusted(self, method: str, null: Array) -> Array:
        p_value = self.p_value(self.resolve(alternative=self.side()), null)
        if method != "max_t":
            return multiplicity.adjust(p_value, method)
        options = self.resolve(alternative="two-sided")
        pointwise = np.maximum(p_value, self.p_value(options, null))
        joint = self._max_t(np.where(np.isnan(pointwise), np.nan, null), options)
        joint = np.where(self._needs_unseen(options.method), len(joint) * pointwise, joint)
        return np.clip(joint, pointwise, 1)

    def covariance(self) -> Array:
        deviations, unknown = self.deviations(), ~np.isfinite(self.error)
        return np.where(unknown | unknown[:, None], np.nan, deviations.T @ deviations)

    def summary(self, options: IntervalOptions, side: str, null: Array) -> pd.DataFrame:
        lower, upper = self.limits(options).T
        p_value = self.p_value(replace(options, alternative=side), null)
        columns: dict[str, Any] = {
            "estimate": self.estimate.value.ravel(),
            "bias": self.bias,
            "corrected": self.centre - self.bias,
            "standard_error": self.error,
            "lower": lower,
            "upper": upper,
            **({"null": null} if np.nan_to_num(null).any() and not self.estimate.own else {}),
            **({"alternative": side} if side != options.alternative else {}),
            "p_value": p_value,
            "n_valid": self.n_valid,
            **self.more_columns(options, null, p_value),
        }
        if any(notes := self._notes()):
            columns["note"] = notes
        if self.estimate.own:  # 0 may mean nothing to it, as to a risk ratio
            columns["null"] = null
        labels = self.labels()
        labels.insert(0, "statistic", self.name)
        return pd.DataFrame(columns, index=ordered_index(labels))

    def labels(self) -> pd.DataFrame:
        return element_labels(self.estimate.axes)

    def columns(self) -> pd.Index:
        """The elements, as the column labels of a table with one row for each unit."""
        labels = self.labels()
        varied = labels.loc[:, labels.nunique() > 1]
        return ordered_index(varied) if varied.shape[1] else pd.Index([self.name])

    def t_values(self, null: Array, method: str) -> Array:
        if self.scale and (inner := self.scale.inference(self, "t")):
            at, rises = self.scale.preimage(null)
            return np.where(rises, 1, -1) * inner.t_values(at, method)
        allowed = self.allowance(method)
        return ratio(np.clip(null, allowed.low, allowed.high) - null, self.error)

    def _notes(self) -> list[str]:
        """The table's note for each element."""
        notes: list[list[str]] = [[] for _ in self.centre]
        for finding in (finding for finding in self.findings or () if finding.note):
            marked = (
                range(len(notes)) if finding.elements is None else finding.elements.nonzero()[0]
            )
            for place in marked:
                notes[place].insert(0, finding.note)
        return ["; ".join(each) for each in notes]

    def _bounded(self, limits: Array, method: str) -> Array:
        estimate, centre = self.estimate, self.centre
        if method == "auto":
            low, high = map(np.ravel, estimate.range)  # rounding may put an estimate outside it
            limits = limits.clip(np.fmin(low, centre)[:, None], np.fmax(high, centre)[:, None])
        return np.clip(limits, *(np.reshape(bound, (-1, 1)) for bound in estimate.bounds))

    def _ends(self, tail: float, method: str) -> Array:
        """The limits that leave this probability in each tail, shape (elements, 2)."""
        if self.scale and (inner := self.scale.inference(self, method)):
            ends = inner._ends(tail, method)
            ends = self.scale.image(inner._bounded(ends, method) if method == "auto" else ends)
        else:
            ends = self._seen_ends(tail, method)
        if (chosen := self._needs_unseen(method)).any():
            ends[chosen] = self._unseen_ends(tail, method)[chosen]
        if method == "auto":
            ends[self.pole_tails() >= tail] = -np.inf, np.inf
        return ends

    def _seen_ends(self, tail: float, method: str) -> Array:
        """The method's own limits, or the exact one of a perfect score, shape (elements, 2)."""
        ends = np.column_stack([self.end(tail, method), self.end(1 - tail, method)])
        for side, places, inwards, n_trials in self._at_bounds():
            ends[places, side] = self.centre[places] + inwards * (1 - tail ** (1 / n_trials))
        return ends

    def _unseen_ends(self, tail: Any, method: str) -> Array:
        """The method's limits, with the reach of unseen units added in quadrature.

        ``tail`` is one probability, or one for each element. The result has shape (elements, 2).
        """
        assert self.estimate.unseen is not None
        ends = np.array([self.end(tail, method), self.end(1 - tail, method)])
        # The reach changes with the level as the exact binomial limit does.
        whole = np.maximum(self.estimate.unseen, 1)  # a function of scores may reach beyond 1
        reach = whole * (1 - (1 - self.estimate.unseen / whole) ** (np.log(tail) / np.log(TAIL)))
        seen = np.maximum(_OUTWARDS * (ends - self.centre), 0)
        seen[np.isinf(seen)] = 0  # an infinite limit, as of a ratio, stays as it is
        return (ends + _OUTWARDS * (np.hypot(seen, reach) - seen)).T

    def _needs_unseen(self, method: str) -> Array:
        """A mask of the elements whose interval is clearly too narrow without the unseen units.

        A method that is given explicitly keeps every interval that has a width.
        """
        if self.estimate.unseen is None:
            return np.zeros(self.centre.size, dtype=bool)
        ends = self._seen_ends(TAIL, method), self._unseen_ends(TAIL, method)
        before, after = (np.ptp(self._bounded(each, method), axis=1) for each in ends)
        return (after > LEAST_GAIN * before) & ((method == "auto") | (before < 1e-12))

    def _at_bounds(self) -> Iterator[tuple[int, Array, Array, Array]]:
        """A perfect score never moves in a resample, so it gets the exact binomial limit."""
        if (n_trials := self.estimate.n_trials) is not None:
            low, high, n_trials = np.broadcast_arrays(
                *map(np.ravel, (*self.estimate.bounds, n_trials))
            )
            for side, bound, other in ((0, high, low), (1, low, high)):
                places = np.flatnonzero((np.abs(self.centre - bound) < 1e-12) & (n_trials > 0))
                yield side, places, other[places] - bound[places], n_trials[places]

    def _tails(self, null: Array, method: str) -> tuple[Array, Array]:
        if self.scale and (inner := self.scale.inference(self, method)):
            at, rises = self.scale.preimage(null)
            below, above = inner._tails(at, method)
            tails = np.where(rises, below, above), np.where(rises, above, below)
        else:
            tails = self.confidence_at(null, method)
        for side, places, inwards, n_trials in self._at_bounds():
            tails[side][places] = (1 - (null - self.centre)[places] / inwards).clip(
                0, 1
            ) ** n_trials
        if (chosen := self._needs_unseen(method)).any():

            def reaches_null(side: int, z: Array) -> Array:
                return _OUTWARDS[side] * (self._unseen_ends(ndtr(z), method)[:, side] - null) >= 0

            for side in (0, 1):
                z = largest_score(partial(reaches_null, side), len(null))
                tails[side][chosen] = np.maximum(tails[side], ndtr(z))[chosen]
        return tails

    def _band(self, options: IntervalOptions) -> Array:
        """Simultaneous limits by the normal approximation, shape (elements, 2)."""
        if self.scale and (inner := self.scale.inference(self, "t")):
            band, method = inner._band(options), options.method
            return self.scale.image(inner._bounded(band, method) if method == "auto" else band)
        allowed = self.allowance(options.method)
        half = multiplicity.critical_t(self.largest_errors, options.confidence_level, allowed.df)
        half *= self.error * allowed.expansion
        return np.column_stack([allowed.low - half, allowed.high + half])

    def _max_t(self, null: Array, options: IntervalOptions) -> Array:
        if self.scale and (inner := self.scale.inference(self, "t")):
            return inner._max_t(self.scale.preimage(null)[0], options)
        allowed = self.allowance(options.method)
        t = self.t_values(null, options.method) / allowed.expansion
        return multiplicity.max_t_p_value(self.largest_errors, t, allowed.df)

    def _describe_interval(self) -> str:
        options = self.resolve()
        sided = "" if options.alternative == "two-sided" else "one-sided "
        return f"{100 * options.confidence_level:g}% {sided}{self.method_name(options)} interval"


def failure_table(failures: Failures) -> pd.DataFrame:
    return pd.DataFrame(list(failures), columns=["resample", "description", "error"])


def ratio(numerator: Array, denominator: Array) -> Array:
    """Divide, with 0/0 as 0: a statistic that never moves is no evidence of anything."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where((numerator == 0) & (denominator == 0), 0.0, numerator / denominator)


def largest_score(holds: Callable[[Array], Array], n_elements: int) -> Array:
    """For each element, the largest normal score up to which a condition holds, by bisection."""
    z = np.zeros(n_elements)
    for step in 8 * 0.5 ** np.arange(1, 25):
        z += np.where(holds(z), step, -step)
    return z


def satterthwaite(variances: Array, df: Array) -> Array:
    """The degrees of freedom of a sum of variances, one row each; of their sum where it is 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = variances / variances.sum(axis=0)
        found = 1 / (shares**2 / df).sum(axis=0)
    return np.where(np.isnan(found), df.sum(axis=0), found)
