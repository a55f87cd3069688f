"""The jackknife and the bootstrap of a plain function of arrays."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._checks import draw_seed
from .._results.base import IntervalOptions
from .._results.bootstrap import BootstrapResult
from .._results.jackknife import JackknifeResult
from .._sample import Sample
from .._schemes.jackknife import check_jackknife_options, choose_jackknife
from .._schemes.units import build_units
from .._wiring.bootstrap_run import BootstrapRun, Plan, check_n_resamples
from .._wiring.function_job import FunctionRecipe
from .._wiring.jackknife_run import run_jackknife
from .._wiring.study import Settings, Study


def jackknife(
    statistic: Callable[..., Any],
    *data: Any,
    groups: Any = None,
    strata: Any = None,
    counts: Any = None,
    n_blocks: int | None = None,
    delete: int = 1,
    n_resamples: int | None = None,
    method: str = "t",
    confidence_level: float = 0.95,
    alternative: str = "two-sided",
    on_error: str = "raise",
    n_jobs: int | None = None,
    random_state: Any = None,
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
    options = IntervalOptions(method, confidence_level, alternative).check(JackknifeResult._methods)
    settings, seed = Settings(on_error, n_jobs, verbose).check(), draw_seed(random_state)
    check_jackknife_options(n_blocks, delete, n_resamples)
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
    study = Study(FunctionRecipe(statistic, sample, units), settings)
    (result,) = run_jackknife(study, scheme, options, sample)[1].values()
    return result


def bootstrap(
    statistic: Callable[..., Any],
    *data: Any,
    groups: Any = None,
    strata: Any = None,
    counts: Any = None,
    n_resamples: int | str = 1000,
    max_resamples: int = 10_000,
    scheme: str = "multinomial",
    method: str = "percentile",
    n_inner: int = 50,
    confidence_level: float = 0.95,
    alternative: str = "two-sided",
    on_error: str = "warn",
    n_jobs: int | None = None,
    random_state: Any = None,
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
    options = IntervalOptions(method, confidence_level, alternative).check(BootstrapResult._methods)
    settings = Settings(on_error, n_jobs, verbose).check()
    plan = Plan(scheme, draw_seed(random_state), n_inner).check()
    check_n_resamples(n_resamples, max_resamples)
    recipe = FunctionRecipe(statistic, *build_units(_sample(data).copy(), groups, strata, counts))
    study = Study(recipe, settings)
    run = BootstrapRun(recipe, settings, plan, study)
    (result,) = run.complete(study, n_resamples, max_resamples, options).values()
    return result


def _sample(data: tuple[Any, ...]) -> Sample:
    if not data:
        raise ValueError("Pass at least one array after the statistic.")
    arrays = (np.asarray(a) if _is_text_list(a) else a for a in data)
    return Sample.of({f"array {number}": array for number, array in enumerate(arrays, 1)})


def _is_text_list(data: Any) -> bool:
    """Lists of numbers become arrays anyway, and ``labels == "a"`` should work as well."""
    return isinstance(data, list | tuple) and all(isinstance(item, str) for item in data)
