"""Loadings or categories in two dimensions, with confidence ellipses."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._results.public import ResampleResult, inference_of
from .._storage.state import public
from .._typing import Array
from .base import ResultDisplay, names_of, text


@public("sklearn_resample.plot")
class EllipseDisplay(ResultDisplay):
    """Points on two components, each with Hotelling's ellipse from its replicates.

    Attributes
    ----------
    labels : DataFrame
    points : ndarray of shape (n_points, 2)
    shapes : ndarray of shape (n_points, 2, 2)
        A point's ellipse is ``point + shape @ u``, for the unit vectors u.
    """

    def __init__(
        self, labels: pd.DataFrame, points: Array, shapes: Array, components: Any, name: str
    ) -> None:
        self.labels, self.points, self.shapes = labels, points, shapes
        self.components, self.name = components, name

    @classmethod
    def from_result(
        cls,
        result: ResampleResult,
        *,
        components: Sequence[int] = (1, 2),
        select: Sequence[Any] | None = None,
        confidence_level: float | None = None,
        ax: Any = None,
    ) -> EllipseDisplay:
        """Plot two ``components``, counted from 1; ``select`` names the features or variables."""
        labels, level = (
            inference_of(result).labels(),
            inference_of(result).resolve(confidence_level).confidence_level,
        )
        across, up = _places(labels, components, select)
        if not len(across) or len(across) != len(up):
            raise ValueError(
                f"{result.name!r} has no such points on components {tuple(components)}. Use a "
                "statistic such as 'components_', 'x_loadings_' or 'category_coordinates_'."
            )
        pairs = np.column_stack([across, up])
        deviations = inference_of(result).deviations()[:, pairs]
        values, vectors = np.linalg.eigh(np.einsum("bpi,bpj->pij", deviations, deviations))
        df = np.minimum(inference_of(result).df[pairs].min(axis=1), 1e9)
        with np.errstate(divide="ignore", invalid="ignore"):
            radius = np.sqrt(2 * df / (df - 1) * stats.f.ppf(level, 2, df - 1))
        shapes = vectors * (np.sqrt(values.clip(0)) * radius[:, None])[:, None, :]
        shapes[np.isnan(inference_of(result).error[pairs]).any(axis=1)] = np.nan
        name = f"{result.name}, with {100 * level:g}% ellipses"
        labels = labels.drop(columns="component").iloc[across]
        return cls(labels, inference_of(result).centre[pairs], shapes, components, name).plot(ax)

    @classmethod
    def _suits(cls, result: ResampleResult) -> bool:
        return len(_places(inference_of(result).labels(), (1, 2), None)[1]) > 0

    def _draw(self, ax: Any) -> None:
        angles = np.linspace(0, 2 * np.pi, 100)
        circle = np.array([np.cos(angles), np.sin(angles)])
        by_variable = "category" in self.labels
        families = self.labels["variable"] if by_variable else np.zeros(len(self.points))
        colours, variables = pd.factorize(families)
        names = self.labels["category"] if by_variable else names_of(self.labels)
        middle = (self.points[:, 0].min() + self.points[:, 0].max()) / 2  # names point inwards
        ax.axhline(0, color="0.6", linewidth=0.8)
        ax.axvline(0, color="0.6", linewidth=0.8)
        for point, shape, name, colour in zip(self.points, self.shapes, names, colours):
            ax.fill(*(point[:, None] + shape @ circle), color=f"C{colour}", alpha=0.2, linewidth=0)
            offset, side = ((-5, 2), "right") if point[0] > middle else ((5, 2), "left")
            ax.annotate(
                text(name), point, offset, textcoords="offset points", ha=side, size="small"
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


def _places(labels: pd.DataFrame, components: Sequence[int], select: Any) -> list[Array]:
    if len(components) != 2:
        raise ValueError(f"components must be two numbers, such as (1, 2); not {components!r}.")
    if "component" not in labels or labels.shape[1] < 2:
        return [np.empty(0, int)] * 2
    wanted = True if select is None else labels.drop(columns="component").iloc[:, 0].isin(select)
    return [np.flatnonzero((labels["component"] == number) & wanted) for number in components]
