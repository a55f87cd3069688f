"""Estimates with their intervals: a forest plot for a few, a band for a spectrum."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._checks import check_choice
from .._results.public import ResampleResult, inference_of
from .._storage.state import public
from .._typing import Array
from .base import ResultDisplay, names_of, positions_of, text

_MOST_IN_FOREST, _MOST_ROWS = 40, 150


@public("sklearn_resample.plot")
class IntervalDisplay(ResultDisplay):
    """Estimates with their intervals. Those that exclude the null value are drawn solid.

    Attributes
    ----------
    labels : DataFrame
    estimate : ndarray of shape (n_elements,)
    limits : ndarray of shape (n_elements, 2)
    """

    null: Array | float = 0.0

    def __init__(
        self,
        labels: pd.DataFrame,
        estimate: Array,
        limits: Array,
        name: str,
        kind: str,
        x: Any,
        null: Array | float = 0.0,
    ) -> None:
        self.null = null
        self.labels, self.estimate, self.limits = labels, estimate, limits
        self.name, self.kind, self.x = name, kind, x

    @classmethod
    def from_result(
        cls,
        result: ResampleResult,
        *,
        kind: str = "auto",
        x: Any = None,
        confidence_level: float | None = None,
        simultaneous: bool = False,
        null: Any = None,
        ax: Any = None,
    ) -> IntervalDisplay:
        """Plot a result.

        Parameters
        ----------
        kind : {"auto", "forest", "band"}
            ``"auto"`` draws a band for more than 40 features, or 150 elements.
        x : array-like of shape (n_features,), optional
            Positions along the band. By default they are read from names like ``"900 nm"``.
        simultaneous : bool, default=False
            Draw limits that hold for all elements at once.
        """
        check_choice("kind", kind, ("auto", "forest", "band"))
        interval = result.simultaneous_interval if simultaneous else result.interval
        labels, level = (
            inference_of(result).labels(),
            inference_of(result).resolve(confidence_level).confidence_level,
        )
        if kind == "auto":
            many = labels.shape[1] and labels[_along(labels)].nunique() > _MOST_IN_FOREST
            kind = "band" if many or len(labels) > _MOST_ROWS or x is not None else "forest"
        name = f"{result.name}, with {100 * level:g}% {'simultaneous ' * simultaneous}interval"
        limits = interval(confidence_level).reshape(-1, 2)
        return cls(
            labels,
            inference_of(result).centre.copy(),
            limits,
            name,
            kind,
            x,
            inference_of(result).null(null),
        ).plot(ax)

    @property
    def _nulls(self) -> Array:
        return np.unique(np.extract(~np.isnan(self.null), self.null))

    def _least_height(self) -> float:
        return 0.6 + 0.18 * len(self.labels) if self.kind == "forest" else 0.0

    def _draw(self, ax: Any) -> None:
        # The open end of a one-sided interval runs to the edge of what is shown.
        shown = np.concatenate([self.limits[np.isfinite(self.limits)], self.estimate, self._nulls])
        margin = 0.05 * (np.nanmax(shown) - np.nanmin(shown))
        limits = self.limits.clip(np.nanmin(shown) - margin, np.nanmax(shown) + margin)
        clear = (self.limits[:, 0] > self.null) | (self.limits[:, 1] < self.null)
        clear |= np.isnan(self.null) & ~np.isnan(self.limits[:, 0])
        (self._forest if self.kind == "forest" else self._band)(ax, limits, clear)

    def _forest(self, ax: Any, limits: Array, clear: Array) -> None:
        rows = np.arange(len(limits))
        if len(self._nulls) == 1:
            ax.axvline(self._nulls[0], color="0.6", linewidth=0.8)
        elif len(self._nulls):
            ax.vlines(self.null, rows - 0.5, rows + 0.5, color="0.6", linewidth=0.8)
        ax.hlines(rows, *limits.T, color="C0")
        faces = np.where(clear, "C0", "white")
        ax.scatter(self.estimate, rows, facecolors=faces, edgecolors="C0", zorder=3)
        marks = np.where(np.isnan(self.limits[:, 0]), " (no interval)", "")
        ax.set_yticks(rows, [text(name + mark) for name, mark in zip(names_of(self.labels), marks)])
        ax.set(xlabel=text(self.name), ylim=(len(rows) - 0.5, -0.5))

    def _band(self, ax: Any, limits: Array, clear: Array) -> None:
        along = _along(self.labels)
        others = self.labels.drop(columns=along)
        curve_of, curves = pd.factorize(np.array(names_of(others), dtype=object))
        if len(self._nulls) == 1:
            ax.axhline(self._nulls[0], color="0.6", linewidth=0.8)
        for number, name in enumerate(curves):
            rows, colour = np.flatnonzero(curve_of == number), f"C{number}"
            x, unit = positions_of(self.labels[along].iloc[rows], self.x)
            if len(self._nulls) > 1:
                ax.plot(x, np.asarray(self.null)[rows], color="0.6", linewidth=0.8)
            ax.fill_between(x, *limits[rows].T, color=colour, alpha=0.25, linewidth=0)
            ax.plot(x, self.estimate[rows], color=colour, linewidth=0.8, label=text(name))
            ax.plot(x, np.where(clear[rows], self.estimate[rows], np.nan), colour, linewidth=2)
        ax.set(xlabel=text(unit or along), ylabel=text(self.name))
        ax.margins(x=0)
        if len(curves) > 1:
            ax.legend()


def _along(labels: pd.DataFrame) -> str:
    if not labels.shape[1]:
        raise ValueError("A single number cannot be drawn as a band. Use kind='forest'.")
    return "feature" if "feature" in labels else labels.columns[-1]
