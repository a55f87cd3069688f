"""What the displays share: finding the result, the axes, and labels that stay text."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._checks import check_choice
from .._results.labels import terms_of as names_of
from .._results.public import ResampleResult, inference_of
from .._typing import Array

_MEASURED = re.compile(r"\s*(-?\d+\.?\d*)\s*(.*)")


class Display(ABC):
    def plot(self, ax: Any = None) -> Any:
        """Draw on ``ax``, or in a new figure, and return the display."""
        if ax is None:
            try:
                from matplotlib import pyplot
            except ImportError as error:
                raise ImportError("Plots need matplotlib: pip install matplotlib.") from error
            _, ax = pyplot.subplots(layout="constrained")
            ax.figure.set_figheight(max(ax.figure.get_figheight(), self._least_height()))
        self._draw(ax)
        self.ax_, self.figure_ = ax, ax.figure
        return self

    def _least_height(self) -> float:
        """Of a new figure, in inches."""
        return 0.0

    @abstractmethod
    def _draw(self, ax: Any) -> None: ...


class ResultDisplay(Display):
    @classmethod
    def from_estimator(cls, estimator: Any, statistic: str | None = None, **options: Any) -> Any:
        """Plot a statistic of a fitted wrapper; by default, the first that suits this display.

        The options are those of :meth:`from_result`.
        """
        if not hasattr(type(estimator), "replicates_"):
            raise TypeError(
                f"{cls.__name__}.from_estimator takes a fitted JackknifeEstimator or "
                f"BootstrapEstimator, not {type(estimator).__name__}. Or use from_result."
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
    def from_result(cls, result: ResampleResult, *, ax: Any = None) -> Any: ...

    @classmethod
    def _suits(cls, result: ResampleResult) -> bool:
        return True


def text(label: Any) -> str:
    """Keep matplotlib from reading a name as mathematics."""
    return str(label).replace("$", r"\$")


def find_element(result: ResampleResult, element: Any) -> tuple[int, str]:
    """The place in ``estimate.ravel()`` of an element given by place or by labels, and its name."""
    return find_in(inference_of(result).labels(), result.name, element)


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
    name = names_of(labels)[found[0]]
    return found[0], f"{statistic}: {name}" if name else statistic


def comparable_replicates(result: ResampleResult) -> np.ndarray:
    """One row a replicate, spread as the estimate is from sample to sample."""
    if not len(inference_of(result).fits):
        raise ValueError("The delta method has no replicates to plot. Use IntervalDisplay.")
    return inference_of(result).comparable()


def positions_of(names: pd.Series, given: Any) -> tuple[Array, str]:
    if given is not None:
        if np.shape(given) != names.shape:
            raise ValueError(f"x must have one position for each of the {len(names)} features.")
        return np.asarray(given), ""
    matches = [found for name in names if (found := _MEASURED.fullmatch(str(name)))]
    if len(matches) == len(names) and len({found[2] for found in matches}) == 1:
        return np.array([float(found[1]) for found in matches]), matches[0][2]
    return np.arange(len(names)), ""
