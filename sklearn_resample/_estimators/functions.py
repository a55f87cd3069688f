"""The jackknife and the bootstrap of a plain function of arrays."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._checks import draw_seed
from .._diagnostics.design import check_design
from .._diagnostics.smoothness import check_smooth
from .._results.base import IntervalOptions
from .._results.bootstrap import BootstrapInference
from .._results.jackknife import JackknifeInference
from .._results.public import BootstrapResult, JackknifeResult
from .._run.bootstrap import BootstrapRun, most_resamples
from .._run.jackknife import run_jackknife
from .._run.runner import Runner, RunOptions
from .._sample import Sample
from .._schemes.bootstrap import choose_bootstrap
from .._schemes.jackknife import choose_jackknife
from .._schemes.units import build_units
from .._tasks.function import FunctionTask
from .._typing import Data, Seed


def jackknife(
    statistic: Callable[..., Any],
    *data: Any,
    groups: Data = None,
    strata: Data = None,
    counts: Data = None,
    n_blocks: int | None = None,
    delete: int = 1,
    n_resamples: int | None = None,
    method: str = "t",
    confidence_level: float = 0.95,
    alternative: str = "two-sided",
    on_error: str = "raise",
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: int = 0,
) -> JackknifeResult:
    """Jackknife ``statistic(*data)``, leaving out the same rows of every array.

    The statistic returns a number, an array, or a pandas object, whose labels are kept. The
    options are those of :class:`JackknifeEstimator` and its ``fit``.

    Examples
    --------
    >>> result = jackknife(np.var, [1.0, 2.0, 4.0, 9.0])
    >>> print(result.estimate, result.corrected.round(3))
    9.5 12.667
    """
    options = IntervalOptions(method, confidence_level, alternative).check(
        JackknifeInference.methods
    )
    how, seed = RunOptions(on_error, n_jobs, verbose), draw_seed(random_state)
    in_turn = not (n_blocks or n_resamples)
    sample, units = build_units(_sample(data), groups, strata, counts, sort_groups=in_turn)
    scheme = choose_jackknife(
        units,
        sample.row_codes,
        n_blocks=n_blocks,
        delete=delete,
        n_resamples=n_resamples,
        seed=seed,
    )
    task = FunctionTask(statistic, sample, units, scheme.makes_copies)
    (inference,) = run_jackknife(Runner(task, how), scheme, options)[1].values()
    check_design(units, scheme.layout.n_units, reweighted=False)
    check_smooth(inference, task, scheme, sample)
    return JackknifeResult(inference)


def bootstrap(
    statistic: Callable[..., Any],
    *data: Any,
    groups: Data = None,
    strata: Data = None,
    counts: Data = None,
    n_resamples: int | str = 1000,
    max_resamples: int = 10_000,
    scheme: str = "multinomial",
    method: str = "percentile",
    n_inner: int = 50,
    confidence_level: float = 0.95,
    alternative: str = "two-sided",
    on_error: str = "warn",
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: int = 0,
) -> BootstrapResult:
    """Bootstrap ``statistic(*data)``, drawing the same rows of every array.

    The statistic returns a number, an array, or a pandas object, whose labels are kept. The
    options are those of :class:`BootstrapEstimator` and its ``fit``.

    Examples
    --------
    >>> x = np.random.default_rng(0).exponential(size=50)
    >>> bootstrap(np.median, x, random_state=0).interval().shape
    (2,)
    """
    options = IntervalOptions(method, confidence_level, alternative).check(
        BootstrapInference.methods
    )
    sample, units = build_units(_sample(data).copy(), groups, strata, counts)
    most = most_resamples(n_resamples, max_resamples)
    draws = choose_bootstrap(scheme, units, most, draw_seed(random_state))
    task = FunctionTask(statistic, sample, units, draws.makes_copies)
    run = BootstrapRun(task, draws, RunOptions(on_error, n_jobs, verbose), sample, n_inner)
    return BootstrapResult(run.complete(n_resamples, most, options)[task.name])


def _sample(data: tuple[Any, ...]) -> Sample:
    if not data:
        raise ValueError("Pass at least one array after the statistic.")
    arrays = (np.asarray(a) if _is_text_list(a) else a for a in data)
    return Sample.of({f"array {number}": array for number, array in enumerate(arrays, 1)})


def _is_text_list(data: Any) -> bool:
    """Lists of numbers become arrays anyway, and ``labels == "a"`` should work as well."""
    return isinstance(data, list | tuple) and all(isinstance(item, str) for item in data)
