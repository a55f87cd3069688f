"""The PRESS of PLS against the number of components."""

from __future__ import annotations

from typing import Any

from .._docstrings import shared_docs
from .._plots.display import Display
from .._storage.state import public
from .._typing import Data, Model
from .curve import PressCurve, pls_press


@public("sklearn_resample.plot")
class PressDisplay(Display):
    """The cross-validated PRESS with its standard error, and the two choices that it suggests.

    Parameters
    ----------
    curve : PressCurve
        The result of :func:`~sklearn_resample.model_selection.pls_press`.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes that were drawn on.
    figure_ : matplotlib Figure
        Their figure.

    Examples
    --------
    >>> from sklearn.cross_decomposition import PLSRegression
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_resample.plot import PressDisplay
    >>> display = PressDisplay.from_estimator(PLSRegression(5), *load_diabetes(return_X_y=True))
    >>> display.curve.best()
    3
    """

    def __init__(self, curve: PressCurve) -> None:
        self.curve = curve

    @classmethod
    @shared_docs
    def from_estimator(
        cls, estimator: Model, X: Data, y: Data, *, ax: Any = None, **options: Any
    ) -> PressDisplay:
        """Run :func:`~sklearn_resample.model_selection.pls_press`, and plot its curve.

        Parameters
        ----------
        estimator : PLSRegression, or a Pipeline that ends in one
            It need not be fitted.
        {X[data], y[data]}
        {ax}
        **options : dict
            Passed to ``pls_press``.

        Returns
        -------
        PressDisplay
            The display, already drawn.

        Examples
        --------
        >>> from sklearn.cross_decomposition import PLSRegression
        >>> from sklearn.datasets import load_diabetes
        >>> from sklearn_resample.plot import PressDisplay
        >>> X, y = load_diabetes(return_X_y=True)
        >>> display = PressDisplay.from_estimator(PLSRegression(5), X, y)
        """
        return cls(pls_press(estimator, X, y, **options)).plot(ax)

    @classmethod
    @shared_docs
    def from_result(cls, result: PressCurve, *, ax: Any = None) -> PressDisplay:
        """Plot the result of :func:`~sklearn_resample.model_selection.pls_press`.

        Parameters
        ----------
        result : PressCurve
            The curve.
        {ax}

        Returns
        -------
        PressDisplay
            The display, already drawn.

        Examples
        --------
        >>> from sklearn.cross_decomposition import PLSRegression
        >>> from sklearn.datasets import load_diabetes
        >>> from sklearn_resample.model_selection import pls_press
        >>> from sklearn_resample.plot import PressDisplay
        >>> X, y = load_diabetes(return_X_y=True)
        >>> display = PressDisplay.from_result(pls_press(PLSRegression(5), X, y))
        """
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
