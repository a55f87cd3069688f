"""A confidence level, or an adjustment, that asks more than a bootstrap's resamples can give."""

import math
from collections.abc import Iterator

import numpy as np

from .._estimate import Finding
from .._inference.bootstrap_inference import BootstrapInference
from .._inference.inference import Inference, IntervalOptions
from .._typing import Array
from .telling import tell
from .thresholds import MOST_MISSED


def default_level(inference: Inference) -> Iterator[Finding]:
    return _of_level(inference, inference.resolve())


def checked_options(inference: Inference, options: IntervalOptions) -> IntervalOptions:
    """Return the options of a later request, and warn unless the result has done so before."""
    findings = inference.findings = inference.findings or []
    told = [finding.warning for finding in findings]
    new = [finding for finding in _of_level(inference, options) if finding.warning not in told]
    findings += new
    tell((inference, finding) for finding in new)
    return options


def check_adjustment(inference: Inference, adjusted: Array, null: Array) -> None:
    """Warn if even an element whose replicates all lie on one side is not significant."""
    options = inference.resolve(alternative=inference.side())
    if not (
        isinstance(inference, BootstrapInference) and inference.counts_replicates(options.method)
    ):
        return
    clear = (options.alternative != "less") & ~(inference.fits <= null).any(axis=0)
    clear |= (options.alternative != "greater") & ~(inference.fits >= null).any(axis=0)
    if (adjusted[clear] > 1 - options.confidence_level).any():
        warning = (
            f"{len(inference.fits)} resamples are too few for this adjustment: their p-values "
            "cannot be small enough to survive it. Use method='max_t', or more resamples."
        )
        tell([(inference, Finding(warning=warning))])


def _of_level(inference: Inference, options: IntervalOptions) -> Iterator[Finding]:
    if not isinstance(inference, BootstrapInference):
        return
    method = inference.plain_method(options.method)
    interval = f"a {100 * options.confidence_level:g}% {method} interval"
    if inference.counts_replicates(options.method):
        yield from _too_few_resamples(inference, inference.reach(options), interval)
    if method not in ("expanded", "studentized", "student", "shifted"):
        yield from _too_few_units(inference, options.tail, interval)


def _too_few_resamples(inference: Inference, reach: Array, interval: str) -> Iterator[Finding]:
    short = ((len(inference.fits) + 1) * reach < 1 - 1e-9) & (inference.error > 0)
    if short.any():
        needed = 5 / max(np.median(reach[short]), 1e-12)
        remedy = (
            f"Use n_resamples={math.ceil(round(needed, 6)):,} or more."
            if needed <= 1e6
            else "No feasible number would do: use another method."
        )
        yield Finding(
            warning=f"{len(inference.fits)} resamples are too few for {interval}: a limit is "
            f"simply the most extreme replicate. {remedy}"
        )


def _too_few_units(inference: BootstrapInference, tail: float, interval: str) -> Iterator[Finding]:
    units, serial = inference.scheme.units, inference.scheme.serial
    n_strata = len(units.stratum_sizes)
    designed = units.groups is not None or n_strata > 1 or serial
    if designed and (inference.miss_rate(tail) > MOST_MISSED * tail).any():
        within = f" in {n_strata} strata" if n_strata > 1 else " in such long blocks" * serial
        yield Finding(
            warning=f"{units.total} {units.noun}s{within} are too few for {interval}, which will "
            "be too narrow. Use method='auto' or method='expanded', which allow for that."
        )
