"""Scoring the predictions of many fits together, with any scikit-learn scorer."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, is_classifier
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils import get_tags

from .._sample import Sample, count_rows, take
from .._typing import Array, Data, Model

_RESPONSES = ("predict", "predict_proba", "decision_function")


@dataclass(frozen=True)
class Predictions:
    """What some model said of these rows, by each of its methods."""

    rows: Array
    responses: dict[str, Array]

    @classmethod
    def of(cls, model: Model, sample: Sample, rows: Array, classes: Any) -> Predictions:
        methods = (name for name in _RESPONSES if hasattr(model, name))
        given = {name: getattr(model, name)(take(sample.X, rows)) for name in methods}
        # With several outputs, probabilities come as a list, which cannot be pooled by row.
        responses = {k: np.asarray(v) for k, v in given.items() if not isinstance(v, list)}
        if (
            isinstance(classes, np.ndarray)
            and classes.ndim == 1
            and not np.array_equal(model.classes_, classes)
        ):
            # A class that the fit never saw has probability 0, but no decision value.
            responses.pop("decision_function", None)
            if "predict_proba" in responses:
                responses["predict_proba"] = responses["predict_proba"] @ (
                    model.classes_[:, None] == classes
                )
        return cls(rows, responses)

    @classmethod
    def pooled(cls, parts: Sequence[Predictions]) -> Predictions:
        shared = [name for name in _RESPONSES if all(name in part.responses for part in parts)]
        return cls(
            np.concatenate([part.rows for part in parts]),
            {name: np.concatenate([part.responses[name] for part in parts]) for name in shared},
        )

    def at(self, places: Array) -> Predictions:
        return Predictions(self.rows[places], {k: v[places] for k, v in self.responses.items()})

    def against_others(self, shifts: Array) -> Predictions:
        """Each prediction set against the rows that lie these many places on."""
        n = len(self.rows)
        own = np.tile(np.arange(n), len(shifts))
        others = self.rows[(own + np.repeat(shifts, n)) % n]
        return Predictions(others, {name: values[own] for name, values in self.responses.items()})

    def score(
        self, scorer: Callable[..., float], model: Model, sample: Sample, classes: Any
    ) -> float:
        # scikit-learn's scorers only hand X on, so they are spared a copy of it for each fit.
        hands_on = type(scorer).__module__.startswith("sklearn.")
        X = np.empty((len(self.rows), 0)) if hands_on else take(sample.X, self.rows)
        return float(scorer(_Replay(model, self.responses, classes), X, take(sample.y, self.rows)))


class _Replay(BaseEstimator):
    """Looks like the model to a scorer, but answers with the stored predictions."""

    def __init__(self, model: Model, responses: dict[str, Array], classes: Any) -> None:
        self.model, self.responses = model, responses
        if classes is not None:
            self.classes_ = classes

    def __sklearn_tags__(self) -> Any:
        return get_tags(self.model)

    def __sklearn_is_fitted__(self) -> bool:
        return True

    def score(self, X: Data, y: Data) -> float:
        return float((accuracy_score if is_classifier(self) else r2_score)(y, self.predict(X)))

    def __getattr__(self, name: str) -> Any:
        if name not in self.__dict__.get("responses", ()):
            raise AttributeError(
                f"Pooled predictions have no {name!r}. The scorer may use only the predictions "
                "that every fit could make; a fit that lacks a class has no decision_function."
            )

        def respond(X: Data) -> Array:
            if count_rows(X) != len(self.responses[name]):
                raise ValueError("A scorer of pooled predictions must predict all of X at once.")
            return self.responses[name]

        respond.__name__ = name
        return respond
