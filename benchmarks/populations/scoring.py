"""The scores of fixed models on fresh test sets. The truth is the score on one very large set."""

import numpy as np
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.metrics import get_scorer

from .population import BOTH, SHARE, OfScore, varied

N_LARGE = 400_000
"""The error of the truth is then below 4% of the standard error on a test set of 500 rows."""


def scored(model, rows, n, scoring, **fields):
    """``rows(rng, n)`` draws X and y. The model is fitted once, to 2,000 rows."""
    rng = np.random.default_rng(5)
    model.fit(*rows(rng, 2000))
    truth = {scoring: get_scorer(scoring)(model, *rows(rng, N_LARGE))}
    return OfScore(model, lambda rng: dict(zip("Xy", rows(rng, n))), truth, **fields)


def two_classes(intercept):
    def rows(rng, n):
        X = rng.normal(size=(n, 2))
        return X, X @ [2, 1] + intercept + rng.logistic(size=n) > 0

    return rows


def five_classes(rng, n):
    """The last class is predicted about twice in 500 rows."""
    X = rng.normal(size=(n, 3))
    slopes = [[2, 0, -2, 0, 1], [0, 2, 0, -2, 1], [0, 0, 1, 1, -2]]
    return X, (X @ slopes + [1, 1, 0, -1.5, -3] + rng.gumbel(size=(n, 5))).argmax(axis=1)


def heavy_errors(rng, n):
    X = rng.normal(size=(n, 2))
    return X, X @ [1.5, 0.5] + rng.laplace(size=n)


def classifier_score(rows, n, scoring):
    return scored(LogisticRegression(), rows, n, scoring, bounds=SHARE)


def held_out_r2():
    return scored(LinearRegression(), heavy_errors, 50, "r2", bounds=(-np.inf, 1))


def paired_recall():
    """A test set has about 20 cases, and the two models disagree on about one of them."""
    rng, rows = np.random.default_rng(5), two_classes(-5)
    training, large = rows(rng, 2000), rows(rng, N_LARGE)
    models = {
        name: LogisticRegression(class_weight={False: 1, True: weight}).fit(*training)
        for name, weight in (("keen", 12), ("wary", 9))
    }
    keen, wary = (get_scorer("recall")(model, *large) for model in models.values())

    def draw(rng):
        X, y = rows(rng, 500)
        return {"X": X, "y": y, "baseline": "wary"}

    return OfScore(models, draw, {"recall": keen - wary}, bounds=(-1, 1), doubtful=BOTH)


POPULATIONS = {
    "Test accuracy, n = 40": varied(classifier_score, two_classes(0), 40, "accuracy"),
    "Test AUC, about 15 cases in 100": varied(classifier_score, two_classes(-2.8), 100, "roc_auc"),
    "Test R², heavy errors, n = 50": held_out_r2,
    "Paired recall, about 20 cases": paired_recall,
    "Macro precision, a class that is predicted about twice": varied(
        classifier_score, five_classes, 500, "precision_macro", doubtful=BOTH
    ),
}
