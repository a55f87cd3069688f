"""Jackknife and bootstrap error bars for any scikit-learn model."""

from ._components import Components
from ._exceptions import ResampleError, ResampleWarning
from ._fronts.bootstrap_estimator import BootstrapEstimator
from ._fronts.functions import bootstrap, jackknife
from ._fronts.jackknife_estimator import JackknifeEstimator
from ._overals.estimator import OVERALS, HomogeneityAnalysis
from ._results.base import ResampleResult

__version__ = "0.1.0"

__all__ = [
    "OVERALS",
    "BootstrapEstimator",
    "Components",
    "HomogeneityAnalysis",
    "JackknifeEstimator",
    "ResampleError",
    "ResampleResult",
    "ResampleWarning",
    "bootstrap",
    "jackknife",
]
