"""The formulas that all schemes share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from .._checks import ALTERNATIVES, check_choice, check_level
from .._statistics.estimate import Estimate
from .._storage.state import stored
from .._typing import Array
from . import multiplicity
from .labels import element_labels, ordered_index

Failures = tuple[tuple[int, str, str], ...]
"""For each resample that failed: its number, its description and the error."""


@stored("interval options")
@dataclass(frozen=True)
class IntervalOptions:
    method: str
    confidence_level: float
    alternative: str = "two-sided"

    def check(self, methods: Sequence[str]) -> IntervalOptions:
        check_choice("method", self.method, methods)
        check_level(self.confidence_level)
        check_choice("alternative", self.alternative, ALTERNATIVES)
        return self

    @property
    def tail(self) -> float:
        """The probability beyond a finite end."""
        return (1 - self.confidence_level) / (2 if self.alternative == "two-sided" else 1)


@dataclass(eq=False)
class Inference(ABC):
    """The formulas behind a result. They work on flat arrays, with one entry an element."""

    estimate: Estimate
    values: Array
    """The statistic on each resample that was fitted."""
    options: IntervalOptions
    failures: Failures = field(default=(), kw_only=True)

    methods: ClassVar[tuple[str, ...]]

    @property
    def name(self) -> str:
        return self.estimate.name

    @property
    @abstractmethod
    def bias(self) -> Array: ...

    @property
    @abstractmethod
    def error(self) -> Array: ...

    @property
    @abstractmethod
    def n_valid(self) -> Array: ...

    @property
    @abstractmethod
    def df(self) -> Array: ...

    @abstractmethod
    def end(self, probability: float, method: str) -> Array:
        """The confidence limit with this probability below it."""

    @abstractmethod
    def confidence_at_zero(self, method: str) -> tuple[Array, Array]:
        """The confidence that lies at or below 0, and at or above it."""

    @abstractmethod
    def deviations(self) -> Array:
        """A matrix whose cross-product is the covariance."""

    @abstractmethod
    def title(self) -> str: ...

    @property
    def replicates(self) -> Array:
        return self.fits

    @property
    def pseudo_values(self) -> Array:
        return self.fits

    def comparable(self) -> Array:
        """The replicates, spread as the estimate is from sample to sample."""
        return self.fits

    def monte_carlo_error(self, options: IntervalOptions) -> tuple[Array, Array, Array]:
        zeros = np.zeros(self.centre.size)
        return zeros, zeros, np.column_stack([zeros, zeros])

    def adjusted(self, method: str) -> Array:
        if method == "max_t":
            t = ratio(self.pivot, self.error)
            return multiplicity.max_t_p_value(self.largest_errors, t, self.df)
        return multiplicity.adjust(self.p_value(self.options), method)

    def more_columns(self, options: IntervalOptions) -> dict[str, Array]:
        return {}

    @property
    def pivot(self) -> Array:
        """The centre of the simultaneous interval."""
        return self.centre

    @cached_property
    def largest_errors(self) -> Array:
        return multiplicity.largest_errors(self.deviations())

    @property
    def fits(self) -> Array:
        """What the formulas work on: one row a fit, and one column an element."""
        return self.values.reshape(len(self.values), self.centre.size)

    @property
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

    def limits(self, options: IntervalOptions) -> Array:
        limits = np.tile([-np.inf, np.inf], (self.centre.size, 1))
        if options.alternative != "less":
            limits[:, 0] = self.end(options.tail, options.method)
        if options.alternative != "greater":
            limits[:, 1] = self.end(1 - options.tail, options.method)
        limits[np.isnan(self.error)] = np.nan
        return limits

    def p_value(self, options: IntervalOptions) -> Array:
        below, above = self.confidence_at_zero(options.method)
        both = np.minimum(1, 2 * np.minimum(below, above))
        p_value = {"two-sided": both, "greater": below, "less": above}[options.alternative]
        return np.where(np.isnan(self.error), np.nan, p_value)

    def simultaneous_limits(self, level: float | None) -> Array:
        level = self.resolve(level).confidence_level
        half = multiplicity.critical_t(self.largest_errors, level, self.df) * self.error
        return self.pivot[:, None] + half[:, None] * [-1, 1]

    def covariance(self) -> Array:
        deviations, unknown = self.deviations(), np.isnan(self.error)
        return np.where(unknown | unknown[:, None], np.nan, deviations.T @ deviations)

    def summary(self, options: IntervalOptions) -> pd.DataFrame:
        lower, upper = self.limits(options).T
        columns = {
            "estimate": self.estimate.value.ravel(),
            "bias": self.bias,
            "corrected": self.centre - self.bias,
            "standard_error": self.error,
            "lower": lower,
            "upper": upper,
            "p_value": self.p_value(options),
            "n_valid": self.n_valid,
            **self.more_columns(options),
        }
        labels = self.labels()
        labels.insert(0, "statistic", self.name)
        return pd.DataFrame(columns, index=ordered_index(labels))

    def labels(self) -> pd.DataFrame:
        return element_labels(self.estimate.axes)

    def columns(self) -> pd.Index:
        """The elements, as the column labels of a table with one row a unit."""
        labels = self.labels()
        varied = labels.loc[:, labels.nunique() > 1]
        return ordered_index(varied) if varied.shape[1] else pd.Index([self.name])

    def _describe_interval(self) -> str:
        options = self.options
        sided = "" if options.alternative == "two-sided" else "one-sided "
        return f"{100 * options.confidence_level:g}% {sided}{options.method} interval"


def failure_table(failures: Failures) -> pd.DataFrame:
    return pd.DataFrame(list(failures), columns=["resample", "description", "error"])


def ratio(numerator: Array, denominator: Array) -> Array:
    """Divide, with 0/0 as 0: a statistic that never moves is no evidence of anything."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where((numerator == 0) & (denominator == 0), 0.0, numerator / denominator)
