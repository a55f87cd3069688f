"""The PRESS of PLS against the number of components."""

from __future__ import annotations

from typing import Any

from .._selection.press import PressCurve, pls_press
from .._storage.state import public
from .._typing import Data
from .base import Display


@public("sklearn_resample.plot")
class PressDisplay(Display):
    """The cross-validated PRESS with its standard error, and the two choices that it suggests.

    Attributes
    ----------
    curve : PressCurve
    """

    def __init__(self, curve: PressCurve) -> None:
        self.curve = curve

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Data, y: Data, *, ax: Any = None, **options: Any
    ) -> PressDisplay:
        """Cross-validate a ``PLSRegression`` and plot. The options are those of ``pls_press``."""
        return cls(pls_press(estimator, X, y, **options)).plot(ax)

    @classmethod
    def from_result(cls, result: PressCurve, *, ax: Any = None) -> PressDisplay:
        """Plot the result of ``pls_press``."""
        return cls(result).plot(ax)

    def _draw(self, ax: Any) -> None:
        press, error = self.curve.table["press"], self.curve.table["standard_error"]
        ax.errorbar(press.index, press, error, marker="o", markersize=4, capsize=2, linewidth=1)
        ax.axhline(press.min() + error[press.idxmin()], color="0.6", linewidth=0.8, linestyle="--")
        for rule, marker, colour in (("minimum", "o", "C1"), ("one_standard_error", "s", "C2")):
            best = self.curve.best(rule)
            label = f"{rule.replace('_', ' ')}: {best}"
            ax.plot(best, press[best], marker, color=colour, fillstyle="none", ms=12, label=label)
        ax.xaxis.get_major_locator().set_params(integer=True)
        scale = "log" if press.max() > 10 * press.min() > 0 else "linear"
        ax.set(xlabel="components", ylabel="PRESS", yscale=scale)
        ax.legend()
