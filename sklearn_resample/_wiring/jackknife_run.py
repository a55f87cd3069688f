"""From a study and a jackknife scheme to results."""

from __future__ import annotations

import numpy as np

from .._cautions.design import check_groups, check_strata
from .._cautions.smoothness import check_smooth
from .._results.base import IntervalOptions
from .._results.jackknife import JackknifeResult
from .._sample import Sample
from .._schemes.jackknife import Jackknife, ReweightedDeletions
from .._statistics.estimate import Estimate
from .study import Record, Study


def run_jackknife(
    study: Study, scheme: Jackknife, options: IntervalOptions, sample: Sample | None = None
) -> tuple[Record, dict[str, JackknifeResult]]:
    record, layout = study.run(scheme), scheme.layout
    results = {
        name: JackknifeResult(estimate, record.values[name], options, layout, record.failures)
        for name, estimate in study.job.estimates.items()
    }
    for name in study.job.visible:
        study.check_enough(name, results[name].n_valid, layout.weights().sum())
    study.report()
    units = scheme.units
    if units.strata is not None and not (
        isinstance(scheme, ReweightedDeletions) and study.job.weighted
    ):
        check_strata(units)
    if units.groups is not None or layout.n_units < units.total:
        check_groups(layout.n_units)
    elif sample is not None and study.kernel is None:
        for name in study.job.visible:
            check_smooth(results[name], study.job, scheme, sample)
    return record, results


def blank_result(scheme: Jackknife, options: IntervalOptions) -> JackknifeResult:
    """A result of no statistic, from which one for any statistic can be made."""
    nothing = Estimate("", np.empty(0), ())
    return JackknifeResult(nothing, np.empty((len(scheme), 0)), options, scheme.layout)
