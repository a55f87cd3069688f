"""What every result has, whatever the scheme."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from .._checks import ALTERNATIVES, check_choice, check_level
from .._statistics.estimate import Estimate
from .._typing import Array
from . import multiplicity
from .html import render
from .labels import element_labels, ordered_index

FORMAT_VERSION = 1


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


class ResampleResult(ABC):
    """The error bars of one statistic.

    Results come from ``results_`` of a fitted wrapper, or from the functions; they are not built
    by hand. Every array has the shape of the statistic unless stated otherwise.

    Attributes
    ----------
    estimate : ndarray
        The statistic on the full sample.
    replicates, pseudo_values : ndarray of shape (n_resamples,) + estimate.shape
        NaN where a resample failed or did not have the element.
    bias, corrected, standard_error : ndarray
        ``corrected`` is ``estimate - bias``.
    p_value : ndarray
        For the hypothesis that the element is 0, by the method and alternative of the interval.
    n_valid : ndarray of int
        The number of replicates behind each element.
    df : ndarray
        The degrees of freedom of the standard error.
    monte_carlo_error : Bunch
        The standard deviation of ``bias``, ``standard_error`` and ``interval`` over reruns with
        other random resamples. Zero where the resamples are not random.
    failures : DataFrame
        The resamples that could not be fitted, and why.
    """

    _methods: ClassVar[tuple[str, ...]]

    def __init__(
        self,
        estimate: Estimate,
        fits: Array,
        options: IntervalOptions,
        failures: Sequence[tuple[int, str, str]] = (),
    ) -> None:
        self._estimate, self._options, self._failures = estimate, options, list(failures)
        self._values = fits

    @property
    def name(self) -> str:
        return self._estimate.name

    @property
    def estimate(self) -> Array:
        return self._shaped(self._centre)

    @property
    def bias(self) -> Array:
        return self._shaped(self._bias)

    @property
    def corrected(self) -> Array:
        return self._shaped(self._centre - self._bias)

    @property
    def standard_error(self) -> Array:
        return self._shaped(self._error)

    @property
    def n_valid(self) -> Array:
        return self._shaped(self._n_valid)

    @property
    def df(self) -> Array:
        return self._shaped(self._df)

    @property
    def p_value(self) -> Array:
        return self._shaped(self._p_value(self._options))

    @property
    def replicates(self) -> Array:
        return self._stacked(self._fits)

    @property
    @abstractmethod
    def pseudo_values(self) -> Array: ...

    @property
    def failures(self) -> pd.DataFrame:
        return failure_table(self._failures)

    @property
    def monte_carlo_error(self) -> Bunch:
        bias, error, ends = self._monte_carlo_error(self._options)
        return Bunch(
            bias=self._shaped(bias), standard_error=self._shaped(error), interval=self._shaped(ends)
        )

    def interval(
        self,
        confidence_level: float | None = None,
        method: str | None = None,
        *,
        alternative: str | None = None,
    ) -> Array:
        """Return confidence limits, of shape ``estimate.shape + (2,)``.

        Each argument defaults to the one given at fitting. With ``alternative="less"`` the lower
        limit is ``-inf``, and with ``"greater"`` the upper is ``inf``.
        """
        return self._shaped(self._limits(self._resolve(confidence_level, method, alternative)))

    def simultaneous_interval(self, confidence_level: float | None = None) -> Array:
        """Return two-sided limits that hold for all elements at once.

        They use the largest standardised error over the elements, and so gain from correlation:
        the band over a spectrum is much narrower than Bonferroni's.
        """
        level = self._resolve(confidence_level).confidence_level
        half = multiplicity.critical_t(self._largest_errors, level, self._df) * self._error
        return self._shaped(self._pivot[:, None] + half[:, None] * [-1, 1])

    def adjusted_p_value(self, method: str = "max_t") -> Array:
        """Return p-values that allow for testing all the elements.

        ``"max_t"`` is two-sided and agrees with :meth:`simultaneous_interval`. ``"holm"`` and
        ``"bonferroni"`` adjust ``p_value`` for the family-wise error, and ``"fdr_bh"`` for the
        false discovery rate.
        """
        check_choice("method", method, ("max_t", *multiplicity.ADJUSTMENTS))
        if method == "max_t":
            t = ratio(self._pivot, self._error)
            return self._shaped(multiplicity.max_t_p_value(self._largest_errors, t, self._df))
        return self._shaped(self._adjusted(method))

    def covariance(self) -> Array:
        """Return the covariance matrix of ``estimate.ravel()``.

        Its diagonal is ``standard_error ** 2``. A missing replicate adds nothing to a covariance,
        which keeps the matrix positive semi-definite.
        """
        deviations = self._deviations()
        unknown = np.isnan(self._error)
        return np.where(unknown | unknown[:, None], np.nan, deviations.T @ deviations)

    def summary(
        self,
        confidence_level: float | None = None,
        method: str | None = None,
        *,
        alternative: str | None = None,
    ) -> pd.DataFrame:
        """Return a labelled table with one row an element. Arguments are as in :meth:`interval`."""
        options = self._resolve(confidence_level, method, alternative)
        lower, upper = self._limits(options).T
        columns = {
            "estimate": self._centre,
            "bias": self._bias,
            "corrected": self._centre - self._bias,
            "standard_error": self._error,
            "lower": lower,
            "upper": upper,
            "p_value": self._p_value(options),
            "n_valid": self._n_valid,
            **self._more_columns(options),
        }
        labels = self._labels()
        labels.insert(0, "statistic", self.name)
        return pd.DataFrame(columns, index=ordered_index(labels))

    def __repr__(self) -> str:
        table = self.summary().to_string(max_rows=40, float_format="{:.4g}".format)
        return f"{self._title()}\n{table}"

    def _repr_html_(self) -> str:
        return render(self._title(), self.summary())

    def __getstate__(self) -> dict[str, Any]:
        """Store the inputs only: what is derived from them may be improved by a later release."""
        state = {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }
        return {**state, "_format_version": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(checked_state(state))

    # What a scheme defines. Each array has one entry an element.

    @property
    @abstractmethod
    def _bias(self) -> Array: ...

    @property
    @abstractmethod
    def _error(self) -> Array: ...

    @property
    @abstractmethod
    def _n_valid(self) -> Array: ...

    @property
    @abstractmethod
    def _df(self) -> Array: ...

    @abstractmethod
    def _end(self, probability: float, method: str) -> Array:
        """The confidence limit with this probability below it."""

    @abstractmethod
    def _confidence_at_zero(self, method: str) -> tuple[Array, Array]:
        """The confidence that lies at or below 0, and at or above it."""

    @abstractmethod
    def _deviations(self) -> Array:
        """A matrix whose cross-product is the covariance."""

    @abstractmethod
    def _title(self) -> str: ...

    def _monte_carlo_error(self, options: IntervalOptions) -> tuple[Array, Array, Array]:
        zeros = np.zeros(self._centre.size)
        return zeros, zeros, np.column_stack([zeros, zeros])

    def _adjusted(self, method: str) -> Array:
        return multiplicity.adjust(self._p_value(self._options), method)

    def _more_columns(self, options: IntervalOptions) -> dict[str, Array]:
        return {}

    @property
    def _pivot(self) -> Array:
        """The centre of the simultaneous interval."""
        return self._centre

    @cached_property
    def _largest_errors(self) -> Array:
        return multiplicity.largest_errors(self._deviations())

    @property
    def _fits(self) -> Array:
        """What the formulas work on: one row a fit, and one column an element."""
        return self._values.reshape(len(self._values), self._centre.size)

    @property
    def _centre(self) -> Array:
        return self._estimate.value.ravel()

    def _resolve(
        self, level: float | None = None, method: str | None = None, alternative: str | None = None
    ) -> IntervalOptions:
        given = self._options
        return IntervalOptions(
            given.method if method is None else method,
            given.confidence_level if level is None else level,
            given.alternative if alternative is None else alternative,
        ).check(self._methods)

    def _limits(self, options: IntervalOptions) -> Array:
        limits = np.tile([-np.inf, np.inf], (self._centre.size, 1))
        if options.alternative != "less":
            limits[:, 0] = self._end(options.tail, options.method)
        if options.alternative != "greater":
            limits[:, 1] = self._end(1 - options.tail, options.method)
        limits[np.isnan(self._error)] = np.nan
        return limits

    def _p_value(self, options: IntervalOptions) -> Array:
        below, above = self._confidence_at_zero(options.method)
        both = np.minimum(1, 2 * np.minimum(below, above))
        p_value = {"two-sided": both, "greater": below, "less": above}[options.alternative]
        return np.where(np.isnan(self._error), np.nan, p_value)

    def _labels(self) -> pd.DataFrame:
        return element_labels(self._estimate.axes)

    def _columns(self) -> pd.Index:
        """The elements, as the column labels of a table with one row a unit."""
        labels = self._labels()
        varied = labels.loc[:, labels.nunique() > 1]
        return ordered_index(varied) if varied.shape[1] else pd.Index([self.name])

    def _shaped(self, flat: Array) -> Array:
        return flat.reshape(self._estimate.value.shape + flat.shape[1:]).copy()[()]

    def _stacked(self, rows: Array) -> Array:
        # Replicates can be too large to copy, so the user gets a view that cannot be written to.
        stacked = rows.reshape(rows.shape[:1] + self._estimate.value.shape).view()
        stacked.flags.writeable = not np.may_share_memory(stacked, self._fits)
        return stacked

    def _describe_interval(self) -> str:
        options = self._options
        sided = "" if options.alternative == "two-sided" else "one-sided "
        return f"{100 * options.confidence_level:g}% {sided}{options.method} interval"


def checked_state(state: dict[str, Any]) -> dict[str, Any]:
    """A stored object's attributes. Migrations from earlier formats belong here."""
    state = dict(state)
    if state.pop("_format_version") > FORMAT_VERSION:
        raise ValueError("This was stored by a newer sklearn_resample. Upgrade to open it.")
    return state


def failure_table(failures: Sequence[tuple[int, str, str]]) -> pd.DataFrame:
    return pd.DataFrame(list(failures), columns=["resample", "description", "error"])


def ratio(numerator: Array, denominator: Array) -> Array:
    """Divide, with 0/0 as 0: a statistic that never moves is no evidence of anything."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where((numerator == 0) & (denominator == 0), 0.0, numerator / denominator)
