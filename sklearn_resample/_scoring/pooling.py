"""Scoring stored predictions, of one fit or of many together, with any scikit-learn scorer."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, is_classifier
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils import get_tags

from .._sample import Sample, count_rows, take
from .._typing import Array, Data, Model
from .scorers import Scorer, call_scorer, only_predicts

RESPONSES = ("predict", "predict_proba", "decision_function")


@dataclass(frozen=True)
class Predictions:
    """What some model said of these rows, by each of its methods."""

    rows: Array
    responses: dict[str, Array]
    weights: Array | None = None

    @classmethod
    def of(
        cls, model: Model, sample: Sample, rows: Array, classes: Any, weights: Array | None = None
    ) -> Predictions:
        """Return a model's predictions for these rows. ``weights`` are for the whole sample."""
        methods = (name for name in RESPONSES if hasattr(model, name))
        given = {name: getattr(model, name)(take(sample.X, rows)) for name in methods}
        # With several outputs, probabilities come as a list, which cannot be pooled by row.
        responses = {k: np.asarray(v) for k, v in given.items() if not isinstance(v, list)}
        one_output = isinstance(classes, np.ndarray) and classes.ndim == 1
        if one_output and not np.array_equal(model.classes_, classes):
            # A class that the fit never saw has probability 0, but no decision value.
            responses.pop("decision_function", None)
            if "predict_proba" in responses:
                places = model.classes_[:, None] == classes
                responses["predict_proba"] = responses["predict_proba"] @ places
        return cls(rows, responses, take(weights, rows))

    @classmethod
    def pooled(cls, parts: Sequence[Predictions]) -> Predictions:
        shared = [name for name in RESPONSES if all(name in part.responses for part in parts)]
        weights = [part.weights for part in parts if part.weights is not None]
        return cls(
            np.concatenate([part.rows for part in parts]),
            {name: np.concatenate([part.responses[name] for part in parts]) for name in shared},
            np.concatenate(weights) if weights else None,
        )

    def at(self, places: Array) -> Predictions:
        responses = {name: values[places] for name, values in self.responses.items()}
        return Predictions(self.rows[places], responses, take(self.weights, places))

    def against_others(self, shifts: Array) -> Predictions:
        """Return each prediction once for every shift, paired with the row that many places on."""
        n, weights = len(self.rows), self.weights
        own = np.tile(np.arange(n), len(shifts))
        others = (own + np.repeat(shifts, n)) % n
        pairs = None if weights is None else weights[own] * weights[others]
        return Predictions(self.rows[others], self.at(own).responses, pairs)

    def score(
        self, scorers: Mapping[str, Scorer], model: Model, sample: Sample, classes: Any
    ) -> dict[str, float]:
        replay = Replay(get_tags(model).estimator_type, self.responses, classes)
        scores: dict[str, float] = {}
        # Scorers that only hand X on are spared a copy of it for each fit.
        no_columns = np.empty((len(self.rows), 0))
        for label, scorer in scorers.items():
            X = no_columns if only_predicts(scorer) else take(sample.X, self.rows)
            scores |= call_scorer(label, scorer, replay, X, take(sample.y, self.rows), self.weights)
        return scores


class Replay(BaseEstimator):
    """Looks like a model of this kind to a scorer, but answers with the stored predictions."""

    def __init__(self, kind: str | None, responses: Mapping[str, Any], classes: Any) -> None:
        self.kind, self.responses = kind, responses
        if classes is not None:
            self.classes_ = classes

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.estimator_type = self.kind
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return True

    def score(self, X: Data, y: Data, sample_weight: Data = None) -> float:
        metric = accuracy_score if is_classifier(self) else r2_score
        return float(metric(y, self.predict(X), sample_weight=sample_weight))

    def __getattr__(self, name: str) -> Any:
        if name not in self.__dict__.get("responses", ()):
            return self._other(name)

        def respond(X: Data) -> Any:
            return self._respond(name, X)

        respond.__name__ = name
        return respond

    def _respond(self, name: str, X: Data) -> Any:
        if count_rows(X) != len(self.responses[name]):
            raise ValueError("A scorer of pooled predictions must predict all of X at once.")
        return self.responses[name]

    def _other(self, name: str) -> Any:
        raise AttributeError(
            f"Pooled predictions have no {name!r}. The scorer may use only the predictions "
            "that every fit could make; a fit that lacks a class has no decision_function."
        )
