"""Whether a model, a component or a variable is more than chance."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from copy import deepcopy
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse, stats
from sklearn.base import is_classifier, is_regressor
from sklearn.metrics import make_scorer, r2_score
from sklearn.model_selection import GroupKFold, KFold, StratifiedGroupKFold, check_cv

from .._checks import ALTERNATIVES, check_choice, check_integer, draw_seed
from .._estimate import Estimate
from .._exceptions import warn
from .._inference.inference import Failures
from .._messages import catching
from .._model.leak_free import is_for_time, named_splits, parts_a_group
from .._model.template import make_template
from .._reliability.solver_error import family_findings
from .._run.account import Account
from .._run.runner import Runner, RunOptions
from .._sample import Sample, to_floats
from .._schemes.shuffles import Shuffles
from .._schemes.units import Units, build_units
from .._scoring.scorers import Scorer, find_scorer
from .._statistics.request import check_statistics, select
from .._statistics.statistic import Statistic
from .._storage.state import public
from .._task import Task
from .._tasks.model_task import ModelTask
from .._typing import Array, Data, Model, Seed
from .permutation_result import PermutationResult, Permutations
from .permutation_tasks import HeldOutScores, UnalignedStatistics

_LARGER_IS_STRONGER = ("feature_importances_", "best_score_", "oob_score_")
_FEW_SHUFFLES = 40


@public()
def permutation_test(
    estimator: Model,
    X: Data,
    y: Data,
    *,
    statistics: Any = None,
    n_resamples: int = 999,
    groups: Data = None,
    strata: Data = None,
    alternative: str = "auto",
    cv: Any = 5,
    engine: str = "auto",
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: int = 0,
) -> PermutationResult:
    """Test whether a model, a component or a variable is more than chance, by shuffling y.

    The null hypothesis is that y has no association with X at all. So a small p-value for one
    coefficient does not show that its column adds to the others, and one for a later component
    does not show that it adds to the earlier ones. For those questions, use the wrappers.

    Parameters
    ----------
    estimator : estimator
        The model. It is cloned, and every step of it is fitted afresh to each shuffle.
    X : array-like of shape (n_samples, n_features)
        Anything that the model takes.
    y : array-like of shape (n_samples,) or (n_samples, n_targets)
        The target. Its rows are shuffled whole.
    statistics : str, callable, list or dict, optional
        Any statistics of :class:`JackknifeEstimator`, with the same default. In addition, ``"q2"``
        is the cross-validated 1 - PRESS / TSS of a regressor, and ``"cv_"`` before the name of a
        scorer, as in ``"cv_roc_auc"``, is that score of the pooled held-out predictions. A
        callable ``f(estimator, X, y)`` gets the shuffled y and the model that was fitted to it,
        but a scorer from ``make_scorer`` is cross-validated.
    n_resamples : int, default=999
        The number of shuffles. No one-sided p-value is below ``1 / (n_resamples + 1)``.
    groups : array-like of shape (n_samples,), optional
        Whole groups trade their y. Where y varies within groups, only groups of equal size can
        trade, and they do so row for row.
    strata : array-like of shape (n_samples,), optional
        Rows, or groups, trade only within their stratum. The null hypothesis is then that there is
        no association within any stratum.
    alternative : {"auto", "two-sided", "greater", "less"}, default="auto"
        ``"auto"`` is ``"greater"`` for cross-validated scores, importances such as ``"vip"``, and
        the sizes of components. It is ``"two-sided"`` for the rest, callables included. Weights
        and loadings have arbitrary signs, so their magnitudes are compared.
    cv : int, splitter or iterable of splits, default=5
        The folds of the cross-validated scores, as in ``cross_val_score``. With ``groups``, a
        splitter such as ``KFold`` deals out whole groups. Stratified folds are made afresh for each
        shuffle.
    engine : {"auto", "refit", "kernel"}, default="auto"
        ``"auto"`` computes many shuffles at once where the model has a kernel.
    n_jobs : int, optional
        The number of joblib workers for refits.
    random_state : int, RandomState or Generator, optional
        Seeds the shuffles, and every part of the model and of ``cv`` that has no seed.
    verbose : int, default=0
        Above 0, a progress bar is shown.

    Returns
    -------
    PermutationResult
        The real statistics, those of the shuffles, and the p-values.

    Examples
    --------
    >>> from sklearn.cross_decomposition import PLSRegression
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_resample import permutation_test
    >>> X, y = load_diabetes(return_X_y=True)
    >>> result = permutation_test(PLSRegression(2), X, y, statistics="q2", random_state=0)
    >>> print(result.estimate.round(2), result.p_value)
    0.49 0.001
    """
    check_integer("n_resamples", n_resamples, 1)
    check_choice("alternative", alternative, ("auto", *ALTERNATIVES))
    options, seed = RunOptions("warn", n_jobs, verbose, engine), draw_seed(random_state)
    if y is None or sparse.issparse(y):
        raise ValueError("permutation_test shuffles y, so it needs one, and not a sparse matrix.")
    template, request = make_template(estimator, X, seed), check_statistics(statistics)
    sample, units = build_units(Sample.of({"X": X, "y": y}), groups, strata)
    scheme = Shuffles(units, sample.y, n_resamples, seed)
    _check_shuffles(scheme)

    scorers = _held_out_scorers(request or {}, template)
    others = request and {name: item for name, item in request.items() if name not in scorers}
    tasks: list[Task] = []
    read: dict[str, Statistic] = {}
    with catching() as said:
        if others is None or others:
            model = _fitted(template, sample, units, seed, others)
            _check_has_statistics(model)
            tasks.append(own := UnalignedStatistics(model))
            read = {statistic.name: statistic for statistic in own.statistics}
        if request and scorers:
            model = _fitted(template, sample, units, seed, {"coef_": "coef_"}, "auto")
            splitter = _splitter(cv, template, sample, units, seed)
            only_q2 = all(request[name] == "q2" for name in scorers)
            labels = None if groups is None else np.asarray(groups).ravel()
            tasks.append(HeldOutScores(model, scorers, splitter, labels, only_q2))
        for finding in family_findings(model.fitted, magnified=False):
            warn(finding.warning)

    account, tests = Account(said), {}
    failures: Failures = ()
    for task in tasks:
        runner = Runner(task, options, account)
        sides = {k: _side(alternative, task.estimates[k], read.get(k)) for k in task.visible}
        replicates = runner.run(scheme)
        failures += replicates.failures
        for name, side in sides.items():
            tests[name] = Permutations(runner.task.estimates[name], replicates.values[name], *side)
            account.check_enough(name, tests[name].n_valid, n_resamples)
    account.report()
    for name, test in tests.items():
        if n_resamples >= _FEW_SHUFFLES and not test.scale[1].any():
            warn(
                f"No shuffle of y changes {name!r}, so it tests nothing. Choose another statistic."
            )
    return PermutationResult({name: tests[name] for name in request or tests}, failures)


def _fitted(
    template: Model,
    sample: Sample,
    units: Units,
    seed: int,
    request: dict[str, Any] | None,
    align: str | None = None,
) -> ModelTask:
    task = ModelTask(template, sample, units, seed, request, align=align)
    task.fit_all_rows(None)
    return task


def _check_has_statistics(task: ModelTask) -> None:
    scores = "For a cross-validated score, set statistics to 'q2' or to a name like 'cv_accuracy'."
    try:
        found = select(task.request, task.fitted, task.sample.X)
    except ValueError as error:
        raise ValueError(f"{error} {scores}") from None
    if not found:
        raise ValueError(f"{type(task.template).__name__} has no default statistic. {scores}")


def _check_shuffles(scheme: Shuffles) -> None:
    units, n_distinct = scheme.units, scheme.n_distinct
    unequal = (
        "y varies within the groups, so only groups of equal size can trade it. Cut the groups to "
        "a few common sizes or to one row each, or pass them as strata to shuffle within them."
    )
    hindered = not scheme.one_y_a_unit and scheme.n_fixed_rows > 0
    if n_distinct == 1:
        where = "" if units.strata is None else " of a stratum"
        same = f"Every {units.noun}{where} has the same y. If y belongs to clusters of rows, pass "
        raise ValueError(
            f"No shuffle can change y. {unequal if hindered else same + 'those as groups.'}"
        )
    if hindered and scheme.n_fixed_rows > len(units.counts) / 10:
        warn(
            f"{scheme.n_fixed_rows} of the {len(units.counts)} rows keep their y in every shuffle, "
            f"which weakens the test. {unequal}"
        )
    elif n_distinct < _FEW_SHUFFLES / 2:
        warn(
            f"There are only {n_distinct:.0f} ways to shuffle y, so p-values cannot fall much "
            f"below {1 / n_distinct:.2g}, however strong the association. Use more {units.noun}s."
        )


def _held_out_scorers(request: Mapping[str, Any], template: Model) -> dict[str, Scorer]:
    scorers = {}
    for label, name in request.items():
        if name == "q2":
            if not is_regressor(template):
                raise ValueError(
                    f"'q2' is for regressors, which {type(template).__name__} is not. For a "
                    "classifier, use a cross-validated score such as 'cv_accuracy'."
                )
            scorers[label] = make_scorer(r2_score, multioutput="variance_weighted")
        elif isinstance(name, str) and name.startswith("cv_") and not name.endswith("_"):
            scorers[label] = find_scorer(name.removeprefix("cv_"))
        elif hasattr(name, "set_score_request"):  # made by make_scorer or get_scorer
            scorers[label] = name
    return scorers


def _splitter(cv: Any, template: Model, sample: Sample, units: Units, seed: int) -> Any:
    """Listed splits, or a splitter that makes the same folds each time it is given the same y."""
    splits = named_splits(list(cv) if isinstance(cv, Iterator) else cv, sample, units)
    if splits is not None:
        if (
            units.groups is not None
            and parts_a_group(splits, units.groups)
            and not is_for_time(splits)
        ):
            raise ValueError(
                "The splits in cv put rows of one group on both sides, so the scores would be too "
                "high. Give cv a number of folds, or a splitter such as GroupKFold."
            )
        return splits
    splitter = deepcopy(check_cv(cv, sample.y, classifier=is_classifier(template)))
    if cv is None or isinstance(cv, Integral):
        if units.groups is not None:
            kind = GroupKFold if isinstance(splitter, KFold) else StratifiedGroupKFold
            return kind(min(splitter.n_splits, len(units)))
        if is_regressor(template):
            _check_not_sorted(to_floats(sample.y), splitter.n_splits)
    if getattr(splitter, "random_state", 0) is None and getattr(splitter, "shuffle", True):
        splitter.random_state = seed
    return splitter


def _check_not_sorted(Y: Array, n_folds: int) -> None:
    folds = np.array_split(Y - Y.mean(axis=0), min(n_folds, len(Y)))
    between = sum(len(fold) * (fold.mean(axis=0) ** 2).sum() for fold in folds)
    by_chance = stats.beta.isf(1e-4, (n_folds - 1) / 2, (len(Y) - n_folds) / 2)
    if between > np.maximum(by_chance, 0.25) * len(Y) * Y.var(axis=0).sum():
        warn(
            "The rows seem to be sorted by y, so each fold holds values that the others lack, and "
            "the cross-validated scores are too low. Pass cv=KFold(shuffle=True)."
        )


def _side(alternative: str, estimate: Estimate, statistic: Statistic | None) -> tuple[str, bool]:
    """The side of the test, and whether it compares magnitudes."""
    kinds, attribute = (statistic.kinds, statistic.attribute) if statistic else ((), None)
    if "component" in kinds and len(kinds) > 1:
        if alternative not in ("auto", "two-sided"):
            raise ValueError(
                f"The sign of a component is arbitrary, so {estimate.name!r} has no one-sided "
                "test. Leave alternative at 'auto', which compares magnitudes."
            )
        return "two-sided", True
    if alternative != "auto":
        return alternative, False
    is_size = estimate.maximised or kinds == ("component",) or attribute in _LARGER_IS_STRONGER
    return "greater" if is_size else estimate.alternative, False
