"""The delta method, the jackknife and the bootstrap for a function of cell proportions.

These follow de Leeuw (1985). ``phi`` takes an array of proportions, shaped like ``counts`` and
summing to 1, and returns a number or an array. Empty cells stay empty.
"""

from ._multinomial.delta import delta_method
from ._multinomial.likelihood import (
    compare_models,
    half_sample_log_likelihood,
    leave_one_out_log_likelihood,
)
from ._multinomial.resampling import bootstrap, jackknife

__all__ = [
    "bootstrap",
    "compare_models",
    "delta_method",
    "half_sample_log_likelihood",
    "jackknife",
    "leave_one_out_log_likelihood",
]
