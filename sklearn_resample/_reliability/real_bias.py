"""Telling a jackknife's bias from the mere effect of having one unit fewer."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._estimate import Finding
from .._inference.inference import Inference
from .._inference.jackknife_inference import JackknifeInference
from .._inference.rule import OFF_CENTRE
from .evidence import Evidence
from .thresholds import SHARE_OF_A_BIAS


def confirm_bias(inference: Inference, evidence: Evidence) -> Iterator[Finding]:
    """Mark the elements whose bias the default interval may allow for.

    A total, or a model with a fixed penalty, changes with n itself, as a doubled sample shows. A
    trimmed mean changes in steps of n, which the jackknife multiplies and half-samples do not.
    """
    if not isinstance(inference, JackknifeInference):
        return
    bias, error, centre = inference.bias, inference.error, inference.centre
    real = ~(np.abs(bias) > OFF_CENTRE * error)
    if not real.all():
        doubled = evidence.with_times(inference, 2 * evidence.scheme.units.multiplicity)
        real |= np.abs(doubled - centre) < SHARE_OF_A_BIAS * np.abs(bias)
    if (large := real & (np.abs(bias) > error)).any():
        # Quenouille's estimate of the same bias
        by_halves = np.mean([evidence.halves(inference, k) for k in (0, 1)], axis=(0, 1)) - centre
        real &= ~(large & (by_halves * np.sign(bias) < SHARE_OF_A_BIAS * np.abs(bias)))
    inference.estimate = replace(inference.estimate, real_bias=real)
    yield from ()
