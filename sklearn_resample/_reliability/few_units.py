"""Designs that have too little to go on."""

from collections.abc import Iterator

import numpy as np
from sklearn.base import is_regressor

from .._estimate import Finding
from .._inference.inference import Inference
from .._schemes.bootstrap import Bootstrap
from .._schemes.jackknife import Jackknife, ReweightedDeletions
from .evidence import Evidence
from .reasons import USE_WILD
from .thresholds import FEW_GROUPS, MOST_COLUMNS_A_ROW, MOST_SHORTFALL


def few_groups(inference: Inference, evidence: Evidence) -> Iterator[Finding]:
    """Blocks count as groups."""
    if isinstance(scheme := evidence.scheme, Jackknife):
        units, n = scheme.units, scheme.layout.n_units
        if (units.groups is not None or n < units.total) and n < FEW_GROUPS:
            yield Finding(
                warning=f"With only {n} groups the standard error is itself very uncertain, and "
                "the interval relies on the estimate being normal. Use 10 or more groups if you "
                "can."
            )


def few_rows(inference: Inference, evidence: Evidence) -> Iterator[Finding]:
    """A resample has only 63% of the rows, which hurts least squares with many columns."""
    scheme, facts, units = evidence.scheme, evidence.task.facts, evidence.scheme.units
    draws_rows = isinstance(scheme, Bootstrap) and not scheme.keeps_rows and units.groups is None
    if not draws_rows or facts.fit is None or inference.name not in facts.by_column:
        return
    step = facts.fit.step(facts.fit.chain[-1])
    diagnostics, model = step.family.diagnostics, step.model
    if diagnostics.unpenalised(model) and is_regressor(model) and not diagnostics.outcome(model):
        width = getattr(model, "rank_", model.n_features_in_)
        yield Finding(
            np.full(inference.centre.size, MOST_COLUMNS_A_ROW < width / (units.total - 1) < 1),
            warning=f"With {units.total} rows for {width} columns, resampling the rows makes the "
            f"intervals too wide. {USE_WILD}",
        )


def unweighted_strata(inference: Inference, evidence: Evidence) -> Iterator[Finding]:
    scheme, sizes = evidence.scheme, evidence.scheme.units.stratum_sizes
    if not isinstance(scheme, Jackknife) or scheme.units.strata is None:
        return
    shortfall = 1 - np.sqrt(((sizes - 1) ** 2 / sizes).sum() * sizes.sum()) / (sizes.sum() - 1)
    reweighted = isinstance(scheme, ReweightedDeletions) and evidence.task.facts.weighted
    if shortfall > MOST_SHORTFALL and not reweighted:
        yield Finding(
            warning="The statistic does not use sample_weight, so the rest of a stratum cannot "
            "make up for the unit that is left out. With strata this small, its standard error can "
            f"be about {shortfall:.0%} too low. Use the bootstrap, which needs no weights. A "
            "callable in statistics never gets weights, but one passed to jackknife() can."
        )
