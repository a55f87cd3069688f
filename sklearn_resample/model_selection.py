"""How well models do on new data, how many components to keep, and how collinear columns are."""

from ._selection.collinearity import variance_inflation
from ._selection.press import PressCurve, pls_press
from ._selection.report import validation_report
from ._selection.scores import score_interval
from ._selection.splitters import BootstrapSplit, HalfSplit

__all__ = [
    "BootstrapSplit",
    "HalfSplit",
    "PressCurve",
    "pls_press",
    "score_interval",
    "validation_report",
    "variance_inflation",
]
