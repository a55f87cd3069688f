"""A statistic against the values that it takes when y is shuffled."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._docstrings import shared_docs
from .._inference.terms import terms_of
from .._plots.display import Display, find_in, positions_of, text
from .._storage.state import public
from .._typing import Array, Data, Model
from .permutation_result import PermutationResult, permutations_of
from .permutation_test import permutation_test

_MOST_NAMED, _ALPHA = 40, 0.05


@public("sklearn_resample.plot")
class PermutationDisplay(Display):
    """The result of a permutation test.

    A single number is drawn as a line on the histogram of its shuffles. Several are drawn over the
    range that holds 95% of the shuffles, and are solid where the adjusted p-value is at most 0.05.
    Statistics with arbitrary signs are drawn as magnitudes.

    Parameters
    ----------
    result : PermutationResult
        Its first statistic is drawn.
    element : int, label or tuple of labels, optional
        The one element to draw, by its row number in the summary or by its labels.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes that were drawn on.
    figure_ : matplotlib Figure
        Their figure.

    Examples
    --------
    >>> from sklearn.cross_decomposition import PLSRegression
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_resample.plot import PermutationDisplay
    >>> X, y = load_diabetes(return_X_y=True)
    >>> display = PermutationDisplay.from_estimator(PLSRegression(), X, y, statistics="q2")
    >>> display.ax_.get_xlabel()
    'q2'
    """

    def __init__(self, result: PermutationResult, element: Any = None) -> None:
        self.result, self.element = result, element

    @classmethod
    @shared_docs
    def from_estimator(
        cls,
        estimator: Model,
        X: Data,
        y: Data,
        *,
        element: Any = None,
        ax: Any = None,
        **options: Any,
    ) -> PermutationDisplay:
        """Run :func:`~sklearn_resample.permutation_test`, and plot its result.

        Parameters
        ----------
        estimator : estimator
            The model, which need not be fitted.
        {X[data], y[data]}
        element : int, label or tuple of labels, optional
            The one element to draw. By default all are drawn.
        {ax}
        **options : dict
            Passed to ``permutation_test``.

        Returns
        -------
        PermutationDisplay
            The display, already drawn.

        Examples
        --------
        >>> from sklearn.cross_decomposition import PLSRegression
        >>> from sklearn.datasets import load_diabetes
        >>> from sklearn_resample.plot import PermutationDisplay
        >>> X, y = load_diabetes(return_X_y=True)
        >>> display = PermutationDisplay.from_estimator(PLSRegression(), X, y, statistics="q2")
        """
        return cls.from_result(permutation_test(estimator, X, y, **options), element=element, ax=ax)

    @classmethod
    @shared_docs
    def from_result(
        cls, result: PermutationResult, *, element: Any = None, ax: Any = None
    ) -> PermutationDisplay:
        """Plot the result of :func:`~sklearn_resample.permutation_test`.

        Parameters
        ----------
        result : PermutationResult
            Its first statistic is drawn. For another, pass ``result[name]``.
        element : int, label or tuple of labels, optional
            The one element to draw. By default all are drawn.
        {ax}

        Returns
        -------
        PermutationDisplay
            The display, already drawn.

        Examples
        --------
        >>> from sklearn.cross_decomposition import PLSRegression
        >>> from sklearn.datasets import load_diabetes
        >>> from sklearn_resample import permutation_test
        >>> from sklearn_resample.plot import PermutationDisplay
        >>> X, y = load_diabetes(return_X_y=True)
        >>> display = PermutationDisplay.from_result(permutation_test(PLSRegression(), X, y))
        """
        if not isinstance(result, PermutationResult):
            raise TypeError(
                f"PermutationDisplay takes the result of permutation_test, not a "
                f"{type(result).__name__}. For the replicates of others, use ReplicateDisplay."
            )
        return cls(result, element).plot(ax)

    def _least_height(self) -> float:
        size = np.size(self.result.estimate)
        return 0.8 + 0.18 * size if self.element is None and size <= _MOST_NAMED else 0.0

    def _draw(self, ax: Any) -> None:
        test = permutations_of(self.result)
        labels, name = test.labels(), self.result.name
        name = f"|{name}|" if test.unsigned else name
        if self.element is not None or len(labels) == 1:
            place, name = find_in(labels, name, 0 if self.element is None else self.element)
            real, *shuffled = test.pooled[:, place]
            bins = int(np.clip(np.sqrt(len(shuffled)), 8, 40))
            ax.hist(pd.Series(shuffled).dropna(), bins, color="0.7", label="shuffled y")
            ax.axvline(real, color="C0", label=f"real y (p = {test.p_value[place]:.3g})")
            ax.use_sticky_edges = False  # or the line could be hidden by the frame
            ax.set(xlabel=text(name), ylabel="shuffles", ylim=(0, None))
            ax.legend()
            return
        below = {"greater": 0, "less": _ALPHA, "two-sided": _ALPHA / 2}[test.side]
        chance = pd.DataFrame(test.pooled[1:]).quantile([below, below + 1 - _ALPHA]).to_numpy()
        draw = _named if len(labels) <= _MOST_NAMED else _spectrum
        draw(ax, labels, text(name), test.pooled[0], chance, test.adjusted("max_t") <= _ALPHA)
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)


_CHANCE, _REAL, _CLEAR = "95% of shuffles", "real y", f"adjusted p ≤ {_ALPHA}"


def _named(
    ax: Any, labels: pd.DataFrame, name: str, real: Array, chance: Array, clear: Array
) -> None:
    rows = np.arange(len(labels))
    ax.hlines(rows, *chance, color="0.8", linewidth=6, label=_CHANCE)
    ax.plot(real, rows, "o", color="C0", markerfacecolor="white", label=_REAL)
    ax.plot(real[clear], rows[clear], "o", color="C0", label=_CLEAR)
    ax.set_yticks(rows, [text(label) for label in terms_of(labels)])
    ax.set(xlabel=name, ylim=(len(rows) - 0.5, -0.5))


def _spectrum(
    ax: Any, labels: pd.DataFrame, name: str, real: Array, chance: Array, clear: Array
) -> None:
    varied = labels.loc[:, labels.nunique() > 1]
    x, unit = np.arange(len(labels)), "element"
    if varied.shape[1] == 1:
        x, unit = positions_of(varied.iloc[:, 0], None)
    elif "feature" in varied:  # one stretch of features for each target or component
        others = pd.factorize(np.array(terms_of(varied.drop(columns="feature")), dtype=object))
        order = np.argsort(others[0], kind="stable")
        real, chance, clear = real[order], chance[:, order], clear[order]
        starts = np.flatnonzero(np.diff(others[0][order], prepend=-1))
        ax.set_xticks(starts, [text(label) for label in others[1]], ha="left")
        unit = "feature"
    ax.fill_between(x, *chance, color="0.8", linewidth=0, label=_CHANCE)
    ax.plot(x, real, color="C0", linewidth=0.8, label=_REAL)
    ax.plot(x[clear], real[clear], "o", color="C0", markersize=3, label=_CLEAR)
    ax.set(xlabel=text(unit or varied.columns[0]), ylabel=name)
    ax.margins(x=0)
