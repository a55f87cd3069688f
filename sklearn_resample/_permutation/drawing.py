"""Drawing a statistic against the values that it takes when y is shuffled."""

from typing import Any

import numpy as np
import pandas as pd

from .._inference.terms import terms_of
from .._plots.display import find_in, positions_of, text
from .._typing import Array
from .distribution import Permutations

MOST_NAMED, _ALPHA = 40, 0.05


_CHANCE, _REAL, _CLEAR = "95% of shuffles", "real y", f"adjusted p ≤ {_ALPHA}"


def draw_permutations(ax: Any, test: Permutations, element: Any) -> None:
    """Draw one element as a histogram, or all over the range that their shuffles give."""
    labels, name = test.labels(), test.estimate.name
    name = f"|{name}|" if test.unsigned else name
    if element is not None or len(labels) == 1:
        place, name = find_in(labels, name, 0 if element is None else element)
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
    draw = _named if len(labels) <= MOST_NAMED else _spectrum
    draw(ax, labels, text(name), test.pooled[0], chance, test.adjusted("max_t") <= _ALPHA)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)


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
