"""Cross-validating a multinomial model: a function from observed to fitted proportions."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import xlogy

from .._checks import check_integer, draw_seed
from .._exceptions import warn
from .._schemes.bootstrap import RandomBootstrap
from .._typing import Array
from .table import TableRecipe


def leave_one_out_log_likelihood(phi: Callable[..., Any], counts: Any) -> float:
    """Return the mean log-probability of each observation under the model fitted without it.

    ``phi`` maps observed proportions to the model's fitted ones. It is evaluated once an occupied
    cell. Multiply by n for the total.

    Examples
    --------
    >>> round(leave_one_out_log_likelihood(lambda p: p, [3, 3]), 4)  # log(2/5)
    -0.9163
    """
    recipe = TableRecipe.of(phi, counts)
    observed = recipe.units.counts
    cells = np.arange(len(observed))
    predicted = [_fitted(recipe, observed - (cells == k))[k] for k in cells]
    return _checked(xlogy(observed, predicted).sum() / observed.sum())


def half_sample_log_likelihood(
    phi: Callable[..., Any], counts: Any, *, n_resamples: int = 1000, random_state: Any = None
) -> float:
    """Return the mean log-probability of one random half under the model fitted to the other.

    A fair coin splits the observations, ``n_resamples`` times. A split that leaves one side empty
    is tossed again.
    """
    check_integer("n_resamples", n_resamples, 1)
    recipe, scores = TableRecipe.of(phi, counts), []
    scheme = RandomBootstrap(recipe.units, "half", 100 * n_resamples, draw_seed(random_state))
    for index in range(len(scheme)):
        (train,) = scheme.times(np.array([index]))
        test = recipe.units.counts - train
        if train.any() and test.any():
            scores.append(xlogy(test, _fitted(recipe, train)).sum() / test.sum())
        if len(scores) == n_resamples:
            break
    return _checked(np.mean(scores))


def compare_models(
    models: Mapping[str, Callable[..., Any]],
    counts: Any,
    *,
    n_parameters: Mapping[str, int] | None = None,
    n_resamples: int = 1000,
    random_state: Any = None,
) -> pd.DataFrame:
    """Return a table with one row a model.

    Higher log-likelihoods are better: ``log_likelihood`` (apparent), ``leave_one_out`` and
    ``half_sample``, each per observation, with the same halves for every model. A lower
    ``chi_square_minus_2df`` is better; it uses the likelihood-ratio ``chi_square``, and ranks
    models as ``leave_one_out`` does in large samples.

    Parameters
    ----------
    models : dict of str to callable
        Each maps observed proportions to fitted ones.
    n_parameters : dict of str to int, optional
        The free parameters of each model; ``df`` is the number of cells less 1 and these. By
        default they are the trace of the model's Jacobian at its own fit, which is that number
        for a maximum-likelihood fit, and cells that the model fits as 0 do not count.
    """
    if not isinstance(models, Mapping) or not models:
        raise ValueError("models must be a non-empty dict from name to function.")
    if unknown := set(n_parameters or ()) - set(models):
        raise ValueError(f"n_parameters names {sorted(unknown)}, which are not among the models.")
    rows, seed = {}, draw_seed(random_state)
    for name, phi in models.items():
        recipe = TableRecipe.of(phi, counts)
        observed, n = recipe.units.counts, recipe.units.total
        apparent = xlogy(observed, _fitted(recipe, observed)).sum()
        chi_square = 2 * (xlogy(observed, observed / n).sum() - apparent)
        free = (n_parameters or {}).get(name)
        df = _degrees_of_freedom(recipe) if free is None else np.prod(recipe.shape) - 1 - free
        rows[name] = {
            "log_likelihood": apparent / n,
            "leave_one_out": leave_one_out_log_likelihood(phi, counts),
            "half_sample": half_sample_log_likelihood(
                phi, counts, n_resamples=n_resamples, random_state=seed
            ),
            "chi_square": chi_square,
            "df": df,
            "chi_square_minus_2df": chi_square - 2 * df,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")


def _fitted(recipe: TableRecipe, counts: Array) -> Array:
    """The model's probabilities of the occupied cells."""
    fitted = np.asarray(recipe.evaluate(counts), dtype=float)
    proper = fitted.size == np.prod(recipe.shape) and fitted.min() >= 0
    if not (proper and abs(fitted.sum() - 1) < 1e-6):
        raise ValueError(
            "A multinomial model must return one probability a cell, non-negative and summing to "
            f"1; this one returned shape {fitted.shape} with sum {fitted.sum():.6g}."
        )
    return fitted.ravel()[recipe.sample.X]


def _degrees_of_freedom(recipe: TableRecipe) -> float:
    """At a point of the model the fit is a projection, whose trace is the model's dimension."""

    def fit(p: Array) -> Array:
        return np.asarray(recipe.function(p.reshape(recipe.shape)), dtype=float).ravel()

    table = recipe.spread(recipe.units.counts).ravel()
    # Half an observation more in each possible cell keeps the point off the boundary.
    table += 0.5 * (fit(table / table.sum()) > 0)
    point, trace = fit(table / table.sum()), 0.0
    for k in np.flatnonzero(point):
        step = point[k] / 1000
        move = step * ((np.arange(len(point)) == k) - point)
        trace += (fit(point + move)[k] - fit(point - move)[k]) / (2 * step)
    return round(np.count_nonzero(point) - 1 - trace, 2) + 0.0


def _checked(value: float) -> float:
    if np.isneginf(value):
        warn(
            "The model gave probability 0 to a held-out observation, so its predictive "
            "log-likelihood is -inf. Merge sparse cells, or smooth the model."
        )
    return float(value)
