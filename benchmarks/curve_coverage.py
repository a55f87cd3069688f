"""How often the 95% band of a curve holds the true curve at a point: see docs/curves.md.

Usage: python benchmarks/curve_coverage.py [test sets, default 300] [kinds ...]

The model's probability is the only column of X. Its true curves are scikit-learn's on two million
rows. The ideal width is the range of the middle 95% of the estimates over the test sets. To save
time, a band has 200 resamples.
"""

import sys
from functools import partial

import numpy as np
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.calibration import calibration_curve
from sklearn.metrics import precision_recall_curve, roc_curve
from timing import show

from sklearn_resample.plot import CurveDisplay

GRID, EDGES = np.arange(101) / 100, np.linspace(0, 1, 6)


class Given(ClassifierMixin, BaseEstimator):
    classes_ = np.array([0, 1])

    def predict_proba(self, X):
        return np.column_stack([1 - X, X])


class Undrawn(CurveDisplay):
    def plot(self, ax=None):
        return self


def draw(rng, n_rows, intercept=0.0, slope=1.5, group_size=1, digits=12):
    """Rows of a group share half of their score's variance, and a part of their risk."""
    groups = np.arange(n_rows) // group_size
    shared = rng.normal(size=(2, groups[-1] + 1))[:, groups]
    logit = intercept + slope * (rng.normal(size=n_rows) + shared[0]) / np.sqrt(2)
    y = rng.random(n_rows) < expit(logit + 0.7 * shared[1])
    return expit(logit).round(digits), y * 1, groups


def unweighted(population, rng, n_rows):
    X, y, groups = population(rng, n_rows)
    return X, y, {"groups": groups}


def weighted(weigh, population, rng, n_rows):
    """A row is chosen with a probability that is inverse to its weight."""
    X, y, _ = population(rng, 20 * n_rows)
    weights = weigh(rng, X, y)
    rows = rng.choice(len(y), n_rows, p=1 / weights / (1 / weights).sum())
    return X[rows], y[rows], {"sample_weight": weights[rows]}


by_score = partial(weighted, lambda rng, X, y: np.exp(2 * X + 0.5 * rng.normal(size=len(y))))
by_class = partial(weighted, lambda rng, X, y: np.where(y, 1.0, 15.0))
rare = partial(draw, intercept=-4.0)
DESIGNS = {
    "100 rows": (draw, unweighted, 100),
    "1,000 rows": (draw, unweighted, 1000),
    "200 rows, about 10 positives": (rare, unweighted, 200),
    "1,000 rows, about 50 positives": (rare, unweighted, 1000),
    "100 rows, nearly separated": (partial(draw, slope=8), unweighted, 100),
    "300 rows, 11 distinct scores": (partial(draw, digits=1), unweighted, 300),
    "50 groups of 10 rows": (partial(draw, group_size=10), unweighted, 500),
    "10 groups of 30 rows": (partial(draw, group_size=30), unweighted, 300),
    "30 groups of 20 rows, about 30 positives": (partial(rare, group_size=20), unweighted, 600),
    "300 rows, unequal weights": (draw, by_score, 300),
    "300 rows, negatives weigh 15": (rare, by_class, 300),
}


def true_curve(kind, X, y):
    if kind == "roc":
        return np.interp(GRID, *roc_curve(y, X)[:2])
    if kind == "calibration":
        return calibration_curve(y, X)[0]
    precision, recall, _ = precision_recall_curve(y, X)
    return precision[::-1][np.searchsorted(recall[::-1], GRID[1:])]


def study(kind, population, choose, n_rows, n_test_sets):
    """Return the mean and the lowest coverage along the curve, and its width over the ideal."""
    rng = np.random.default_rng(2024)
    truth = true_curve(kind, *population(rng, 2_000_000)[:2])
    found = np.full((n_test_sets, len(truth), 3), np.nan)  # an empty bin stays NaN
    for seed in range(n_test_sets):
        X, y, design = choose(population, rng, n_rows)
        if y.any():
            options = {"kind": kind, "n_resamples": 200, "random_state": seed, **design}
            table = Undrawn.from_estimator(Given(), X, y, **options).table
            bins = np.searchsorted(EDGES[1:-1], table.iloc[:, 1] - 1e-12)
            places = bins if kind == "calibration" else slice(None)
            found[seed, places] = table[["estimate", "lower", "upper"]]
    estimate, lower, upper = found.transpose(2, 0, 1)
    coverage = 100 * ((lower <= truth) & (truth <= upper)).sum(0) / np.isfinite(lower).sum(0)
    ideal = np.ptp(np.nanquantile(estimate, [0.025, 0.975], axis=0), axis=0)
    return coverage.mean(), coverage.min(), np.nanmean(upper - lower, axis=0).sum() / ideal.sum()


if __name__ == "__main__":
    n_test_sets = int(sys.argv[1]) if len(sys.argv) > 1 else 300
    kinds = sys.argv[2:] or ["roc", "precision_recall", "calibration"]
    cell = "{:.0f} ({:.0f}), {:.2f}".format
    show(
        "Mean (and lowest) coverage in percent, and the width over the ideal",
        ["Test set", *kinds],
        (
            [label, *(cell(*study(kind, *design, n_test_sets)) for kind in kinds)]
            for label, design in DESIGNS.items()
        ),
    )
