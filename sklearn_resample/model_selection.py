"""How well models do on new data, how many components to keep, and how collinear columns are."""

from ._press.curve import PressCurve, pls_press
from ._scoring.cross_val_interval import cross_val_interval
from ._scoring.score_interval import score_interval
from ._scoring.validation_report import validation_report
from ._selection.collinearity import variance_inflation
from ._selection.search_report import search_report
from ._selection.splitters import BootstrapSplit, HalfSplit

__all__ = [
    "BootstrapSplit",
    "HalfSplit",
    "PressCurve",
    "cross_val_interval",
    "pls_press",
    "score_interval",
    "search_report",
    "validation_report",
    "variance_inflation",
]
