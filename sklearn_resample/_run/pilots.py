"""Small jackknives that a bootstrap needs beside its own resamples."""

from .._results.base import IntervalOptions
from .._results.jackknife import JackknifeInference
from .._schemes.jackknife import Jackknife
from .runner import Runner


def pilot(runner: Runner, scheme: Jackknife, purpose: str) -> dict[str, JackknifeInference]:
    values, options = runner.run(scheme, purpose=purpose).values, IntervalOptions("t", 0.95)
    return {
        name: JackknifeInference(estimate, values[name], options, scheme.layout)
        for name, estimate in runner.task.estimates.items()
    }
