"""How often the 95% interval of a test-set score holds its true value: see docs/evaluation.md.

Usage: python benchmarks/score_coverage.py [test sets, default 500] [interval methods ...]

Two linear models are fitted once. Their true scores are those on a million new rows.
"""

import sys
import warnings
from functools import partial

import numpy as np
from scipy.special import expit
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import get_scorer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from timing import show

from sklearn_resample.model_selection import score_interval

SCORES = ["roc_auc", "average_precision", "accuracy", "balanced_accuracy", "f1", "neg_log_loss"]
DESIGNS = {
    "200 rows, balanced": (200, 0.0, 1),
    "30 groups of 10 rows": (300, 0.0, 10),
    "1,000 rows, about 50 cases": (1000, -3.9, 1),
    "400 rows, about 20 cases": (400, -3.9, 1),
    "200 rows, about 10 cases": (200, -3.9, 1),
    "100 rows, about 5 cases": (100, -3.9, 1),
}


def draw(rng, n_rows, intercept, group_size):
    """Rows of a group share half of their columns' variance, and a part of their risk."""
    groups = np.arange(n_rows) // group_size
    shared = rng.normal(size=(groups[-1] + 1, 4))[groups]
    X = (rng.normal(size=(n_rows, 3)) + shared[:, :3]) / np.sqrt(2)
    y = rng.random(n_rows) < expit(intercept + X @ [1.0, 0.7, 0.5] + 0.7 * shared[:, 3])
    return X, y * 1, groups if group_size > 1 else None


def draw_five_classes(rng, n_rows):
    """The rarest class is predicted about twice in 500 rows."""
    X = rng.normal(size=(n_rows, 3))
    slopes = [[2, 0, -2, 0, 1], [0, 2, 0, -2, 1], [0, 0, 1, 1, -2]]
    return X, (X @ slopes + [1, 1, 0, -1.5, -3] + rng.gumbel(size=(n_rows, 5))).argmax(1), None


def draw_heavy_tails(rng, n_rows, df):
    X = rng.normal(size=(n_rows, 3))
    return X, X @ [2, 0.5, 0] + rng.standard_t(df, n_rows), None


def study(population, n_rows, model, scores, n_test_sets, method):
    """Return the coverage of the intervals that are given, and the share with a note, in percent.

    The result has shape (2, 2, n_scores): those two figures, each for a score and a difference.
    """
    rng = np.random.default_rng(2024)
    train, everyone = (population(rng, n)[:2] for n in (2000, 1_000_000))
    first_column = FunctionTransformer(lambda X: X[:, :1])
    models = {"full": clone(model), "small": make_pipeline(first_column, clone(model))}
    models = {name: each.fit(*train) for name, each in models.items()}
    true = np.array([[get_scorer(s)(m, *everyone) for s in scores] for m in models.values()])
    truth, found = np.array([true[0], true[0] - true[1]]), []
    while len(found) < n_test_sets:
        X, y, groups = population(rng, n_rows)
        if not y.any():
            continue
        options = {"scoring": scores, "groups": groups, "method": method}
        tables = [
            score_interval(which, X, y, baseline=base, random_state=len(found), **options).summary()
            for which, base in ((models["full"], None), (models, "small"))
        ]
        lower, upper = (np.array([table[end] for table in tables]) for end in ("lower", "upper"))
        covered = np.where(np.isnan(lower), np.nan, (lower <= truth) & (truth <= upper))
        noted = [table.get("note", np.full(len(scores), "")) != "" for table in tables]
        found.append([covered, noted])
    return 100 * np.nanmean(found, axis=0)


def binary(n_rows, intercept, group_size):
    model = LogisticRegression(class_weight={0: 1, 1: np.exp(-intercept / 2)})
    return partial(draw, intercept=intercept, group_size=group_size), n_rows, model


def report(scores, designs, n_test_sets, method):
    found = {
        label: study(*design, scores, n_test_sets, method) for label, design in designs.items()
    }
    for kind, title in enumerate(["the score of one model", "the difference of two models"]):
        show(
            f"Coverage of {title} by {method}, and in brackets the share with a note, in percent",
            ["Test set", *(f"`{score}`" for score in scores)],
            (
                [label, *(f"{c:.0f}" + f" ({n:.0f})" * bool(n >= 5) for c, n in rates[:, kind].T)]
                for label, rates in found.items()
            ),
        )


STUDIES = [
    (SCORES, {label: binary(*design) for label, design in DESIGNS.items()}),
    (
        ["precision_macro", "f1_macro", "f1_weighted"],
        {"500 rows, five classes": (draw_five_classes, 500, LogisticRegression())},
    ),
    (
        ["r2", "neg_root_mean_squared_error", "neg_mean_absolute_error"],
        {
            f"100 rows, t errors with {df} df": (partial(draw_heavy_tails, df=df), 100, Ridge())
            for df in (30, 5, 3)
        },
    ),
]

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for method in sys.argv[2:] or ["auto"]:
        for scores, designs in STUDIES:
            report(scores, designs, int(sys.argv[1]) if len(sys.argv) > 1 else 500, method)
