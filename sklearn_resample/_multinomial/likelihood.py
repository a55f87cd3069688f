"""Cross-validating a multinomial model: a function from observed to fitted proportions."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import xlogy

from .._checks import check_integer, draw_seed
from .._docstrings import shared_docs
from .._exceptions import warn
from .._memory import check_memory
from .._run.runner import Runner, RunOptions
from .._schemes.bootstrap import HalfSampling
from .._schemes.jackknife import leave_each_out
from .._schemes.scheme import Scheme
from .._storage.state import public
from .._typing import Array, Data, Seed
from .table_task import HeldOutLikelihood, TableTask


@public("sklearn_resample.multinomial")
@shared_docs
def leave_one_out_log_likelihood(phi: Callable[..., Any], counts: Data) -> float:
    """Return the mean log-probability of each observation under the model fitted without it.

    The model is evaluated once for each occupied cell.

    Parameters
    ----------
    {phi[model], counts[table]}

    Returns
    -------
    float
        The log-likelihood per observation; higher is better. Multiply it by n for the total.

    Examples
    --------
    >>> from sklearn_resample.multinomial import leave_one_out_log_likelihood
    >>> round(leave_one_out_log_likelihood(lambda p: p, [3, 3]), 4)  # log(2/5)
    -0.9163
    """
    task = TableTask.of(phi, counts)
    scheme = leave_each_out(task.units, task.sample.row_codes)
    return _mean_score(task, scheme, np.arange(len(scheme)), task.units.counts)


@public("sklearn_resample.multinomial")
@shared_docs
def half_sample_log_likelihood(
    phi: Callable[..., Any], counts: Data, *, n_resamples: int = 1000, random_state: Seed = None
) -> float:
    """Return the mean log-probability of one random half under the model fitted to the other.

    A fair coin assigns each observation to a half. A split that leaves one half empty is tossed
    again.

    Parameters
    ----------
    {phi[model], counts[table]}
    n_resamples : int, default=1000
        The number of splits.
    random_state : int, RandomState or Generator, optional
        Fixes the splits.

    Returns
    -------
    float
        The log-likelihood per observation; higher is better.

    Examples
    --------
    >>> from sklearn_resample.multinomial import half_sample_log_likelihood
    >>> round(half_sample_log_likelihood(lambda p: p, [30, 70], random_state=0), 2)
    -0.63
    """
    check_integer("n_resamples", n_resamples, 1)
    # Each split has its number in a list and in two arrays, and its score.
    check_memory(64 * int(n_resamples), f"The {n_resamples:,} splits", "Lower n_resamples.")
    task = TableTask.of(phi, counts)
    scheme, usable = HalfSampling(task.units, 100 * n_resamples, draw_seed(random_state)), []
    size = max(1, min(n_resamples, 2**18 // scheme.width))
    for start in range(0, len(scheme), size):
        indices = np.arange(start, min(start + size, len(scheme)))
        usable += list(indices[scheme.times(indices).sum(axis=1) % task.units.total > 0])
        if len(usable) >= n_resamples:
            break
    return _mean_score(task, scheme, np.array(usable[:n_resamples]))


@public("sklearn_resample.multinomial")
@shared_docs
def compare_models(
    models: Mapping[str, Callable[..., Any]],
    counts: Data,
    *,
    n_parameters: Mapping[str, int] | None = None,
    n_resamples: int = 1000,
    random_state: Seed = None,
) -> pd.DataFrame:
    """Compare models for a table of counts by how well they predict held-out observations.

    Parameters
    ----------
    models : dict of str to callable
        Each takes the observed proportions, shaped like ``counts``, and returns the fitted
        proportions in the same shape.
    {counts[table]}
    n_parameters : dict of str to int, optional
        The number of free parameters of each model. ``df`` is then the number of cells, less 1,
        less this number. By default it is the trace of the model's Jacobian at its own fit, which
        is right for a maximum-likelihood fit. Cells that the model fits as 0 then do not count.
    n_resamples : int, default=1000
        The number of random halves. Every model gets the same ones.
    random_state : int, RandomState or Generator, optional
        Fixes the halves.

    Returns
    -------
    DataFrame of shape (n_models, 6)
        ``log_likelihood`` is measured on the data that were fitted, and ``leave_one_out`` and
        ``half_sample`` on held-out data. All three are per observation, and higher is better.
        ``chi_square`` is the likelihood-ratio statistic, with ``df`` degrees of freedom. A lower
        ``chi_square_minus_2df`` is better. In large samples it ranks the models as
        ``leave_one_out`` does.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_resample.multinomial import compare_models
    >>> models = {"independent": lambda p: np.outer(p.sum(1), p.sum(0)), "saturated": lambda p: p}
    >>> table = compare_models(models, [[30, 20], [15, 35]], random_state=0)
    >>> table["leave_one_out"].idxmax()
    'saturated'
    """
    if not isinstance(models, Mapping) or not models:
        raise ValueError("models must be a non-empty dict from name to function.")
    if unknown := set(n_parameters or ()) - set(models):
        raise ValueError(f"n_parameters names {sorted(unknown)}, which are not among the models.")
    rows, seed = {}, draw_seed(random_state)
    for name, phi in models.items():
        task = TableTask.of(phi, counts)
        observed, n = task.units.counts, task.units.total
        apparent = xlogy(observed, task.fitted(observed)).sum()
        chi_square = 2 * (xlogy(observed, observed / n).sum() - apparent)
        free = (n_parameters or {}).get(name)
        df = _degrees_of_freedom(task) if free is None else np.prod(task.shape) - 1 - free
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


def _degrees_of_freedom(task: TableTask) -> float:
    """Return the number of cells that the model allows, less 1, less the model's dimension.

    At a point of the model, the Jacobian of the fit is a projection whose trace is that dimension.
    """

    def fit(p: Array) -> Array:
        return np.asarray(task.function(p.reshape(task.shape)), dtype=float).ravel()

    table = task.spread(task.units.counts).ravel()
    # Half an observation more in each possible cell keeps the point off the boundary.
    table += 0.5 * (fit(table / table.sum()) > 0)
    point, trace = fit(table / table.sum()), 0.0
    for k in np.flatnonzero(point):
        step = point[k] / 1000
        move = step * ((np.arange(len(point)) == k) - point)
        trace += (fit(point + move)[k] - fit(point - move)[k]) / (2 * step)
    return round(np.count_nonzero(point) - 1 - trace, 2) + 0.0


def _mean_score(
    table: TableTask, scheme: Scheme, indices: Array, weights: Array | None = None
) -> float:
    """Return the mean, over these resamples, of the log-likelihood of what each leaves out."""
    table.fitted(table.units.counts)  # so that a wrong kind of function is not blamed on a resample
    runner = Runner(HeldOutLikelihood(table), RunOptions("raise"))
    value = np.average(runner.run(scheme, indices, needs_all=True).values["score"], weights=weights)
    runner.account.report()
    if np.isneginf(value):
        warn(
            "The model gave probability 0 to a held-out observation, so its predictive "
            "log-likelihood is -inf. Merge sparse cells, or smooth the model."
        )
    return float(value)
