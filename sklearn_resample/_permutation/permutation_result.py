"""The result of a permutation test, and its formulas."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from .._checks import check_choice
from .._estimate import Estimate
from .._inference import multiplicity
from .._inference.inference import Failures, failure_table
from .._inference.terms import element_labels, ordered_index, stack_tables, tidied
from .._lazy import lazy
from .._results.html import render
from .._storage.state import Stored, public, stored
from .._typing import Array


@stored("permutation distribution")
@dataclass(eq=False)
class Permutations:
    """One statistic under each shuffle. The formulas work on flat arrays, an entry an element."""

    estimate: Estimate
    values: Array
    alternative: str
    unsigned: bool
    """Whether the sign is arbitrary, so that magnitudes are compared."""

    @lazy
    def pooled(self) -> Array:
        """The real value, and then the shuffles'. Under the null they are exchangeable."""
        pooled = np.vstack([self.estimate.centre, self.values.reshape(len(self.values), -1)])
        pooled[:, np.isnan(pooled[0])] = np.nan
        return np.abs(pooled) if self.unsigned else pooled

    @lazy
    def n_valid(self) -> Array:
        return np.count_nonzero(~np.isnan(self.pooled[1:]), axis=0)

    @lazy
    def scale(self) -> tuple[Array, Array]:
        """The mean and standard deviation. The real value counts too, which keeps a test exact."""
        mean, deviation = _moments(self.pooled)
        return mean, np.where(deviation > self._rounding, deviation, 0.0)

    @property
    def side(self) -> str:
        return "greater" if self.unsigned else self.alternative

    @lazy
    def p_value(self) -> Array:
        real, shuffled, deviation = self.pooled[0], self.pooled[1:], self.scale[1]
        # Values that differ by rounding alone are ties, and a tie counts against the real value.
        tie = np.where(deviation > 0, 1e-8 * deviation + self._rounding / 100, np.inf)
        greater = (1 + (shuffled >= real - tie).sum(axis=0)) / (1 + self.n_valid)
        less = (1 + (shuffled <= real + tie).sum(axis=0)) / (1 + self.n_valid)
        both = np.minimum(1, 2 * np.minimum(greater, less))
        p_value = {"greater": greater, "less": less, "two-sided": both}[self.side]
        return np.where(self.n_valid > 0, p_value, np.nan)

    def adjusted(self, method: str) -> Array:
        return self._by_maximum if method == "max_t" else multiplicity.adjust(self.p_value, method)

    @lazy
    def _by_maximum(self) -> Array:
        """Westfall and Young's adjustment: each element against each shuffle's most extreme one.

        Ranks put elements of any scale and shape on one footing. With many elements, many shuffles
        hold a first rank, so standardised values decide between equal ranks.
        """
        (mean, deviation), p_value = self.scale, self.p_value.copy()
        varies = deviation > 0
        if varies.sum() < 2:
            return p_value
        z = ((self.pooled[:, varies] - mean[varies]) / deviation[varies]).round(8)
        signs = {"greater": [1], "less": [-1], "two-sided": [1, -1]}[self.side]
        # Entry by entry, how many fits are at least as extreme, less a fraction that grows with z.
        rarity = np.minimum.reduce(
            [
                pd.DataFrame(sign * z).rank(method="max", ascending=False, pct=True).to_numpy()
                * len(z)
                - np.arctan(sign * z) / 4
                for sign in signs
            ]
        )
        rarest = np.fmin.reduce(rarity, axis=1)
        rarest = np.sort(rarest[~np.isnan(rarest)])
        adjusted = np.searchsorted(rarest, rarity[0], side="right") / len(rarest)
        p_value[varies] = np.maximum(adjusted, p_value[varies])
        return p_value

    def labels(self) -> pd.DataFrame:
        return element_labels(self.estimate.axes)

    def summary(self) -> pd.DataFrame:
        mean, deviation = _moments(self.pooled[1:])
        columns = {
            "estimate": self.estimate.value.ravel(),
            "null_mean": mean,
            "null_sd": deviation,
            "p_value": self.p_value,
            "adjusted_p_value": self.adjusted("max_t"),
            "alternative": "magnitude" if self.unsigned else self.alternative,
            "n_valid": self.n_valid,
        }
        labels = self.labels()
        labels.insert(0, "statistic", self.estimate.name)
        return pd.DataFrame(columns, index=ordered_index(labels))

    @lazy
    def _rounding(self) -> Array:
        return 1e-11 * np.fmax.reduce(np.abs(self.pooled), axis=0)


def _moments(values: Array) -> tuple[Array, Array]:
    """Of each column, without its missing values."""
    if not np.isnan(values).any():
        return values.mean(axis=0), values.std(axis=0)
    frame = pd.DataFrame(values)
    return frame.mean().to_numpy(), frame.std(ddof=0).to_numpy()


@public()
class PermutationResult(Stored):
    """The result of :func:`permutation_test`.

    The null hypothesis is that y has no association with X at all. Where several statistics were
    tested, the attributes are those of the first, ``result["vip"]`` is the result for one by name,
    and :meth:`summary` has them all.

    Attributes
    ----------
    name : str
        The name of the statistic.
    estimate : ndarray
        The statistic with the real y.
    replicates : ndarray of shape (n_resamples,) + estimate.shape
        The statistic with each shuffled y. It is NaN where the fit failed.
    p_value : ndarray of shape estimate.shape
        The share of fits, the real one included, that are at least as extreme as the real one. A
        two-sided p-value is twice the smaller of the one-sided ones.
    alternative : {"two-sided", "greater", "less"}
        The side of the test.
    n_valid : ndarray of int, of shape estimate.shape
        The number of shuffles behind each p-value.
    failures : DataFrame
        One row for each shuffle that could not be fitted, with the reason.

    Examples
    --------
    >>> from sklearn.cross_decomposition import PLSRegression
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_resample import permutation_test
    >>> X, y = load_diabetes(return_X_y=True)
    >>> result = permutation_test(PLSRegression(), X, y, statistics=["q2", "vip"], random_state=0)
    >>> print(result.p_value, result["vip"].replicates.shape)
    0.001 (999, 10)
    """

    def __init__(self, tests: dict[str, Permutations], failures: Failures) -> None:
        self._tests, self._failures = tests, failures

    def __getitem__(self, name: str) -> PermutationResult:
        if name not in self._tests:
            raise KeyError(f"{name!r} was not tested. The statistics are {list(self._tests)}.")
        return PermutationResult({name: self._tests[name]}, self._failures)

    def __iter__(self) -> Iterator[str]:
        return iter(self._tests)

    @property
    def name(self) -> str:
        return self._first.estimate.name

    @property
    def estimate(self) -> Array:
        return self._shaped(self._first.estimate.value)

    @property
    def replicates(self) -> Array:
        replicates = self._first.values.view()
        replicates.flags.writeable = False
        return replicates

    @property
    def p_value(self) -> Array:
        return self._shaped(self._first.p_value)

    @property
    def alternative(self) -> str:
        return self._first.alternative

    @property
    def n_valid(self) -> Array:
        return self._shaped(self._first.n_valid)

    @property
    def failures(self) -> pd.DataFrame:
        return failure_table(self._failures)

    def adjusted_p_value(self, method: str = "max_t") -> Array:
        """Return p-values that allow for testing all the elements of the statistic.

        Parameters
        ----------
        method : {"max_t", "holm", "bonferroni", "fdr_bh"}, default="max_t"
            ``"max_t"`` compares each element with the most extreme element of each shuffle. How
            extreme a value is goes by its rank over the shuffles, and then by its standard score,
            so units do not matter. The other methods adjust ``p_value``, and need many more
            shuffles than there are elements.

        Returns
        -------
        ndarray of shape estimate.shape
            The adjusted p-values. None is below its ``p_value``.

        Examples
        --------
        >>> from sklearn.cross_decomposition import PLSRegression
        >>> from sklearn.datasets import load_diabetes
        >>> from sklearn_resample import permutation_test
        >>> result = permutation_test(PLSRegression(), *load_diabetes(return_X_y=True))
        >>> print((result.adjusted_p_value() >= result.p_value).all())
        True
        """
        check_choice("method", method, ("max_t", *multiplicity.ADJUSTMENTS))
        return self._shaped(self._first.adjusted(method))

    def summary(self, *, tidy: bool = False) -> pd.DataFrame:
        """Return a labelled table with one row for each element of each statistic.

        Parameters
        ----------
        tidy : bool, default=False
            Whether to return a flat table, whose ``term`` column names the element.

        Returns
        -------
        DataFrame
            ``null_mean`` and ``null_sd`` describe the shuffles. ``adjusted_p_value`` is by the
            maximum within each statistic. ``alternative`` is ``"magnitude"`` where the sign is
            arbitrary, and ``null_mean`` and ``null_sd`` are then of the absolute values.

        Examples
        --------
        >>> from sklearn.cross_decomposition import PLSRegression
        >>> from sklearn.datasets import load_diabetes
        >>> from sklearn_resample import permutation_test
        >>> X, y = load_diabetes(return_X_y=True)
        >>> result = permutation_test(PLSRegression(), X, y, statistics="q2", random_state=0)
        >>> result.summary()[["estimate", "p_value"]].round(3)
                   estimate  p_value
        statistic
        q2            0.493    0.001
        """
        tables = [test.summary() for test in self._tests.values()]
        table = stack_tables(tables)[tables[0].columns]
        return tidied(table) if tidy else table

    def plot(self, ax: Any = None, *, element: Any = None) -> Any:
        """Draw the statistic against what the shuffles give. This needs matplotlib.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            By default a new figure is made.
        element : int, label or tuple of labels, optional
            The one element to draw. By default all are drawn.

        Returns
        -------
        sklearn_resample.plot.PermutationDisplay
            The display, with its ``ax_`` and ``figure_``.

        Examples
        --------
        >>> from sklearn.cross_decomposition import PLSRegression
        >>> from sklearn.datasets import load_diabetes
        >>> from sklearn_resample import permutation_test
        >>> X, y = load_diabetes(return_X_y=True)
        >>> display = permutation_test(PLSRegression(), X, y, statistics="q2").plot()
        """
        # The displays import this module, so they can only be looked up when they are needed.
        display = import_module(
            "sklearn_resample._permutation.permutation_display"
        ).PermutationDisplay
        return display.from_result(self, element=element, ax=ax)

    def __repr__(self) -> str:
        table = self.summary().to_string(max_rows=40, float_format="{:.4g}".format)
        return f"{self._title()}\n{table}"

    def _repr_html_(self) -> str:
        return render(self._title(), self.summary())

    def _title(self) -> str:
        return (
            f"Permutation test of {', '.join(self._tests)}: {len(self.replicates):,} shuffles of "
            "y. The null is no association at all."
        )

    @property
    def _first(self) -> Permutations:
        return next(iter(self._tests.values()))

    def _shaped(self, values: Array) -> Array:
        return values.reshape(self._first.estimate.value.shape).copy()[()]


def permutations_of(result: PermutationResult) -> Permutations:
    """The formulas behind a result, for the rest of the package."""
    return result._first
