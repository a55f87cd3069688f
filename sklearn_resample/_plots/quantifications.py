"""Category quantifications with their replicates, after van der Burg and de Leeuw (1987)."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._results.public import ResampleResult, inference_of
from .._storage.state import public
from .._typing import Array
from .base import ResultDisplay, comparable_replicates, text

_MOST_DASHES = 200


@public("sklearn_resample.plot")
class QuantificationDisplay(ResultDisplay):
    """One variable's quantifications: a circle for the estimate, and a dash for each replicate.

    A jackknife's replicates are inflated by sqrt(n - 1), to the scale of a bootstrap's.

    Attributes
    ----------
    categories : list
    estimate : ndarray of shape (n_categories,)
    replicates : ndarray of shape (n_resamples, n_categories)
    """

    def __init__(self, categories: list[Any], estimate: Array, replicates: Array, name: str):
        self.categories, self.estimate, self.replicates = categories, estimate, replicates
        self.name = name

    @classmethod
    def from_result(
        cls, result: ResampleResult, *, variable: Any = None, component: int = 1, ax: Any = None
    ) -> QuantificationDisplay:
        """Plot ``variable``, by default the first; if it is multiple nominal, on ``component``."""
        if not cls._suits(result):
            raise ValueError(
                f"{result.name!r} has no categories. Wrap OVERALS or HomogeneityAnalysis, and "
                "keep 'quantifications_' among the statistics."
            )
        labels = inference_of(result).labels()
        variable = labels["variable"].iloc[0] if variable is None else variable
        chosen = labels[
            (labels["variable"] == variable) & labels["component"].isin(["", component])
        ]
        if chosen.empty:
            raise ValueError(
                f"There is no variable {variable!r} with component {component}. The variables "
                f"are {list(labels['variable'].unique())}, and components count from 1."
            )
        name = f"{variable}, component {component}" if chosen["component"].iloc[0] else variable
        replicates = comparable_replicates(result)[:, chosen.index]
        return cls(
            list(chosen["category"]), inference_of(result).centre[chosen.index], replicates, name
        ).plot(ax)

    @classmethod
    def _suits(cls, result: ResampleResult) -> bool:
        return {"variable", "category", "component"} <= set(inference_of(result).labels())

    def _draw(self, ax: Any) -> None:
        places = np.arange(len(self.categories))
        shown = np.random.default_rng(0).permutation(self.replicates)[:_MOST_DASHES]
        ax.plot(np.tile(places, len(shown)), shown.ravel(), "_", color="C0", alpha=0.3, ms=14)
        ax.plot(places, self.estimate, "o:", color="black", markerfacecolor="white", linewidth=1)
        names = [text(category) for category in self.categories]
        slant = {"rotation": 30, "ha": "right"} if sum(map(len, names)) > 45 else {}
        ax.set_xticks(places, names, **slant)
        ax.set(xlabel=text(self.name), ylabel="quantification", xlim=(-0.5, len(places) - 0.5))
