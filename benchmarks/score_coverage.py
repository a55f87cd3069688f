"""How often the 95% interval of a test-set score holds its true value: see docs/evaluation.md.

Usage: python benchmarks/score_coverage.py [test sets, default 500] [interval methods ...]

Two logistic models are fitted once. Their true scores are those on a million new rows.
"""

import sys
import warnings

import numpy as np
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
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


def study(n_rows, intercept, group_size, n_test_sets, methods):
    """The coverage, by kind of result, method and score."""
    rng = np.random.default_rng(2024)
    train, population = (draw(rng, n, intercept, 1)[:2] for n in (2000, 1_000_000))
    model = LogisticRegression(class_weight={0: 1, 1: np.exp(-intercept / 2)})
    first_column = FunctionTransformer(lambda X: X[:, :1])
    models = {"full": model.fit(*train)}
    models["small"] = make_pipeline(first_column, type(model)(**model.get_params())).fit(*train)
    true = np.array([[get_scorer(s)(m, *population) for s in SCORES] for m in models.values()])
    covered = []
    while len(covered) < n_test_sets:
        X, y, groups = draw(rng, n_rows, intercept, group_size)
        if not y.any():
            continue
        options = {"scoring": SCORES, "groups": groups, "random_state": len(covered)}
        results = (
            score_interval(models["full"], X, y, **options),
            score_interval(models, X, y, baseline="small", **options),
        )
        limits = np.array([[r.interval(method=method)[0] for method in methods] for r in results])
        truth = np.array([true[0], true[0] - true[1]])[:, None]
        covered.append((limits[..., 0] <= truth) & (truth <= limits[..., 1]))
    return 100 * np.mean(covered, axis=0)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    n_test_sets, methods = int(sys.argv[1]) if len(sys.argv) > 1 else 500, sys.argv[2:] or [None]
    found = {label: study(*design, n_test_sets, methods) for label, design in DESIGNS.items()}
    for kind, title in enumerate(["the score of one model", "the difference of two models"]):
        for place, method in enumerate(methods):
            show(
                f"Coverage of {title}, in percent" + f", by {method}" * bool(method),
                ["Test set", *(f"`{score}`" for score in SCORES)],
                (
                    [label, *(f"{c:.1f}" for c in rates[kind, place])]
                    for label, rates in found.items()
                ),
            )
