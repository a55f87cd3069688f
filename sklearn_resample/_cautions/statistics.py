"""What the replicates themselves give away."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._alignment.aligner import Aligner
from .._alignment.planning import DECLARE
from .._alignment.probe import looks_reflected, looks_swapped
from .._exceptions import warn
from .._families import family_of
from .._model import tree
from .._typing import Model


def check_replicates(
    aligner: Aligner, reference: Model, results: Mapping[str, Any], aligned: bool
) -> None:
    """What each statistic's family has to say, and reflections that nobody has declared."""
    for statistic in (s for s in aligner.statistics if not s.hidden):
        model = tree.locate(reference, aligner.final if statistic.path is None else statistic.path)
        family, result = family_of(model), results[statistic.name]
        if caution := family.caution(statistic.attribute or "", result):
            warn(caution)
        known = tree.from_sklearn(model) and bool(family.members or family.kernels)
        if not aligned or known or aligner.relies_on[statistic.name]:
            continue
        clusters = hasattr(model, "fit_predict")
        complete = result._values[~np.isnan(result._fits).any(axis=1)]
        if len(complete) and looks_reflected(result._estimate.value, complete):
            warn(
                f"The replicates of {result.name!r} look reflected: they keep their line but "
                f"change sign, which makes the error bars far too wide. {DECLARE}"
            )
        elif len(complete) and looks_swapped(result._estimate.value, complete, clusters):
            warn(
                f"The rows of {result.name!r} look swapped from fit to fit, which makes the error "
                f"bars far too wide. {DECLARE}"
            )
