"""The jackknife and the bootstrap of a frequency table."""

from collections.abc import Callable
from typing import Any

from .._checks import check_choice, check_flag, draw_seed
from .._docstrings import shared_docs
from .._inference.bootstrap_inference import BootstrapInference
from .._inference.inference import IntervalOptions
from .._inference.jackknife_inference import JackknifeInference
from .._results.public import BootstrapResult, JackknifeResult
from .._run.bootstrap_run import BootstrapRun, most_resamples
from .._run.jackknife_run import run_jackknife
from .._run.runner import Runner, RunOptions
from .._run.scheme_choice import scheme_named
from .._schemes.exact import enumerate_tables
from .._schemes.jackknife import choose_jackknife
from .._storage.state import public
from .._typing import Data, Seed
from .table_task import TableTask


@public("sklearn_resample.multinomial")
@shared_docs
def jackknife(
    phi: Callable[..., Any],
    counts: Data,
    *,
    n_resamples: int | None = None,
    method: str = "auto",
    confidence_level: float = 0.95,
    alternative: str = "two-sided",
    on_error: str = "raise",
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: int = 0,
) -> JackknifeResult:
    """Jackknife a function of cell proportions, by leaving out each observation in turn.

    All the observations of a cell give the same replicate, so ``phi`` is evaluated only once for
    each occupied cell.

    Parameters
    ----------
    {phi, counts[table]}
    n_resamples : int, optional
        Leave out only this many observations, chosen at random. This is the random jackknife.
    {method[jackknife], confidence_level, alternative, on_error[raise], n_jobs}
    random_state : int, RandomState or Generator, optional
        Fixes the choice of observations, if ``n_resamples`` is given.
    {verbose}

    Returns
    -------
    JackknifeResult
        The estimate with its bias, standard error and interval, in the shape of ``phi``'s value.

    Examples
    --------
    >>> from sklearn_resample.multinomial import jackknife
    >>> print(jackknife(lambda p: p[0], [30, 70]).standard_error.round(4))
    0.0461
    """
    options = IntervalOptions(method, confidence_level, alternative).check(
        JackknifeInference.methods
    )
    task, seed = TableTask.of(phi, counts), draw_seed(random_state)
    scheme = choose_jackknife(task.units, task.sample.row_codes, n_resamples=n_resamples, seed=seed)
    runner = Runner(task, RunOptions(on_error, n_jobs, verbose))
    return JackknifeResult(run_jackknife(runner, scheme, options).inferences[task.name])


@public("sklearn_resample.multinomial")
@shared_docs
def bootstrap(
    phi: Callable[..., Any],
    counts: Data,
    *,
    n_resamples: int | str = 1000,
    max_resamples: int = 10_000,
    scheme: str = "multinomial",
    correction: bool = False,
    method: str = "auto",
    confidence_level: float = 0.95,
    alternative: str = "two-sided",
    on_error: str = "warn",
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: int = 0,
) -> BootstrapResult:
    """Bootstrap a function of cell proportions, by drawing new tables at random.

    Parameters
    ----------
    {phi, counts[table]}
    n_resamples : int, "auto" or "exact", default=1000
        The number of tables. ``"auto"`` adds tables until the standard errors and limits settle.
        ``"exact"`` evaluates every possible table once, and weights it by its probability, which
        is in the result's ``probabilities``. It refuses more than 1,000,000 tables.
    {max_resamples}
    scheme : {"multinomial", "half"}, default="multinomial"
        ``"multinomial"`` draws tables of the same total from the observed proportions. ``"half"``
        keeps each observation on the toss of a fair coin.
    correction : bool, default=False
        Multiply the bias and the variance by n / (n - 1), as de Leeuw (1985) does.
    method : str, default="auto"
        How the limits are found, as in :func:`sklearn_resample.bootstrap`.
    {confidence_level, alternative, on_error[warn], n_jobs}
    random_state : int, RandomState or Generator, optional
        Fixes the resamples.
    {verbose}

    Returns
    -------
    BootstrapResult
        The estimate with its bias, standard error and interval, in the shape of ``phi``'s value.

    Examples
    --------
    >>> from sklearn_resample.multinomial import bootstrap
    >>> print(bootstrap(lambda p: p[0], [30, 70], n_resamples="exact").standard_error.round(4))
    0.0458
    """
    options = IntervalOptions(method, confidence_level, alternative).check(
        BootstrapInference.methods
    )
    check_choice("scheme", scheme, ("multinomial", "half"))
    check_flag("correction", correction)
    task, most = TableTask.of(phi, counts), most_resamples(n_resamples, max_resamples, "exact")
    n, seed = task.units.total, draw_seed(random_state)
    factor = n / (n - 1) if correction else 1.0
    draws = scheme_named(scheme)(task.units, most, seed, factor)
    if n_resamples == "exact":
        draws = enumerate_tables(task.units, draws.halves, seed, factor)
    run = BootstrapRun(task, draws, RunOptions(on_error, n_jobs, verbose), task.sample)
    return BootstrapResult(run.complete(n_resamples, len(draws), options)[task.name])
