"""Loadings or categories in two dimensions, with confidence ellipses."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from .._docstrings import shared_docs
from .._inference.terms import terms_of
from .._results.public import ResampleResult
from .._storage.state import public
from .._typing import Array
from .display import ResultDisplay, formulas_of, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED = 40


@public("sklearn_resample.plot")
@shared_docs
class EllipseDisplay(ResultDisplay):
    """Loadings or categories on two components, each with its confidence ellipse.

    Each is Hotelling's ellipse, from the covariance of the point's replicates. A point whose error
    bar was withheld has none. The points are named if there are at most 40.

    Make the display with :meth:`from_estimator` or :meth:`from_result`. It keeps its parameters as
    attributes.

    Parameters
    ----------
    labels : DataFrame of shape (n_points, n_axes)
        The feature, or the variable and category, of each point.
    points : ndarray of shape (n_points, 2)
        The estimates on the two components.
    shapes : ndarray of shape (n_points, 2, 2)
        A point's ellipse is ``point + shape @ u``, for the unit vectors u.
    components : pair of int
        The numbers of the two components.
    name : str
        The title.

    Attributes
    ----------
    {attributes[display]}

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.decomposition import PCA
    >>> from sklearn_resample import JackknifeEstimator
    >>> from sklearn_resample.plot import EllipseDisplay
    >>> model = JackknifeEstimator(PCA(2)).fit(load_iris(as_frame=True).data)
    >>> EllipseDisplay.from_estimator(model).points.shape
    (4, 2)
    """

    def __init__(
        self, labels: pd.DataFrame, points: Array, shapes: Array, components: Any, name: str
    ) -> None:
        self.labels, self.points, self.shapes = labels, points, shapes
        self.components, self.name = components, name

    @classmethod
    @shared_docs
    def from_result(
        cls,
        result: ResampleResult,
        *,
        components: Sequence[int] = (1, 2),
        select: Sequence[Any] | None = None,
        confidence_level: float | None = None,
        ax: Axes | None = None,
    ) -> EllipseDisplay:
        """Plot a result on two of its components.

        Parameters
        ----------
        result : ResampleResult
            A result by component, such as ``components_``, ``x_loadings_`` or
            ``category_coordinates_``.
        components : pair of int, default=(1, 2)
            The components on the horizontal and the vertical axis, counted from 1.
        select : list of labels, optional
            The features, or the variables, to plot. By default all are plotted.
        {confidence_level[own], ax}

        Returns
        -------
        EllipseDisplay
            The display, which has been drawn.

        Examples
        --------
        >>> from sklearn.datasets import load_iris
        >>> from sklearn.decomposition import PCA
        >>> from sklearn_resample import JackknifeEstimator
        >>> from sklearn_resample.plot import EllipseDisplay
        >>> model = JackknifeEstimator(PCA(2)).fit(load_iris(as_frame=True).data)
        >>> result = model.results_["components_"]
        >>> EllipseDisplay.from_result(result, select=["sepal width (cm)"]).points.round(2)
        array([[-0.08,  0.73]])
        """
        inference = formulas_of(result)
        labels, level = inference.labels(), inference.resolve(confidence_level).confidence_level
        across, up = _places(labels, components, select)
        if not len(across) or len(across) != len(up):
            raise ValueError(
                f"{result.name!r} has no such points on components {tuple(components)}. Use a "
                "statistic such as 'components_', 'x_loadings_' or 'category_coordinates_'."
            )
        pairs = np.column_stack([across, up])
        deviations = inference.deviations()[:, pairs]
        values, vectors = np.linalg.eigh(np.einsum("bpi,bpj->pij", deviations, deviations))
        df = np.minimum(inference.df[pairs].min(axis=1), 1e9)
        with np.errstate(divide="ignore", invalid="ignore"):
            radius = np.sqrt(2 * df / (df - 1) * stats.f.ppf(level, 2, df - 1))
        shapes = vectors * (np.sqrt(values.clip(0)) * radius[:, None])[:, None, :]
        shapes[np.isnan(inference.error[pairs]).any(axis=1)] = np.nan
        name = f"{result.name}, with {100 * level:g}% ellipses"
        labels = labels.drop(columns="component").iloc[across]
        return cls(labels, inference.centre[pairs], shapes, components, name).plot(ax)

    @classmethod
    def _suits(cls, result: ResampleResult) -> bool:
        return len(_places(formulas_of(result).labels(), (1, 2), None)[1]) > 0

    def _draw(self, ax: Axes) -> None:
        angles = np.linspace(0, 2 * np.pi, 100)
        circle = np.array([np.cos(angles), np.sin(angles)])
        by_variable = "category" in self.labels
        families = self.labels["variable"] if by_variable else np.zeros(len(self.points))
        colours, variables = pd.factorize(families)
        names = self.labels["category"] if by_variable else terms_of(self.labels)
        ax.axhline(0, color="0.6", linewidth=0.8)
        ax.axvline(0, color="0.6", linewidth=0.8)
        for point, shape, colour in zip(self.points, self.shapes, colours):
            ax.fill(*(point[:, None] + shape @ circle), color=f"C{colour}", alpha=0.2, linewidth=0)
        corners = _corners(self.points) if len(self.points) <= _MOST_NAMED else []
        for point, name, (right, above) in zip(self.points, names, corners):
            offset = (4 if right else -4, 1 if above else -2)
            anchor: dict[str, Any] = {
                "ha": "left" if right else "right",
                "va": "bottom" if above else "top",
            }
            ax.annotate(
                text(name), point, offset, textcoords="offset points", size="small", **anchor
            )
        marks = [
            ax.plot(*self.points[colours == colour].T, ".", color=f"C{colour}")[0]
            for colour in range(len(variables))
        ]
        if by_variable:
            ax.legend(marks, [text(variable) for variable in variables])
        across, up = (f"component {number}" for number in self.components)
        ax.set(xlabel=across, ylabel=up, title=text(self.name))
        ax.set_aspect("equal", adjustable="datalim")


def _corners(points: Array) -> list[tuple[bool, bool]]:
    """Whether each name stands to the right of its point, and whether above it.

    A name points away from close neighbours, to a corner that they have not taken; or else inwards.
    """
    middle, reach = np.nanmean(points[:, 0]), np.ptp(np.nan_to_num(points), axis=0).max()
    corners: list[tuple[bool, bool]] = []
    for number, point in enumerate(points):
        near = (np.abs(points - point) < reach * np.array([0.12, 0.06])).all(axis=1)
        away = (point - points[near]).sum(axis=0)
        right, above = away[0] > 0 if away[0] else point[0] <= middle, away[1] >= 0
        choices = [(right, above), (right, not above), (not right, above), (not right, not above)]
        taken = [corners[other] for other in np.flatnonzero(near[:number])]
        corners.append(min(choices, key=taken.count))
    return corners


def _places(labels: pd.DataFrame, components: Sequence[int], select: Any) -> list[Array]:
    if len(components) != 2:
        raise ValueError(f"components must be two numbers, such as (1, 2); not {components!r}.")
    if "component" not in labels or labels.shape[1] < 2:
        return [np.empty(0, int)] * 2
    wanted = True if select is None else labels.drop(columns="component").iloc[:, 0].isin(select)
    return [np.flatnonzero((labels["component"] == number) & wanted) for number in components]
