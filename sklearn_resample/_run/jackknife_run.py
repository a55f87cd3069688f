"""From a runner and a jackknife scheme to the formulas' input."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._estimate import NOTHING
from .._inference.inference import IntervalOptions
from .._inference.jackknife_inference import JackknifeInference, ReplicateInference
from .._reliability.examination import examine
from .._schemes.jackknife import Jackknife
from .._schemes.replicate_weights import ReplicateWeights
from .batch import Replicates
from .runner import Runner


class JackknifeRun(NamedTuple):
    scheme: Jackknife | ReplicateWeights
    """It is not the one that was asked for if identical rows could not share a fit."""
    replicates: Replicates
    inferences: dict[str, JackknifeInference]
    blank: JackknifeInference
    """It is of no statistic. One for any statistic of the same fits is made from it."""


def run_jackknife(
    runner: Runner,
    scheme: Jackknife | ReplicateWeights,
    options: IntervalOptions,
    design_df: float = np.inf,
) -> JackknifeRun:
    """Make the replicates, and pass each statistic through the checks.

    ``design_df`` is that of the subgroup which all the statistics are about.
    """
    scheme, replicates = runner.run_deletions(scheme)
    kind = JackknifeInference if scheme.layout.scale is None else ReplicateInference
    nothing, none = replace(NOTHING, design_df=design_df), np.empty((len(scheme), 0))
    blank = kind(nothing, none, options, scheme.layout, failures=replicates.failures)
    found = {
        name: blank.like(estimate, replicates.values[name])
        for name, estimate in runner.task.estimates.items()
    }
    for name in runner.task.visible:
        runner.account.check_enough(name, found[name].n_valid, scheme.layout.weights().sum())
    runner.account.report()
    visible = [found[name] for name in runner.task.visible]
    examine(visible or [blank], runner.evidence(scheme, replicates))
    return JackknifeRun(scheme, replicates, found, blank)


def pilot(runner: Runner, scheme: Jackknife, purpose: str) -> dict[str, JackknifeInference]:
    """A small jackknife that a bootstrap needs beside its own resamples. It is not examined."""
    scheme, replicates = runner.run_deletions(scheme, purpose)
    values, options = replicates.values, IntervalOptions("t", 0.95)
    return {
        name: JackknifeInference(estimate, values[name], options, scheme.layout)
        for name, estimate in runner.task.estimates.items()
    }
