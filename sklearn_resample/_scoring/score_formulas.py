"""The common scores, as functions of how much each row counts. They serve a block at a time."""

import re
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import is_classifier
from sklearn.metrics import get_scorer

from .._kernels.algebra.mean_scores import MEAN_SCORES
from .._sample import to_floats
from .._typing import Array, Data, Model
from .calibration import CalibrationScorer
from .scorers import Scorer

Formula: TypeAlias = Callable[[Array], Array]
"""From a matrix with a row of weights for each resample, to their scores; NaN where in doubt."""

Builder: TypeAlias = Callable[[Model, Data, Data], Formula]
"""Prepares a formula. It takes what a scorer takes."""

_Tally: TypeAlias = list[Array]
"""The weight of the rows that are rightly put in each class, that are truly in it, and that are
said to be in it, each of shape (n_resamples, n_classes); and then the classes' labels."""

RANKINGS = ("roc_auc", "average_precision")
"""The names of the scores that depend on the order of the rows start with one of these."""
_LOST_BY_A_CASE = 0.25
"""The share of its comparisons that an unseen case loses.

One that is ranked at random loses a half, but that nearly doubles the width of an AUC's interval.
"""
_LIKE = {
    "accuracy": "recall_micro",
    "balanced_accuracy": "recall_macro",
    "matthews_corrcoef": "f1_matthews",
}
"""For a score that is not named as a rate, the rate that rests on the same rows."""


def find_builder(scorer: Scorer) -> Builder | None:
    """Return what prepares this scorer's formula, or None if it has none.

    The caller must check the formula against the scorer, since only its name is compared.
    """
    if isinstance(scorer, CalibrationScorer):
        return partial(_calibration, scorer)
    name = standard_name(scorer)
    if name in _RATES:
        return partial(_confusion, partial(_rate, name, "", positive=_positive(scorer)))
    if name in RANKINGS and (method := re.search(r"_method='(\w+)'", repr(scorer))):
        return partial(_ranked, name, response=method[1])
    return _BUILDERS.get(name)


def is_mean_over_rows(scorer: Scorer) -> bool:
    """Whether the score keeps its meaning where a class is absent."""
    return standard_name(scorer) in _MEANS


def standard_name(scorer: Scorer) -> str:
    """The name of the common score that this scorer appears to be, or an empty one."""
    if isinstance(scorer, CalibrationScorer):
        return scorer.name
    return _names_by_repr().get(_essence(scorer), "")


class Share(NamedTuple):
    """One of the shares of which a score is, nearly, a weighted sum."""

    rows: Array
    """A mask of the rows in its denominator."""
    hits: Array
    """A mask of the rows that the model gets right."""
    value: float
    weight: float
    """How far the score moves when the share moves by 1."""


def shares_of(
    scorer: Scorer, model: Model, X: Data, y: Data, mass: Array, score: float
) -> list[Share]:
    """Return the shares behind a standard score, or none if it does not count rows.

    ``mass`` is the weight of each row, and ``score`` is the score's value.
    """
    name, positive = standard_name(scorer), _positive(scorer)
    rate, _, average = _LIKE.get(name, name).partition("_")
    if name.startswith(RANKINGS):
        classes = _indicator(model, y).T
        weight = _LOST_BY_A_CASE / (1 if len(classes) == 2 else len(classes))
        return [Share(rows, rows, score, weight) for rows in classes]
    if rate not in _RATES:
        return []
    y, said = (np.asarray(each).reshape(len(mass), -1) for each in (y, model.predict(X)))
    hits, shares = (y == said).all(axis=1), []
    if average == "micro":
        return [Share(np.ones_like(hits), hits, np.average(hits, weights=mass), 1.0)]
    labels = pd.unique(np.append(y[mass > 0], said[mass > 0])) if average else [positive]
    matches = np.equal if average else _is_label
    sizes = np.array([mass @ matches(y[:, 0], label) for label in labels]) / mass.sum()
    weights = {"weighted": sizes, "matthews": sizes * (1 - sizes)}.get(average, np.ones_like(sizes))
    for label, weight in zip(labels, _share(weights, weights.sum())):
        true, called = matches(y[:, 0], label), matches(said[:, 0], label)
        rows = {"recall": true, "precision": called}.get(rate, true | called)
        value = float(_share(mass @ (rows & hits), mass @ rows))
        # F1 is 2J / (1 + J), where J is Jaccard's share.
        slope = 2 / (1 + value) ** 2 if rate == "f1" else 1
        shares.append(Share(rows, hits, value, weight * slope))
    return shares


def _positive(scorer: Scorer) -> str:
    """Return the scorer's positive label, as text."""
    found = re.search(r"pos_label=([^,)]*)", repr(scorer))
    return found[1] if found else "1"


def _is_label(labels: Array, text: str) -> Array:
    return (labels.astype(str) == text) | ((labels == 1) & (text == "1"))


def facts_of(name: str) -> tuple[float, float, float]:
    """Return a standard score's value to test, or NaN, and then its least and greatest values."""
    if name.startswith("calibration"):
        return float(name == "calibration_slope"), -np.inf, np.inf
    if name.startswith(("r2", "d2_", "explained_variance", "matthews_corrcoef")):
        return 0.0, -1.0 if name == "matthews_corrcoef" else -np.inf, 1.0
    if name.startswith("neg_"):
        return np.nan, -np.inf, 0.0
    is_share = name.startswith((*_RATES, *RANKINGS)) or name.endswith("accuracy")
    return (np.nan, 0.0, 1.0) if is_share else (np.nan, -np.inf, np.inf)


def _essence(scorer: Scorer) -> str:
    """Return the scorer's repr, without the options that a formula ignores or finds out itself."""
    incidental = r", (response_method=(\([^)]*\)|'\w+')|average=binary|pos_label=[^,)]*)"
    return re.sub(rf"{incidental}|, zero_division=0(\.0)?", "", repr(scorer))


@cache
def _names_by_repr() -> dict[str, str]:
    return {_essence(get_scorer(name)): name for name in _BUILDERS}


def _of_means(name: str, y: Array, said: Array) -> Formula:
    """Return the formula of a score of means, for arrays of shape (n_rows, n_targets)."""
    score = MEAN_SCORES[name]
    terms = score.terms(y.T, said.T)
    columns = np.vstack([*terms, np.ones(len(y))]).T

    def formula(mass: Array) -> Array:
        sums = mass @ columns
        return score.finish(*np.hsplit(sums[:, :-1] / sums[:, -1:], len(terms))).mean(axis=1)

    return formula


def _regression(name: str, model: Model, X: Data, y: Data) -> Formula:
    return _of_means(name, to_floats(y), to_floats(model.predict(X)))


def _accuracy(model: Model, X: Data, y: Data) -> Formula:
    truth, said = (np.asarray(labels).reshape(len(y), -1) for labels in (y, model.predict(X)))
    return _of_means("accuracy", truth, said)


def _indicator(model: Model, y: Data) -> Array:
    """Return whether each row is of each class, shape (n_rows, n_classes)."""
    return np.ravel(y)[:, None] == model.classes_


def _log_loss(model: Model, X: Data, y: Data) -> Formula:
    return _of_means("neg_log_loss", _indicator(model, y), np.asarray(model.predict_proba(X)))


def _brier(model: Model, X: Data, y: Data) -> Formula:
    """Return the formula for the squared errors of the probabilities, summed over the classes."""
    errors = to_floats(model.predict_proba(X)) - _indicator(model, y)
    # With two classes, scikit-learn counts only the second.
    errors = np.linalg.norm(errors[:, 1:] if errors.shape[1] == 2 else errors, axis=1)[:, None]
    return _of_means("neg_mean_squared_error", errors, np.zeros_like(errors))


def _calibration(scorer: CalibrationScorer, model: Model, X: Data, y: Data) -> Formula:
    return partial(scorer.fit, *scorer.columns(model, X, y), is_classifier(model))


def _running_totals(mass: Array, rows: Array) -> Array:
    """Return the weight of the first 0, 1, 2, ... of these rows, shape (b, len(rows) + 1)."""
    totals = np.zeros((len(mass), len(rows) + 1), dtype=mass.dtype)
    np.cumsum(mass.take(rows, axis=1), axis=1, out=totals[:, 1:])
    return totals


class _Ranking:
    """The rows of one class and those of the rest, each sorted once from the highest score down."""

    def __init__(self, positive: Array, scores: Array) -> None:
        order = np.argsort(-scores)
        self.cases, self.controls = order[positive[order]], order[~positive[order]]
        cases, controls = -scores[self.cases], -scores[self.controls]
        self.controls_above = np.searchsorted(controls, cases, "left")
        self.controls_level = np.searchsorted(controls, cases, "right")
        self.cases_level = np.searchsorted(cases, cases, "right")
        self.tied = not np.array_equal(self.controls_above, self.controls_level)

    def roc_auc(self, mass: Array) -> Array:
        cases, controls = mass.take(self.cases, axis=1), _running_totals(mass, self.controls)
        lost = np.einsum("ij,ij->i", cases, controls.take(self.controls_above, axis=1))
        if self.tied:
            level = np.einsum("ij,ij->i", cases, controls.take(self.controls_level, axis=1))
            lost = (lost + level) / 2
        return 1 - lost / (cases.sum(axis=1) * controls[:, -1])

    def average_precision(self, mass: Array) -> Array:
        cases = mass.take(self.cases, axis=1)
        right = cases.cumsum(axis=1).take(self.cases_level - 1, axis=1)
        called = right + _running_totals(mass, self.controls).take(self.controls_level, axis=1)
        return (cases * right / np.where(called > 0, called, 1)).sum(axis=1) / right[:, -1]


def _ranked(
    measure: str, model: Model, X: Data, y: Data, response: str = "decision_function"
) -> Formula:
    respond = getattr(model, response, None) or model.predict_proba
    scores = to_floats(respond(X))[:, -1]
    return getattr(_Ranking(np.ravel(y) == model.classes_[1], scores), measure)


def _one_against_rest(weighted: bool, model: Model, X: Data, y: Data) -> Formula:
    members = _indicator(model, y)
    rankings = list(map(_Ranking, members.T, to_floats(model.predict_proba(X)).T))

    def formula(mass: Array) -> Array:
        areas = np.column_stack([ranking.roc_auc(mass) for ranking in rankings])
        return np.average(areas, axis=1, weights=mass @ members if weighted else None)

    return formula


def _confusion(measure: Callable[[_Tally], Array], model: Model, X: Data, y: Data) -> Formula:
    """Return the formula that applies ``measure`` to each resample's ``_Tally``."""
    n = len(y)
    codes, labels = pd.factorize(np.concatenate([np.ravel(y), np.ravel(model.predict(X))]))
    truth, said, size = codes[:n], codes[n:], len(labels)
    places = np.concatenate([truth, size + truth, 2 * size + said]), np.tile(np.arange(n), 3)
    tally = sparse.csr_array((np.append(truth == said, np.ones(2 * n)), places), (3 * size, n))
    return lambda mass: measure([*np.hsplit((tally @ mass.T).T, 3), labels])


def _share(part: Array, whole: Array) -> Array:
    """Return the ratio of the part to the whole. As in scikit-learn, a share of nothing is 0."""
    return part / np.where(whole > 0, whole, 1)


_RATES: dict[str, Callable[[Array, Array, Array], Array]] = {
    "precision": lambda right, true, said: _share(right, said),
    "recall": lambda right, true, said: _share(right, true),
    "f1": lambda right, true, said: _share(2 * right, true + said),
    "jaccard": lambda right, true, said: _share(right, true + said - right),
}


def _rate(name: str, average: str, tally: _Tally, positive: str = "1") -> Array:
    """Return one of the ``_RATES``, averaged over the classes or for the ``positive`` one."""
    right, true, said, labels = tally
    if average == "_micro":
        return _RATES[name](right.sum(axis=1), true.sum(axis=1), said.sum(axis=1))
    chosen = _is_label(labels, positive)
    weights = {"": true * 0 + chosen, "_macro": true + said > 0, "_weighted": true}[average]
    return (_RATES[name](right, true, said) * weights).sum(axis=1) / weights.sum(axis=1)


def _balanced_accuracy(tally: _Tally) -> Array:
    right, true = tally[:2]
    return _share(right, true).sum(axis=1) / (true > 0).sum(axis=1)


def _matthews(tally: _Tally) -> Array:
    right, true, said = (part / tally[1].sum(axis=1, keepdims=True) for part in tally[:3])
    spreads = (1 - (true**2).sum(axis=1)) * (1 - (said**2).sum(axis=1))
    varied = ((true > 0).sum(axis=1) > 1) & ((said > 0).sum(axis=1) > 1)
    return np.where(varied, (right - true * said).sum(axis=1) / np.sqrt(spreads), 0)


_MEANS: dict[str, Builder] = {
    "accuracy": _accuracy,
    "neg_log_loss": _log_loss,
    "neg_brier_score": _brier,
    **{name: partial(_regression, name) for name in MEAN_SCORES if name.startswith("neg_mean")},
    **{f"{name}_micro": partial(_confusion, partial(_rate, name, "_micro")) for name in _RATES},
}
_BUILDERS: dict[str, Builder] = {
    **{name: partial(_regression, name) for name in MEAN_SCORES},
    **_MEANS,
    "roc_auc": partial(_ranked, "roc_auc"),
    "average_precision": partial(_ranked, "average_precision"),
    "roc_auc_ovr": partial(_one_against_rest, False),
    "roc_auc_ovr_weighted": partial(_one_against_rest, True),
    "balanced_accuracy": partial(_confusion, _balanced_accuracy),
    "matthews_corrcoef": partial(_confusion, _matthews),
    **{
        name + average: partial(_confusion, partial(_rate, name, average))
        for name in _RATES
        for average in ("", "_macro", "_weighted")
    },
}
