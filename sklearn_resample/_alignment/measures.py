"""Telling the user how the alignment went."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._exceptions import warn
from .._typing import Array
from .aligner import MEASURES, Aligner

# A standard error of 0.3 radians puts the limits of an axis most of the way to the 45 degrees
# at which it becomes its neighbour.
_MOST_DRIFT = 0.3
_MOST_AMBIGUOUS = 0.05


def alignment_report(
    aligners: Sequence[Aligner],
    values: Mapping[Any, Array],
    weights: Array,
    inflation: float,
) -> list[tuple[Any, ...]]:
    """One row for each component. ``inflation`` scales the replicates' spread to an error."""
    rows, worries = [], {}
    analysed = {aligner.path for aligner in aligners if aligner.on_analysis}
    for aligner in aligners:
        name = "__".join(aligner.path) or aligner.kind.__name__
        measures = values[aligner.key][: len(weights)].copy()
        measures[:, MEASURES.index("drift")] **= 2
        counts = np.tensordot(weights, ~np.isnan(measures), 1)
        means = np.tensordot(weights, np.nan_to_num(measures), 1) / np.where(counts, counts, np.nan)
        reflected, match, swapped, ambiguous, drift = means
        distinct = ~(ambiguous > _MOST_AMBIGUOUS)
        if aligner.mode == "sign":
            distinct &= ~(inflation * np.sqrt(drift) > _MOST_DRIFT)
        # A lone axis has no other to be confused with, so its wide interval is an honest one.
        lone = aligner.size == 1 and not ambiguous[0] > 0.5
        if aligner.watched and not distinct.all() and not lone:
            worries[name] = aligner, np.flatnonzero(~distinct) + 1
        if aligner.on_analysis or aligner.path not in analysed:
            columns = zip(reflected, match, swapped, distinct, counts[0].round().astype(int))
            rows += [(name, j, aligner.mode, *row) for j, row in enumerate(columns, 1)]
    for name, (aligner, components) in worries.items():
        _warn_of_close_axes(name, aligner, components)
    return rows


def alignment_table(rows: list[tuple[Any, ...]]) -> pd.DataFrame:
    measures = ["method", "reflected", "match", "swapped", "distinct", "n_valid"]
    keys = ["step", "component"]
    return pd.DataFrame(rows, columns=keys + measures).set_index(keys)


def _warn_of_close_axes(name: str, aligner: Aligner, components: Array) -> None:
    listed = ", ".join(map(str, components[:8])) + (", ..." if len(components) > 8 else "")
    remedy = "Keep fewer components"
    if aligner.size == 1:
        remedy = "The only axis is weakly determined; more rows or fewer columns would help"
    elif aligner.mode == "sign":
        remedy += ", or, if only their subspace matters, use align='procrustes'"
    warn(
        f"Component(s) {listed} of {name} are too close to other axes to be told apart: they mix "
        f"or swap from fit to fit, so their intervals describe no one component (see "
        f"alignment_). {remedy}."
    )
