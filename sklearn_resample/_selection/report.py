"""One table of all the ways to judge how well a model will do on new data."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import is_classifier, is_regressor
from sklearn.metrics import check_scoring

from .._checks import check_choice, check_integer, draw_seed
from .._exceptions import warn
from .._messages import catching
from .._model.refit import Refitter
from .._model.template import make_template
from .._run.account import Account
from .._run.runner import Runner, RunOptions
from .._sample import Sample
from .._schemes.base import Scheme
from .._schemes.bootstrap import Multinomial
from .._schemes.classes import build_class_units
from .._schemes.jackknife import leave_blocks_out, leave_each_out
from .._schemes.permutation import Shuffles
from .._schemes.units import Units, build_units
from .._tasks.pooling import Predictions
from .._tasks.validation import Apparent, HeldOut, OnNoise, Optimism
from .._typing import Array, Data, Model, Seed

METHODS = (
    "apparent",
    "holdout",
    "leave_one_out",
    "out_of_bag",
    ".632",
    ".632+",
    "optimism_corrected",
    "random_assignment",
    "monte_carlo",
    "no_information",
)
_MOST_PAIRS = 1_000_000


def validation_report(
    estimator: Model,
    X: Data,
    y: Data,
    *,
    scoring: Any = None,
    groups: Data = None,
    methods: Sequence[str] | None = None,
    n_resamples: int = 200,
    n_jobs: int | None = None,
    random_state: Seed = None,
) -> pd.DataFrame:
    """Score a classifier or a regressor by each method of validation, beside chance.

    ====================== =====================================================================
    ``apparent``           On the training rows themselves. Too optimistic.
    ``holdout``            Each random half, predicted from the other.
    ``leave_one_out``      Each row, or group, predicted from the rest (the U-method).
    ``out_of_bag``         The rows that each bootstrap resample lacks. Too pessimistic.
    ``.632``, ``.632+``    Efron's blends of apparent and out-of-bag; + allows for overfitting.
    ``optimism_corrected`` Apparent, less what bootstrap fits lose from their own rows to all.
    ``random_assignment``  Chance for ``apparent``: its mean when y is shuffled.
    ``monte_carlo``        The same, when X is normal noise with the sample's covariance.
    ``no_information``     Chance for the other methods: every prediction against every y.
    ====================== =====================================================================

    Held-out predictions are pooled and then scored once, so R² and AUC work with single rows.

    Parameters
    ----------
    scoring : str or callable, optional
        A scikit-learn scorer; higher is better. By default accuracy, or R² for a regressor.
    groups : array-like of shape (n_samples,), optional
        Rows of a group are held out, and drawn, together.
    methods : list of str, optional
        By default all. ``leave_one_out`` costs a fit a row.
    n_resamples : int, default=200
        For the bootstrap, and for each chance baseline. A classifier's halves and resamples are
        stratified by class where the classes and groups allow it.

    Returns
    -------
    DataFrame
        Indexed by method, with the columns ``score`` and ``n_fits``.
    """
    methods = METHODS if methods is None else [methods] if isinstance(methods, str) else methods
    for method in methods:
        check_choice("methods", method, METHODS)
    check_integer("n_resamples", n_resamples, 2)
    seed = draw_seed(random_state)
    template = make_template(estimator, X, seed)
    if y is None or not (is_classifier(template) or is_regressor(template)):
        raise ValueError("validation_report needs a classifier or a regressor, and its y.")
    if not (scoring is None or isinstance(scoring, str) or callable(scoring)):
        raise ValueError(f"scoring must be one scorer, by name or as a callable; not {scoring!r}.")
    scorer = check_scoring(template, scoring or ("accuracy" if is_classifier(template) else "r2"))
    sample, units = _design(template, Sample.of({"X": X, "y": y}), groups)
    report = _Report(Refitter(template, sample, units, seed), scorer, n_resamples, n_jobs)
    rows = [report.row(method) for method in methods]
    report.account.report()
    return pd.DataFrame(rows, pd.Index(methods, name="method"), ["score", "n_fits"])


def _design(template: Model, sample: Sample, groups: Data) -> tuple[Sample, Units]:
    plain = build_units(sample, groups)
    try:
        return build_class_units(sample, groups) if is_classifier(template) else plain
    except ValueError:  # a class of one, or a group of several classes
        return plain


class _Report:
    """Each row is a score and the fits behind it. Rows that need the same fits share them."""

    def __init__(
        self, refitter: Refitter, scorer: Callable[..., float], n_resamples: int, n_jobs: int | None
    ) -> None:
        self.units, self.seed, self.y = refitter.units, refitter.seed, np.asarray(refitter.sample.y)
        self.n_resamples, self.options, start = (
            n_resamples,
            RunOptions("warn", n_jobs),
            perf_counter(),
        )
        self.model, self.account = refitter.fit(self.units.resample()), Account()
        self.task = HeldOut(
            refitter, scorer, getattr(self.model, "classes_", None), perf_counter() - start
        )
        self.own = self.task.predict(self.model)
        self.apparent = self._score(self.own)

    def row(self, method: str) -> tuple[float, int]:
        if method in ("apparent", "no_information"):
            return getattr(self, method), 1
        if method in ("holdout", "leave_one_out"):
            scheme = leave_each_out(self.units, lambda: np.arange(len(self.y)))
            if method == "holdout":
                scheme = leave_blocks_out(self.units, 2, [self.seed, 0, 0])
            pooled = Predictions.pooled(self._run(HeldOut, scheme, method))
            if method == "leave_one_out":
                self._check_ranking(pooled)
            return self._score(pooled), len(scheme)
        if method in ("random_assignment", "monte_carlo"):
            return self._chance(method)
        out_of_bag, optimism, n_fits = self.bootstrap
        scores = {
            "out_of_bag": lambda: out_of_bag,
            ".632": lambda: 0.368 * self.apparent + 0.632 * out_of_bag,
            ".632+": lambda: point632_plus(self.apparent, out_of_bag, self.no_information),
            "optimism_corrected": lambda: self.apparent - optimism,
        }
        return scores[method](), n_fits

    @cached_property
    def bootstrap(self) -> tuple[float, float, int]:
        outside, optimism = zip(
            *self._run(
                Optimism, Multinomial(self.units, self.n_resamples, self.seed), "the bootstrap"
            )
        )
        out_of_bag = self._score(Predictions.pooled(outside))
        return out_of_bag, self._mean("optimism_corrected", optimism), len(outside)

    @cached_property
    def no_information(self) -> float:
        n, rng = len(self.own.rows), np.random.default_rng(self.seed)
        shifts = rng.permutation(n)[: max(1, _MOST_PAIRS // n)]
        return self._score(self.own.at(rng.permutation(n)).against_others(shifts))

    def _check_ranking(self, pooled: Predictions) -> None:
        """Leaving a row out tilts all of a fit's predictions against the row's own class."""
        ranks = any(word in repr(self.task.scorer) for word in ("auc", "average_precision"))
        name = next(
            (n for n in ("predict_proba", "decision_function") if n in pooled.responses), ""
        )
        if not (ranks and name):
            return
        if (self._tilt(name) > 0.2 * pooled.responses[name].std(axis=0)).any():
            warn(
                "The leave_one_out score is too low: the model's predictions vary so little "
                "that the tilt from leaving a row out spoils their pooled ranking. Go by holdout "
                "or out_of_bag, whose classes are balanced."
            )

    def _tilt(self, response: str) -> Array:
        """How far the class of the unit left out moves a response, on average over all rows."""
        labels, unit_of, by_class = self.y.reshape(len(self.y), -1)[:, 0], self.units.of_row, []
        with catching():  # these fits have been made before, and have had their say
            for label in pd.unique(labels):
                rng = np.random.default_rng([self.seed, 3, 0])
                some = rng.permutation(np.unique(unit_of[labels == label]))[:8]
                rests = (self.units.resample((unit_of != unit).astype(int)) for unit in some)
                fits = map(self.task.refitter.fit, rests)
                found = [self.task.predict(fit).responses[response] for fit in fits]
                by_class.append(np.mean(found, axis=(0, 1)))
        return np.ptp(by_class, axis=0)

    def _chance(self, method: str) -> tuple[float, int]:
        kind = OnNoise if method == "monte_carlo" else Apparent
        scheme = Shuffles(self.units, self.y, self.n_resamples, self.seed)
        try:
            if kind is OnNoise:
                kind(**vars(self.task))(replace(self.units.resample(), number=0))
        except (TypeError, ValueError) as error:
            warn(
                "The monte_carlo row is NaN: it needs complete, dense numbers, and a model that "
                f"takes any real ones ({error}). Leave it out of methods."
            )
            return np.nan, 0
        scores = self._run(kind, scheme, method)
        return self._mean(method, scores), len(scores)

    def _mean(self, method: str, scores: Sequence[float]) -> float:
        if undefined := np.count_nonzero(np.isnan(scores)):
            warn(f"The score is undefined in {undefined} of {len(scores)} fits for {method}.")
        return float(np.nanmean(scores))

    def _score(self, predictions: Predictions) -> float:
        return self.task.score(predictions, self.model)

    def _run(self, kind: type[HeldOut], scheme: Scheme, purpose: str) -> list[Any]:
        """Random resamples may do without some fits. A held-out row cannot do without its own."""
        runner = Runner(kind(**vars(self.task)), self.options, self.account)
        return list(runner.run(scheme, purpose=purpose, needs_all=kind is HeldOut).kept.values())


def point632_plus(apparent: float, out_of_bag: float, no_information: float) -> float:
    """Efron and Tibshirani (1997), for a score in place of an error rate."""
    bounded = max(out_of_bag, no_information)
    overfitting = (apparent - bounded) / (apparent - no_information) if apparent > bounded else 0
    extra = 0.368 * 0.632 * overfitting / (1 - 0.368 * overfitting)
    return 0.368 * apparent + 0.632 * out_of_bag + (bounded - apparent) * extra
