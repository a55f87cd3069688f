"""Choosing the number of PLS components by cross-validation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.cross_decomposition import PLSRegression

from .._checks import check_choice, draw_seed
from .._results.html import render
from .._run.runner import Runner, RunOptions
from .._sample import Sample, to_floats
from .._schemes.jackknife import choose_jackknife
from .._schemes.units import build_units
from .._storage.state import Stored, public
from .._tasks.press import PressTask, pls_scale
from .._typing import Data, Seed


@public("sklearn_resample.model_selection")
@dataclass(frozen=True, repr=False)
class PressCurve(Stored):
    """The result of :func:`pls_press`.

    Attributes
    ----------
    table : DataFrame
        Indexed by the number of components, from 0. ``press`` is the sum of squared held-out
        errors in the units of y, with its ``standard_error`` over the folds; ``rmsecv`` is
        ``sqrt(press / y.size)``. ``x_variance`` and ``y_variance`` are the shares that the full
        fit's component explains, and ``x_cumulative`` and ``y_cumulative`` their running totals.
    """

    table: pd.DataFrame

    def best(self, rule: str = "minimum") -> int:
        """Return the number of components to keep; 0 if none predicts better than the mean.

        ``"minimum"`` takes the least PRESS. ``"one_standard_error"`` takes the fewest components
        whose PRESS is within one standard error of that.
        """
        check_choice("rule", rule, ("minimum", "one_standard_error"))
        press = self.table["press"]
        slack = 0 if rule == "minimum" else self.table["standard_error"][press.idxmin()]
        return int(press.index[press <= press.min() + slack][0])

    def _title(self) -> str:
        return (
            f"PRESS is least with {self.best()} component(s), and within one standard error of "
            f"that with {self.best('one_standard_error')}"
        )

    def __repr__(self) -> str:
        return f"{self._title()}\n{self.table.to_string(float_format='{:.4g}'.format)}"

    def _repr_html_(self) -> str:
        return render(self._title(), self.table)


def pls_press(
    estimator: PLSRegression,
    X: Data,
    y: Data,
    *,
    groups: Data = None,
    n_blocks: int | None = None,
    random_state: Seed = None,
) -> PressCurve:
    """Cross-validate a ``PLSRegression`` for 0 to ``n_components`` components, in one pass.

    Each row is left out in turn; with ``groups``, each group; with ``n_blocks``, each of that many
    random blocks. Centring and scaling are estimated afresh in every fold.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> curve = pls_press(PLSRegression(6), *load_diabetes(return_X_y=True))
    >>> curve.best("one_standard_error")
    2
    """
    if type(estimator) is not PLSRegression:
        raise TypeError(
            f"pls_press takes a PLSRegression, not {estimator!r}. For other models, use "
            "sklearn.model_selection.validation_curve."
        )
    sample, units = build_units(Sample.of({"X": X, "y": y}), groups)
    model = clone(estimator).fit(*sample.copy().arrays)
    X, Y, seed = to_floats(sample.X), to_floats(sample.y), draw_seed(random_state)
    scheme = choose_jackknife(units, sample.row_codes, n_blocks=n_blocks, seed=seed)
    runner = Runner(PressTask(model, X, Y), RunOptions("raise", engine="auto"))
    errors, weights = runner.run(scheme, needs_all=True).values["errors"], scheme.layout.weights()
    runner.account.report()
    press, n_folds = weights @ errors, weights.sum()
    squares = weights @ (errors - press / n_folds) ** 2
    table = {
        "press": press,
        "standard_error": np.sqrt(squares * n_folds / (n_folds - 1)),
        "rmsecv": np.sqrt(press / Y.size),
    }
    for name, data, loadings in (("x", X, model.x_loadings_), ("y", Y, model.y_loadings_)):
        total = (((data - data.mean(axis=0)) / pls_scale(model, data)) ** 2).sum()
        share = np.append(0, (model.x_scores_**2).sum(axis=0) * (loadings**2).sum(axis=0) / total)
        table |= {f"{name}_variance": share, f"{name}_cumulative": share.cumsum()}
    return PressCurve(pd.DataFrame(table).rename_axis("n_components"))
