"""Testing several elements together."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.utils import Bunch

from .._estimate import Estimate
from .._typing import Array
from .bootstrap_inference import BootstrapInference
from .inference import Inference
from .rule import LEAST_GAIN, TAIL
from .terms import terms_of


def joint_test(inference: Inference, select: Any, null: Any) -> Bunch:
    """Test the selected elements together by Wald's statistic, with Hotelling's F distribution."""
    chosen, terms = _selected(inference, select), np.array(terms_of(inference.labels()))
    if select is not None and np.shape(null) == chosen.shape:
        given, null = null, inference.null().copy()
        null[chosen] = given
    null = inference.null(null)
    for unknown, cause in (
        (
            np.where(inference.infinite, np.nan, inference.error),
            "have no honest error bar. Leave them out of select",
        ),
        (null, "have no default null value. Pass null"),
    ):
        if len(lacking := chosen[np.isnan(unknown[chosen])]):
            raise ValueError(f"Some elements ({', '.join(terms[lacking[:5]])}) {cause}.")
    if inference.scale and (inner := inference.scale.inference(inference, "percentile")):
        null = inference.scale.preimage(null)[0]
        inference = inner
    error = inference.error[chosen]
    unit = np.where(error > 0, error, 1)
    distance = ((inference.centre - null) / inference.expansion)[chosen] / unit
    whitened, sizes, axes = np.linalg.svd(
        inference.deviations()[:, chosen] / unit, full_matrices=False
    )
    # The levels of a factor may sum to 0 in every fit, which leaves one direction fewer to test.
    whitened, sizes, axes = whitened[:, sizes > 1e-4], sizes[sizes > 1e-4], axes[sizes > 1e-4]
    rank, df = (
        len(sizes),
        min(inference.df[chosen].min(), (len(inference.replicates) or np.inf) - 1),
    )
    # Pooled residuals estimate one variance, where other schemes estimate a whole covariance.
    pooled = isinstance(inference, BootstrapInference) and inference.scheme.has_one_variance
    pooled = pooled and len(inference.replicates) > 20 * rank  # or their own noise would count
    if len(chosen) > df <= rank and not pooled:
        raise ValueError(
            f"There are too few units to test {len(chosen)} elements together: their standard "
            f"errors have only {df:.3g} degrees of freedom. Select fewer elements."
        )
    along = axes @ distance
    if not rank or not np.linalg.norm(distance - along @ axes) < 0.05:
        raise ValueError(
            "These elements, or a combination of them, do not vary between resamples, so they "
            "cannot be tested against this null. Leave one of them out of select."
        )
    spent, shortfall = 0 if pooled else rank - 1, 1.0
    if inference.options.method == "auto" and not pooled:
        df, shortfall = _by_rule(inference, chosen, whitened, df)
    statistic = ((along / sizes) ** 2).sum() / rank * (1 - spent / df) / shortfall
    p_value = stats.f.sf(statistic, rank, min(df - spent, 1e9))
    return Bunch(statistic=float(statistic), df=(rank, float(df - spent)), p_value=float(p_value))


def _by_rule(
    inference: Inference, chosen: Array, whitened: Array, df: float
) -> tuple[float, float]:
    """Return the covariance's own degrees of freedom, and the factor by which it is too low.

    They are the design's ``df`` and 1 unless the confidence region would clearly grow.
    """
    rank = whitened.shape[1]
    design = np.broadcast_to(inference.estimate.design_df, inference.estimate.value.shape)
    df = max(min(df, np.ravel(design)[chosen].min()), rank)
    own = inference.df_of("auto")[chosen].min() if rank == 1 else inference.joint_df(whitened)
    own, shortfall = float(np.clip(own, rank, df)), 1.0
    if isinstance(inference, BootstrapInference) and not inference.scheme.keeps_design:
        shortfall = 1 + (rank + 2) / 3 * (1 / own - 1 / df)  # the mean leverage in these directions

    def critical(df: float) -> float:
        """Wald's statistic at the 5% level."""
        return stats.f.isf(2 * TAIL, rank, min(df - rank + 1, 1e9)) / (1 - (rank - 1) / df)

    grows = shortfall * critical(own) > LEAST_GAIN**2 * critical(df)
    return (own, shortfall) if grows or rank == 1 else (df, 1.0)


def _selected(inference: Inference, select: Any) -> Array:
    """Return the flat positions of the elements that ``select`` names."""
    labels = inference.labels()
    if select is None:
        return np.arange(len(labels))
    if isinstance(select, slice):
        return np.arange(len(labels))[select]
    items: Any = [select] if np.isscalar(select) or isinstance(select, tuple) else list(select)
    if len(items) and all(np.asarray(item).dtype == bool for item in items):
        if np.size(items) != len(labels):
            raise ValueError(
                f"A mask for select needs one entry for each of {len(labels)} elements."
            )
        items = list(np.flatnonzero(items))
    if not items:
        raise ValueError("select is empty. Give at least one label or position.")
    return pd.unique(np.concatenate([_matches(labels, item, inference.estimate) for item in items]))


def _matches(labels: pd.DataFrame, item: Any, estimate: Estimate) -> Array:
    """Return the positions of the elements that a row number, a label or a factor names."""
    if isinstance(item, int | np.integer) and -len(labels) <= item < len(labels):
        return np.array([item % len(labels)])
    rows, wanted = labels.to_numpy().tolist(), item if isinstance(item, tuple) else (item,)
    found = [all(label in row for label in wanted) for row in rows]
    if not any(found) and item in estimate.inputs:  # "g_size" is no level of "g"
        found = [any(_source(str(label), estimate.inputs) == item for label in row) for row in rows]
    if not any(found):  # the contrasts of a factor
        found = [any(str(label).startswith(f"{item}: ") for label in row) for row in rows]
    if not any(found) and isinstance(item, str):  # the columns that an encoder made of a factor
        start = item.removesuffix("_") + "_"
        found = [any(f"__{start}" in f"__{label}" for label in row) for row in rows]
    if not any(found):
        raise ValueError(
            f"select={item!r} matches no element of {estimate.name!r}. Give labels or row numbers "
            f"from its summary, such as {terms_of(labels)[0]!r}."
        )
    return np.flatnonzero(found)


def _source(label: str, inputs: tuple[str, ...]) -> str | None:
    """Return the input column behind a label such as "encoder__g_a" or "g: b vs a".

    The name that ends last is taken, since one column's name may begin another's, or a step's.
    """
    text, ends = f"__{label}_", {}
    for name in sorted(inputs, key=len):
        if (start := max(text.rfind(f"__{name}_"), text.rfind(f"__{name}: "))) >= 0:
            ends[start + len(name)] = name
    return ends[max(ends)] if ends else None
