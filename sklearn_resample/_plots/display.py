"""What the displays share: finding the result, the axes, and labels that stay text."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._checks import check_choice
from .._docstrings import shared_docs
from .._inference.inference import Inference
from .._inference.terms import terms_of
from .._results.public import ResampleResult, inference_of
from .._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from typing_extensions import Self

_MEASURED = re.compile(r"\s*(-?\d+\.?\d*)\s*(.*)")


class Display(ABC):
    @shared_docs
    def plot(self, ax: Axes | None = None) -> Self:
        """Draw the display again, from the numbers that it holds.

        Parameters
        ----------
        {ax}

        Returns
        -------
        self : object
            The display, whose ``ax_`` and ``figure_`` are now the new ones.

        Examples
        --------
        Every display is drawn again in the same way.

        {example[result]}
        >>> from matplotlib import pyplot
        >>> from sklearn_resample.plot import IntervalDisplay
        >>> display = IntervalDisplay.from_result(result)
        >>> figure, (left, right) = pyplot.subplots(1, 2)
        >>> display.plot(right).ax_ is right
        True
        """
        if ax is None:
            try:
                from matplotlib import pyplot
            except ImportError as error:
                raise ImportError("Plots need matplotlib: pip install matplotlib.") from error
            figure, ax = pyplot.subplots(layout="constrained")
            figure.set_figheight(self._height(figure.get_figheight()))
        self._draw(ax)
        self.ax_, self.figure_ = ax, ax.figure
        return self

    def _height(self, usual: float) -> float:
        return max(usual, self._least_height())

    def _least_height(self) -> float:
        """The height in inches that a new figure needs."""
        return 0.0

    @abstractmethod
    def _draw(self, ax: Axes) -> None: ...


class ResultDisplay(Display):
    @classmethod
    @shared_docs
    def from_estimator(cls, estimator: Any, statistic: str | None = None, **options: Any) -> Self:
        """Plot a statistic of a fitted wrapper.

        Parameters
        ----------
        estimator : JackknifeEstimator or BootstrapEstimator
            The fitted wrapper.
        statistic : str, optional
            A name in its ``results_``. The default is the first that suits this display.
        **options : dict
            Passed to :meth:`from_result`. They include ``ax``.

        Returns
        -------
        display : object
            The display, which has been drawn.

        Examples
        --------
        Every display of a wrapper is made in the same way.

        {example}
        >>> from sklearn_resample.plot import IntervalDisplay
        >>> model = JackknifeEstimator(LinearRegression()).fit(X, y)
        >>> IntervalDisplay.from_estimator(model, "coef_", confidence_level=0.9).name
        'coef_, with 90% interval'
        """
        if not hasattr(type(estimator), "replicates_"):
            raise TypeError(
                f"{cls.__name__}.from_estimator takes a fitted JackknifeEstimator or "
                f"BootstrapEstimator, not {type(estimator).__name__}. To plot the result of "
                "a function, use from_result."
            )
        check_is_fitted(estimator)
        results = estimator.results_
        if statistic is None:
            suitable = (name for name, result in results.items() if cls._suits(result))
            statistic = next(suitable, next(iter(results), None))
        check_choice("statistic", statistic, list(results))
        return cls.from_result(results[statistic], **options)

    @classmethod
    @abstractmethod
    def from_result(cls, result: ResampleResult, *, ax: Axes | None = None) -> Self: ...

    @classmethod
    def _suits(cls, result: ResampleResult) -> bool:
        return True


def formulas_of(result: ResampleResult) -> Inference:
    if not isinstance(result, ResampleResult):
        raise TypeError(
            f"from_result takes the result of a jackknife or a bootstrap, not a "
            f"{type(result).__name__}. For a fitted wrapper, use from_estimator."
        )
    return inference_of(result)


def text(label: Any) -> str:
    """Keep matplotlib from reading a name as mathematics."""
    return str(label).replace("$", r"\$")


def find_element(result: ResampleResult, element: Any) -> tuple[int, str]:
    """The place in ``estimate.ravel()`` of an element given by place or by labels, and its name."""
    return find_in(formulas_of(result).labels(), result.name, element)


def find_in(labels: pd.DataFrame, statistic: str, element: Any) -> tuple[int, str]:
    if isinstance(element, Integral) and -len(labels) <= int(element) < len(labels):
        found = [int(element) % len(labels)]
    else:
        wanted = element if isinstance(element, tuple) else (element,)
        found = [
            i for i, row in enumerate(labels.to_numpy().tolist()) if all(w in row for w in wanted)
        ]
    if len(found) != 1:
        raise ValueError(
            f"element={element!r} matches {len(found)} of the {len(labels)} elements of "
            f"{statistic!r}. Give a row number of its summary, a label, or a tuple of labels."
        )
    name = terms_of(labels)[found[0]]
    return found[0], f"{statistic}: {name}" if name else statistic


def comparable_replicates(result: ResampleResult) -> np.ndarray:
    """The replicates, one in each row, scaled to vary as the estimate does between samples."""
    inference = formulas_of(result)
    if not len(inference.fits):
        raise ValueError("The delta method has no replicates to plot. Use IntervalDisplay.")
    return inference.comparable()


def positions_of(names: pd.Series, given: Any) -> tuple[Array, str]:
    """Where the features lie along an axis, and the unit of names such as "900 nm"."""
    if given is not None:
        if np.shape(given) != names.shape:
            raise ValueError(f"x must have one position for each of the {len(names)} features.")
        return np.asarray(given), ""
    matches = [found for name in names if (found := _MEASURED.fullmatch(str(name)))]
    if len(matches) == len(names) and len({found[2] for found in matches}) == 1:
        return np.array([float(found[1]) for found in matches]), matches[0][2]
    return np.arange(len(names)), ""
