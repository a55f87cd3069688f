"""The jackknife and the bootstrap of a frequency table."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .._checks import check_flag, draw_seed
from .._results.base import IntervalOptions
from .._results.bootstrap import BootstrapResult
from .._results.jackknife import JackknifeResult
from .._schemes.bootstrap import ExactBootstrap
from .._schemes.jackknife import check_jackknife_options, choose_jackknife
from .._wiring.bootstrap_run import BootstrapRun, Plan, check_n_resamples
from .._wiring.jackknife_run import run_jackknife
from .._wiring.study import Settings, Study
from .table import TableRecipe


def jackknife(
    phi: Callable[..., Any],
    counts: Any,
    *,
    n_resamples: int | None = None,
    method: str = "t",
    confidence_level: float = 0.95,
    alternative: str = "two-sided",
    on_error: str = "raise",
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: int = 0,
) -> JackknifeResult:
    """Leave out each observation, at the cost of one evaluation of ``phi`` an occupied cell.

    With ``n_resamples``, only that many observations are chosen at random. The options are those
    of :class:`~sklearn_resample.JackknifeEstimator`.

    Examples
    --------
    >>> print(jackknife(lambda p: p[0], [30, 70]).standard_error.round(4))
    0.0461
    """
    options = IntervalOptions(method, confidence_level, alternative).check(JackknifeResult._methods)
    check_jackknife_options(None, 1, n_resamples)
    recipe = TableRecipe.of(phi, counts)
    scheme = choose_jackknife(
        recipe.units,
        recipe.sample.row_codes,
        n_blocks=None,
        delete=1,
        n_resamples=n_resamples,
        seed=draw_seed(random_state),
    )
    study = Study(recipe, Settings(on_error, n_jobs, verbose).check())
    (result,) = run_jackknife(study, scheme, options)[1].values()
    return result


def bootstrap(
    phi: Callable[..., Any],
    counts: Any,
    *,
    n_resamples: int | str = 1000,
    max_resamples: int = 10_000,
    scheme: str = "multinomial",
    correction: bool = False,
    method: str = "percentile",
    confidence_level: float = 0.95,
    alternative: str = "two-sided",
    on_error: str = "warn",
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: int = 0,
) -> BootstrapResult:
    """Draw tables of the same total from the observed proportions, or halve this one by a coin.

    Parameters
    ----------
    n_resamples : int, "auto" or "exact", default=1000
        ``"exact"`` evaluates every possible table once, and weights it by its probability (the
        result's ``probabilities``). More than 1,000,000 tables are refused.
    correction : bool, default=False
        Multiply the bias and the variance by n / (n - 1), as de Leeuw does.

    The other options are those of :class:`~sklearn_resample.BootstrapEstimator`.

    Examples
    --------
    >>> print(bootstrap(lambda p: p[0], [30, 70], n_resamples="exact").standard_error.round(4))
    0.0458
    """
    options = IntervalOptions(method, confidence_level, alternative).check(BootstrapResult._methods)
    check_n_resamples(n_resamples, max_resamples, ("auto", "exact"))
    check_flag("correction", correction)
    recipe, settings = TableRecipe.of(phi, counts), Settings(on_error, n_jobs, verbose).check()
    n, exact = recipe.units.total, n_resamples == "exact"
    factor = n / (n - 1) if correction else 1.0
    plan = Plan(scheme, draw_seed(random_state), exact=exact, factor=factor).check()
    if exact:
        n_resamples = len(ExactBootstrap(recipe.units, scheme))
    study = Study(recipe, settings)
    run = BootstrapRun(recipe, settings, plan, study)
    (result,) = run.complete(study, n_resamples, max_resamples, options).values()
    return result
