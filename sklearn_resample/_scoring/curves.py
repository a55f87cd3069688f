"""From fitted classifiers and a test set to a table of their curves."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import is_classifier
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from .._checks import check_choice, check_integer, check_level, check_weights, draw_seed
from .._sample import Sample, densified
from .._schemes.units import build_units
from .._typing import Array, Data, Model, Seed
from .curve_bands import Outcomes, ranking_curve, reliability_curve
from .recording import Recording
from .score_interval import named_models

X_COLUMNS = {
    "roc": "false_positive_rate",
    "precision_recall": "recall",
    "calibration": "predicted_probability",
}


def curve_table(
    estimator: Model | Mapping[Hashable, Model],
    X: Data,
    y: Data,
    *,
    kind: str,
    groups: Data,
    sample_weight: Data,
    pos_label: Any,
    n_bins: int,
    strategy: str,
    n_resamples: int,
    confidence_level: float,
    random_state: Seed,
) -> tuple[pd.DataFrame, Any]:
    """Return the table of a ``CurveDisplay``, and the label of the positive class."""
    check_choice("kind", kind, X_COLUMNS)
    check_choice("strategy", strategy, ("uniform", "quantile"))
    check_integer("n_bins", n_bins, 1)
    check_level(confidence_level)
    tail, seed = (1 - confidence_level) / 2, draw_seed(random_state)
    # With fewer, no resample would lie beyond a limit.
    check_integer("n_resamples", n_resamples, 1 if kind == "calibration" else round(1 / tail))
    sample = Sample.of({"X": X, "y": y})
    weights = check_weights(sample_weight, len(sample))
    sample, units = build_units(sample, groups, counts=weights > 0)
    weights = weights[weights > 0] / weights.max()

    models = {name: _record(model, sample.X) for name, model in named_models(estimator).items()}
    labels = _one_column(sample.y)
    pos_label = _positive_class(labels, list(models.values()), pos_label)
    outcomes = Outcomes(labels.isin([pos_label]).to_numpy(), weights, units)
    if outcomes.positive.all() or not outcomes.positive.any():
        raise ValueError(
            f"The test set has only one class: {'every' if outcomes.positive.any() else 'no'} row "
            f"that has weight is of the positive class {pos_label!r}. A curve needs positive and "
            "negative rows. Use a larger test set, or split with stratify=y."
        )
    tables = []
    for name, model in models.items():
        scores = _scores(name, model, len(sample), pos_label, kind)
        if kind == "calibration":
            edges = np.linspace(0, 1, n_bins + 1)
            edges = edges if strategy == "uniform" else np.percentile(scores, 100 * edges)
            curve = reliability_curve(outcomes, scores, edges, tail)
        else:
            curve = ranking_curve(kind, outcomes, scores, tail, n_resamples, seed)
        columns = dict(zip([X_COLUMNS[kind], "estimate", "lower", "upper"], curve))
        tables.append(pd.DataFrame({"model": [name] * curve.shape[1], **columns}))
    return pd.concat(tables, ignore_index=True), pos_label


def _record(model: Model, X: Data) -> Recording:
    recording = Recording.of(model, X)
    if not is_classifier(model) or recording.classes is None:
        raise ValueError(
            f"These curves need a fitted classifier, and {type(model).__name__} is not one. For "
            "the error bars of a regressor's scores, use model_selection.score_interval."
        )
    return recording


def _one_column(y: Data) -> pd.Series:
    values = np.asarray(densified(y), dtype=object)
    if values.shape[1:] not in ((), (1,)) or pd.isna(values).any():
        raise ValueError(
            "y must be one column of class labels, with none missing. Drop the rows that have no "
            "label. For several targets, plot a classifier of each."
        )
    return pd.Series(values.ravel(), dtype=object)


def _positive_class(labels: pd.Series, models: list[Recording], pos_label: Any) -> Any:
    """Return the label of the positive class, after checking that all the models know it."""
    if any(np.ndim(model.classes[0]) for model in models):
        raise ValueError("The model predicts several targets. Plot a classifier of each.")
    known, seen = [np.asarray(model.classes).tolist() for model in models], labels.unique().tolist()
    if pos_label is None:
        if len(set(seen).union(*known)) > 2:
            raise ValueError(
                f"The target is multiclass, or its labels are not the model's: y has {seen!r:.60}, "
                f"and the classes_ are {max(known, key=len)!r:.60}. Use the model's labels. For "
                "more than two classes, set pos_label to plot one of them against the rest."
            )
        pos_label = known[0][-1]
    for classes in known:
        if pos_label not in classes or len(classes) < 2:
            raise ValueError(
                f"pos_label={pos_label!r} must be one of two or more classes that each model was "
                f"fitted to, but a model has {classes!r:.60}. Choose one of those."
            )
    return pos_label


def _scores(name: Hashable, model: Recording, n_rows: int, pos_label: Any, kind: str) -> Array:
    """Return the model's score for the positive class, shape (n_rows,)."""
    usable = ["predict_proba"] + ["decision_function"] * (kind != "calibration")
    method = next((method for method in usable if method in model.responses), None)
    if method is None:
        raise ValueError(
            f"kind={kind!r} needs {' or '.join(usable)}, which {name!r} does not have. Wrap the "
            "model in sklearn.calibration.CalibratedClassifierCV before you fit it."
        )
    found, classes = model.response(method, np.arange(n_rows)), np.asarray(model.classes).tolist()
    if found.size == n_rows:  # the score of the second of two classes
        found = np.column_stack([(method == "predict_proba") - found, found])
    elif method == "decision_function" and _scores_pairs(model.model):
        raise ValueError(
            f"{name!r} scores pairs of classes, and not each. Set decision_function_shape='ovr'."
        )
    scores = found[:, classes.index(pos_label)]
    if np.isnan(scores).any() or (kind == "calibration" and ((scores < 0) | (scores > 1)).any()):
        raise ValueError(
            f"The {method} of {name!r} gives NaN, or a probability outside 0 to 1. Check the model "
            "and the rows of X."
        )
    return scores


def _scores_pairs(model: Model) -> bool:
    """Return whether the decision function is that of a one-against-one support vector machine."""
    if isinstance(model, Pipeline):
        return _scores_pairs(model[-1])
    if isinstance(model, FrozenEstimator):
        return _scores_pairs(model.estimator)
    if hasattr(model, "best_estimator_"):
        return _scores_pairs(model.best_estimator_)
    return getattr(model, "decision_function_shape", None) == "ovo"
