"""From a runner and a jackknife scheme to the formulas' input."""

from .._results.base import IntervalOptions
from .._results.jackknife import JackknifeInference
from .._schemes.jackknife import Jackknife
from .batch import Replicates
from .runner import Runner


def run_jackknife(
    runner: Runner, scheme: Jackknife, options: IntervalOptions
) -> tuple[Replicates, dict[str, JackknifeInference]]:
    replicates, layout = runner.run(scheme), scheme.layout
    found = {
        name: JackknifeInference(
            estimate, replicates.values[name], options, layout, failures=replicates.failures
        )
        for name, estimate in runner.task.estimates.items()
    }
    for name in runner.task.visible:
        runner.account.check_enough(name, found[name].n_valid, layout.weights().sum())
    runner.account.report()
    return replicates, found
