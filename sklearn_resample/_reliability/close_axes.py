"""How the alignment of the components went, as a table and as findings."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._alignment.aligner import MEASURES, Aligner
from .._estimate import Finding
from .._inference.bootstrap_inference import BootstrapInference
from .._inference.inference import Inference
from .._inference.jackknife_inference import JackknifeInference
from .._typing import Array
from .evidence import Evidence
from .thresholds import MOST_AMBIGUOUS, MOST_DRIFT

OfResamples = JackknifeInference | BootstrapInference


def close_axes(inference: Inference, evidence: Evidence) -> Iterator[Finding]:
    for aligner in (aligner for aligner in evidence.task.facts.aligners if aligner.watched):
        assert isinstance(inference, OfResamples)
        means, _, distinct = _summary(aligner, evidence.values, inference)
        # A lone axis has no other to be confused with, so its wide interval is an honest one.
        lone = aligner.size == 1 and not means["ambiguous"][0] > 0.5
        if not (distinct.all() or lone):
            yield Finding(warning=_described(aligner, np.flatnonzero(~distinct) + 1))


def alignment_rows(
    aligners: Sequence[Aligner], values: Mapping[Any, Array], inference: OfResamples
) -> list[tuple[Any, ...]]:
    """The rows of ``alignment_table``, one for each component."""
    rows = []
    analysed = {aligner.path for aligner in aligners if aligner.on_analysis}
    for aligner in (a for a in aligners if a.on_analysis or a.path not in analysed):
        means, n_valid, distinct = _summary(aligner, values, inference)
        columns = zip(means["reflected"], means["match"], means["swapped"], distinct, n_valid)
        rows += [(_name(aligner), j, aligner.mode, *row) for j, row in enumerate(columns, 1)]
    return rows


def alignment_table(rows: list[tuple[Any, ...]]) -> pd.DataFrame:
    measures = ["method", "reflected", "match", "swapped", "distinct", "n_valid"]
    keys = ["step", "component"]
    return pd.DataFrame(rows, columns=keys + measures).set_index(keys)


def _summary(
    aligner: Aligner, values: Mapping[Any, Array], inference: OfResamples
) -> tuple[dict[str, Array], Array, Array]:
    """For each component: each measure's mean, the replicates behind it, and if it is distinct."""
    weights = inference.weights
    measures = values[aligner.key][: len(weights)].copy()
    measures[:, MEASURES.index("drift")] **= 2
    counts = np.tensordot(weights, ~np.isnan(measures), 1)
    totals = np.tensordot(weights, np.nan_to_num(measures), 1)
    means = dict(zip(MEASURES, totals / np.where(counts, counts, np.nan)))
    distinct = ~(means["ambiguous"] > MOST_AMBIGUOUS)
    if aligner.mode == "sign":
        distinct &= ~(inference.stretch * np.sqrt(means["drift"]) > MOST_DRIFT)
    return means, counts[0].round().astype(int), distinct


def _name(aligner: Aligner) -> str:
    return "__".join(aligner.path) or aligner.kind.__name__


def _described(aligner: Aligner, components: Array) -> str:
    listed = ", ".join(map(str, components[:8])) + (", ..." if len(components) > 8 else "")
    remedy = "Keep fewer components"
    if aligner.size == 1:
        remedy = "The only axis is weakly determined; more rows or fewer columns would help"
    elif aligner.mode == "sign":
        remedy += ", or, if only their subspace matters, use align='procrustes'"
    return (
        f"Component(s) {listed} of {_name(aligner)} are too close to other axes to be told apart: "
        "they mix or swap from fit to fit, so their intervals describe no one component (see "
        f"alignment_). {remedy}."
    )
