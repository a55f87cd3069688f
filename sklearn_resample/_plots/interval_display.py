"""Estimates with their intervals: a forest plot for a few, a band for a spectrum."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._checks import check_choice
from .._docstrings import shared_docs
from .._inference.terms import terms_of
from .._results.public import ResampleResult
from .._storage.state import public
from .._typing import Array
from .display import ResultDisplay, formulas_of, positions_of, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_IN_FOREST, _MOST_ROWS = 40, 150


@public("sklearn_resample.plot")
@shared_docs
@dataclass(eq=False, repr=False)
class IntervalDisplay(ResultDisplay):
    """Estimates with their intervals, as a forest plot or as a band along a spectrum.

    An estimate is drawn solid, or bold, where it differs significantly from the null value, which
    is the grey line. For VIP that test is one-sided. An element without a null value is grey, if
    others have one. An element whose error bar was withheld is marked "no interval".

    Make the display with :meth:`from_estimator` or :meth:`from_result`. It keeps its parameters as
    attributes.

    Parameters
    ----------
    labels : DataFrame of shape (n_elements, n_axes)
        The labels of each element, such as its target and its feature.
    estimate : ndarray of shape (n_elements,)
        The estimates.
    limits : ndarray of shape (n_elements, 2)
        Their lower and upper limits.
    name : str
        The label of the axis of values.
    kind : {"forest", "band"}
        The kind of plot.
    x : array-like of shape (n_features,) or None
        The positions along a band.
    null : float or ndarray of shape (n_elements,), default=0
        The null values. No line is drawn for NaN.
    significant : ndarray of bool of shape (n_elements,), optional
        Which estimates are solid. By default, those whose interval excludes the null value.

    Attributes
    ----------
    {attributes[display]}

    Examples
    --------
    {example}
    >>> from sklearn_resample.plot import IntervalDisplay
    >>> model = JackknifeEstimator(LinearRegression()).fit(X, y)
    >>> display = IntervalDisplay.from_estimator(model)
    >>> display.kind, display.limits.shape
    ('forest', (10, 2))
    """

    labels: pd.DataFrame
    estimate: Array
    limits: Array
    name: str
    kind: str
    x: Any
    null: Array | float = 0.0
    significant: Array | None = None

    @classmethod
    @shared_docs
    def from_result(
        cls,
        result: ResampleResult,
        *,
        kind: str = "auto",
        x: Any = None,
        confidence_level: float | None = None,
        simultaneous: bool = False,
        null: Any = None,
        ax: Axes | None = None,
    ) -> IntervalDisplay:
        """Plot the estimates and intervals of a result.

        Parameters
        ----------
        {result}
        kind : {"auto", "forest", "band"}, default="auto"
            ``"auto"`` draws a band if there are more than 40 features or 150 elements, or if you
            give ``x``.
        x : array-like of shape (n_features,), optional
            The positions along the band. By default they are read from names like ``"900 nm"``.
        {confidence_level[own]}
        simultaneous : bool, default=False
            Draw limits that hold for all elements at once.
        null : float or array-like of the shape of the statistic, optional
            Where the grey line is drawn. The default is the result's ``null``, which is 0 for most
            statistics and 1 for VIP. A statistic that cannot be negative has no line by default.
        {ax}

        Returns
        -------
        IntervalDisplay
            The display, which has been drawn.

        Examples
        --------
        {example[result]}
        >>> from sklearn_resample.plot import IntervalDisplay
        >>> IntervalDisplay.from_result(result, simultaneous=True, null=100).name
        'coef_, with 95% simultaneous interval'
        """
        check_choice("kind", kind, ("auto", "forest", "band"))
        inference = formulas_of(result)
        labels, level = inference.labels(), inference.resolve(confidence_level).confidence_level
        if kind == "auto":
            many = labels.shape[1] and labels[_along(labels)].nunique() > _MOST_IN_FOREST
            kind = "band" if many or len(labels) > _MOST_ROWS or x is not None else "forest"
        name = f"{result.name}, with {100 * level:g}% {'simultaneous ' * simultaneous}interval"
        interval = result.simultaneous_interval if simultaneous else result.interval
        limits = interval(confidence_level).reshape(-1, 2)
        null = inference.null(null)
        one_test = inference.resolve(level, alternative=inference.side())
        p = inference.adjusted("max_t", null) if simultaneous else inference.p_value(one_test, null)
        significant = p < round(1 - level, 12)
        display = cls(labels, inference.centre.copy(), limits, name, kind, x, null, significant)
        return display.plot(ax)

    @property
    def _nulls(self) -> Array:
        return np.unique(np.extract(~np.isnan(self.null), self.null))

    @property
    def _withheld(self) -> Array:
        return np.isnan(self.limits[:, 0]) | np.isnan(self.limits[:, 1])

    def _height(self, usual: float) -> float:
        if self.kind == "band":
            return usual
        # A few rows get a low figure, and many get just enough room for their names.
        return max(min(usual, 1 + 0.35 * len(self.labels)), 0.6 + 0.18 * len(self.labels))

    def _draw(self, ax: Axes) -> None:
        # The open end of a one-sided interval runs to the edge of what is shown.
        shown = np.concatenate([self.limits[np.isfinite(self.limits)], self.estimate, self._nulls])
        margin = 0.05 * (np.nanmax(shown) - np.nanmin(shown))
        limits = self.limits.clip(np.nanmin(shown) - margin, np.nanmax(shown) + margin)
        clear = self.significant
        if clear is None:
            clear = (self.limits[:, 0] > self.null) | (self.limits[:, 1] < self.null)
        if not len(self._nulls):  # nothing is tested, so no contrast between the points is needed
            clear = ~self._withheld
        (self._forest if self.kind == "forest" else self._band)(ax, limits, clear)

    def _forest(self, ax: Axes, limits: Array, clear: Array) -> None:
        rows = np.arange(len(limits))
        untested = np.isnan(self.null) & (len(self._nulls) > 0) & ~self._withheld
        if len(self._nulls) == 1 and not untested.any():
            ax.axvline(self._nulls[0], color="0.6", linewidth=0.8)
        elif len(self._nulls):
            ax.vlines(self.null, rows - 0.5, rows + 0.5, color="0.6", linewidth=0.8)
        ax.hlines(rows, *limits.T, color="C0")
        faces = np.select([clear, untested], ["C0", "0.75"], "white")
        ax.scatter(self.estimate, rows, facecolors=faces, edgecolors="C0", zorder=3)
        marks = np.where(self._withheld, " (no interval)", "")
        ax.set_yticks(rows, [text(name + mark) for name, mark in zip(terms_of(self.labels), marks)])
        ax.set(xlabel=text(self.name), ylim=(len(rows) - 0.5, -0.5))

    def _band(self, ax: Axes, limits: Array, clear: Array) -> None:
        along = _along(self.labels)
        others = self.labels.drop(columns=along)
        curve_of, curves = pd.factorize(np.array(terms_of(others), dtype=object))
        if len(self._nulls) == 1:
            ax.axhline(self._nulls[0], color="0.6", linewidth=0.8)
        nulls = np.broadcast_to(self.null, len(limits))
        strong = np.where(clear, self.estimate, np.nan)
        values = np.column_stack([nulls, limits, self.estimate, strong])
        places = np.empty(len(limits), dtype=object)
        for number, name in enumerate(curves):
            rows, colour = np.flatnonzero(curve_of == number), f"C{number}"
            x, unit = positions_of(self.labels[along].iloc[rows], self.x)
            places[rows] = x
            # NaN stops a line, so none is drawn across a range that was cut out.
            gaps = _gaps(x)
            null, lower, upper, estimate, bold = np.insert(values[rows], gaps, np.nan, axis=0).T
            x = np.insert(x, gaps, x[gaps])
            if len(self._nulls) > 1:
                ax.plot(x, null, color="0.6", linewidth=0.8)
            ax.fill_between(x, lower, upper, color=colour, alpha=0.25, linewidth=0)
            ax.plot(x, estimate, color=colour, linewidth=0.8, label=text(name) * (len(curves) > 1))
            # The dots show a clear element that has no clear neighbour to draw a line to.
            ax.plot(x, bold, ".-", color=colour, linewidth=2, markersize=4, markeredgewidth=0)
        if self._withheld.any():
            lacking = places[self._withheld], self.estimate[self._withheld]
            ax.plot(*lacking, "x", color="black", label="no interval")
        ax.set(xlabel=text(unit or along), ylabel=text(self.name))
        ax.margins(x=0)
        if len(curves) > 1 or self._withheld.any():
            ax.legend()


def _gaps(x: Array) -> Array:
    """Return the positions at which x resumes after a step over three times its neighbours."""
    if x.dtype.kind not in "iuf" or len(x) < 4:
        return np.empty(0, int)
    steps = np.abs(np.diff(x.astype(float)))
    return 2 + np.flatnonzero(steps[1:-1] > 3 * np.maximum(steps[:-2], steps[2:]))


def _along(labels: pd.DataFrame) -> str:
    if not labels.shape[1]:
        raise ValueError("A single number cannot be drawn as a band. Use kind='forest'.")
    return "feature" if "feature" in labels else labels.columns[-1]
