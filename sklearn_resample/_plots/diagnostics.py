"""Looking at the replicates themselves."""

from __future__ import annotations

from typing import Any, cast

import numpy as np
import pandas as pd

from .._results.public import BootstrapResult, JackknifeResult, ResampleResult, inference_of
from .._storage.state import public
from .._typing import Array
from .base import ResultDisplay, comparable_replicates, find_element, names_of, text


@public("sklearn_resample.plot")
class ReplicateDisplay(ResultDisplay):
    """The histogram of one element's replicates.

    A jackknife's are inflated about their mean by sqrt(n - 1), so that they can be laid over a
    bootstrap's by passing the same ``ax``.

    Attributes
    ----------
    values, weights : ndarray of shape (n_valid,)
    """

    null: float | None = None

    def __init__(
        self,
        values: Array,
        weights: Array,
        estimate: float,
        name: str,
        label: str,
        bins: Any,
        null: float | None = None,
    ) -> None:
        self.null = null
        self.values, self.weights, self.estimate = values, weights, estimate
        self.name, self.label, self.bins = name, label, bins

    @classmethod
    def from_result(
        cls,
        result: ResampleResult,
        *,
        element: Any = 0,
        bins: Any = None,
        null: Any = None,
        ax: Any = None,
    ) -> ReplicateDisplay:
        """Plot ``element``: a row number of the summary, a label, or a tuple of labels."""
        place, name = find_element(result, element)
        values = comparable_replicates(result)[:, place]
        jackknife = isinstance(result, JackknifeResult)
        weights = np.ones(len(values)) if jackknife else cast(BootstrapResult, result).probabilities
        label = "jackknife, inflated" if jackknife else "bootstrap"
        valid, null = ~np.isnan(values), inference_of(result).null(null)[place]
        return cls(
            values[valid],
            weights[valid],
            inference_of(result).centre[place],
            name,
            label,
            bins,
            null,
        ).plot(ax)

    def _draw(self, ax: Any) -> None:
        bins = int(np.clip(np.sqrt(len(self.values)), 8, 40)) if self.bins is None else self.bins
        first = not ax.has_data()
        ax.hist(self.values, bins, weights=self.weights, density=True, alpha=0.5, label=self.label)
        ax.axvline(self.estimate, color="black", linewidth=1, label="estimate" if first else None)
        if self.null and np.isfinite(self.null):
            ax.axvline(self.null, color="0.4", linestyle=":", label="null" if first else None)
        ax.set(xlabel=text(self.name), ylabel="density")
        ax.legend()


@public("sklearn_resample.plot")
class ConvergenceDisplay(ResultDisplay):
    """The standard error that the first so many resamples give, as a share of the final one.

    Attributes
    ----------
    sizes : ndarray of shape (n_sizes,)
    errors : ndarray of shape (n_sizes, n_elements)
    """

    def __init__(self, sizes: Array, errors: Array, names: list[str], name: str) -> None:
        self.sizes, self.errors, self.names, self.name = sizes, errors, names, name

    @classmethod
    def from_result(
        cls, result: ResampleResult, *, element: Any = None, ax: Any = None
    ) -> ConvergenceDisplay:
        """Plot every element, or one ``element`` in its own units."""
        if not np.any(result.monte_carlo_error.standard_error):
            raise ValueError("These resamples are not random, so there is nothing to converge.")
        values, names, name = (
            comparable_replicates(result),
            names_of(inference_of(result).labels()),
            result.name,
        )
        if isinstance(result, JackknifeResult):  # whose deletions are in the order of the rows
            values = np.random.default_rng(0).permutation(values)
        final = inference_of(result).error
        if element is not None:
            place, name = find_element(result, element)
            values, final, names = values[:, [place]], final[[place]], [name]
        running = pd.DataFrame(values).expanding(2).std().to_numpy()
        sizes = np.unique(np.geomspace(min(10, len(values)), len(values), 200).round().astype(int))
        errors = running[sizes - 1] * final / np.where(final > 0, running[-1], 1)
        return cls(sizes, errors, names, name).plot(ax)

    def _draw(self, ax: Any) -> None:
        errors, n_lines = self.errors, self.errors.shape[1]
        if n_lines > 1:
            errors = errors / np.where(errors[-1] > 0, errors[-1], np.nan)
        style = {} if n_lines <= 10 else {"color": "C0", "alpha": max(0.05, 5 / n_lines)}
        lines = ax.plot(self.sizes, errors, linewidth=1, **style)
        ax.axhline(1 if n_lines > 1 else errors[-1, 0], color="0.6", linewidth=0.8)
        scale = "standard error" if n_lines == 1 else "standard error / final value"
        ax.set(xscale="log", xlabel="resamples", ylabel=scale, title=text(self.name))
        if 1 < n_lines <= 10:
            ax.legend(lines, [text(name) for name in self.names], fontsize="small", ncols=2)


@public("sklearn_resample.plot")
class InfluenceDisplay(ResultDisplay):
    """How far each row or group moves the statistic, in standard errors.

    Attributes
    ----------
    influence : Series
        Labelled by the user's index or groups.
    """

    def __init__(self, influence: pd.Series, n_labels: int) -> None:
        self.influence, self.n_labels = influence, n_labels

    @classmethod
    def from_result(
        cls, result: ResampleResult, *, element: Any = None, n_labels: int = 3, ax: Any = None
    ) -> InfluenceDisplay:
        """Plot one ``element``, or the root mean square of all; name the ``n_labels`` largest."""
        comparable_replicates(result)
        table = cast(JackknifeResult | BootstrapResult, result).influence(standardize=True)
        if element is None and table.shape[1] > 1:
            influence = np.sqrt((table**2).mean(axis=1)).rename(f"{result.name} (root mean square)")
        else:
            place, name = find_element(result, 0 if element is None else element)
            influence = table.iloc[:, place].rename(name)
        return cls(influence, n_labels).plot(ax)

    def _draw(self, ax: Any) -> None:
        values, labels = self.influence.to_numpy(), self.influence.index
        places = np.arange(len(values))
        ax.axhline(0, color="0.6", linewidth=0.8)
        ax.vlines(places, 0, values, linewidth=1)
        ax.plot(places, values, "o", color="C0", markersize=3)
        for place in np.argsort(-np.abs(np.nan_to_num(values)))[: self.n_labels]:
            point = place, values[place]
            ax.annotate(text(labels[place]), point, (4, 0), textcoords="offset points", va="center")
        ax.xaxis.get_major_locator().set_params(integer=True)
        ax.xaxis.set_major_formatter(
            lambda place, _: text(labels[int(place)]) if 0 <= place < len(labels) else ""
        )
        ax.set(
            xlabel=text(labels.name or "row"),
            ylabel="influence, in standard errors",
            title=text(self.influence.name),
        )
