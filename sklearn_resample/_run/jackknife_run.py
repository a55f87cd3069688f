"""From a runner and a jackknife scheme to the formulas' input."""

import numpy as np

from .._estimate import Estimate
from .._inference.inference import IntervalOptions
from .._inference.jackknife_inference import JackknifeInference, ReplicateInference
from .._schemes.jackknife import Jackknife
from .._schemes.replicate_weights import ReplicateWeights
from .batch import Replicates
from .runner import Runner


def run_jackknife(
    runner: Runner, scheme: Jackknife | ReplicateWeights, options: IntervalOptions
) -> tuple[Replicates, dict[str, JackknifeInference]]:
    replicates = runner.run(scheme)
    found = {
        name: jackknife_inference(estimate, replicates, scheme, options)
        for name, estimate in runner.task.estimates.items()
    }
    for name in runner.task.visible:
        runner.account.check_enough(name, found[name].n_valid, scheme.layout.weights().sum())
    runner.account.report()
    return replicates, found


def jackknife_inference(
    estimate: Estimate,
    replicates: Replicates,
    scheme: Jackknife | ReplicateWeights,
    options: IntervalOptions,
) -> JackknifeInference:
    kind = JackknifeInference if scheme.layout.scale is None else ReplicateInference
    values = replicates.values.get(estimate.name, np.empty((len(scheme), 0)))
    return kind(estimate, values, options, scheme.layout, failures=replicates.failures)


def pilot(runner: Runner, scheme: Jackknife, purpose: str) -> dict[str, JackknifeInference]:
    values, options = runner.run(scheme, purpose=purpose).values, IntervalOptions("t", 0.95)
    return {
        name: JackknifeInference(estimate, values[name], options, scheme.layout)
        for name, estimate in runner.task.estimates.items()
    }
