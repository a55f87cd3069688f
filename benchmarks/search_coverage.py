"""How well ``search_report`` finds the best candidate and its score: see docs/searches.md.

Usage: python benchmarks/search_coverage.py [samples, default 300] [repeats of 5 folds, default 1]

A true score is that of the candidate fitted to the whole sample, on 5,000 new rows. To save
time, all candidates are fitted at once by algebra, and their scores are put into a search.
"""

import sys
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.metrics import get_scorer
from sklearn.model_selection import GridSearchCV, RepeatedKFold, RepeatedStratifiedKFold
from timing import show

from sklearn_resample.model_selection import search_report


def ridges(masks, penalties, X, y, new):
    """Each candidate's predictions from its own columns, shape (n_candidates, n_new)."""
    centre = X.mean(axis=0)
    X = X - centre
    gram = X.T @ X * masks[:, :, None] * masks[:, None, :]
    gram += penalties[:, None, None] * np.eye(X.shape[1])
    slopes = np.linalg.solve(gram, (masks * (y @ X))[..., None])[..., 0]
    return y.mean() + slopes @ (new - centre).T


def neighbours(counts, X, y, new):
    nearest = y[np.argsort(cdist(new, X), axis=1)[:, : counts.max()]]
    return (nearest.cumsum(axis=1)[:, counts - 1] / counts).T


def subsets(n_candidates, n_columns, size):
    order = np.random.default_rng(0).random((n_candidates, n_columns)).argsort(axis=1)
    return partial(ridges, order < size, np.ones(n_candidates))


def path(n_candidates, n_columns):
    return partial(ridges, np.ones((n_candidates, n_columns)), np.logspace(-2, 5, n_candidates))


class Population(NamedTuple):
    n_rows: int
    slopes: np.ndarray
    predict: partial
    scoring: str
    threshold: float = 0.0

    def draw(self, rng, n_rows):
        X = rng.normal(size=(n_rows, len(self.slopes)))
        y = X @ self.slopes + rng.normal(size=n_rows)
        return X, (y > self.threshold) * 1 if self.scoring == "accuracy" else y

    def score(self, X, y, new, truth):
        said = self.predict(X, y, new)
        if self.scoring == "accuracy":
            return np.mean((said > 0.5) == truth, axis=1)
        return -np.mean((said - truth) ** 2, axis=1)


MSE, FALLING = "neg_mean_squared_error", 0.7 ** np.arange(20)
POPULATIONS = {
    "20 similar classifiers": Population(100, np.full(30, 0.2), subsets(20, 30, 6), "accuracy"),
    "20 classifiers of noise": Population(100, np.zeros(30), subsets(20, 30, 6), "accuracy"),
    "100 similar regressions": Population(100, np.full(20, 0.2), subsets(100, 20, 5), MSE),
    "30 unequal regressions": Population(200, FALLING, subsets(30, 20, 8), MSE),
    "100 ridge penalties": Population(100, FALLING, path(100, 20), MSE),
    "20 numbers of neighbours": Population(
        150, FALLING[:5], partial(neighbours, np.arange(1, 41, 2)), "accuracy"
    ),
    "20 classifiers, 10% cases": Population(200, FALLING[:10], subsets(20, 10, 5), "accuracy", 2.2),
}


def searched(population, X, y, n_repeats, seed):
    """Return a search that holds what its ``fit`` would have stored."""
    classes = population.scoring == "accuracy"
    folds = RepeatedStratifiedKFold if classes else RepeatedKFold
    cv = folds(n_splits=5, n_repeats=n_repeats, random_state=seed)
    scores = [population.score(X[a], y[a], X[b], y[b]) for a, b in cv.split(X, y)]
    model = DummyClassifier() if classes else DummyRegressor()
    search = GridSearchCV(model, {}, scoring=population.scoring, cv=cv, refit=False)
    search.cv_results_ = {f"split{j}_test_score": split for j, split in enumerate(scores)}
    search.cv_results_["params"] = [{"candidate": k} for k in range(len(scores[0]))]
    search.n_splits_, search.scorer_ = len(scores), get_scorer(population.scoring)
    return search


def study(population, n_samples, n_repeats):
    """Return the cells of one row of the table."""
    rng = np.random.default_rng(2025)
    reports, truths = [], []
    for seed in range(n_samples):
        X, y = population.draw(rng, population.n_rows)
        reports.append(search_report(searched(population, X, y, n_repeats, seed), X, y))
        truths.append(population.score(X, y, *population.draw(rng, 5000)))
    estimate, lower, upper, tied, corrected = (
        np.array([report[name] for report in reports])
        for name in ("estimate", "lower", "upper", "tied", "corrected")
    )
    truths, won = np.array(truths), ~np.isnan(corrected)
    best = np.arange(n_samples), truths.argmax(axis=1)
    # Clearly worse is four standard deviations of the best candidate's estimate below it.
    worse = truths[best][:, None] - truths > 4 * estimate[:, truths.mean(axis=0).argmax()].std()
    return [
        f"{100 * np.mean((lower <= truths) & (truths <= upper)):.0f}",
        f"{100 * tied[best].mean():.1f}",
        f"{100 * tied[worse].mean():.0f}" if worse.sum() >= n_samples else "",
        f"{np.mean(estimate[won] - truths[won]):.3f}",
        f"{np.mean(corrected[won] - truths[won]):.3f}",
    ]


def main(n_samples=300, n_repeats=1):
    header = ["Candidates", "Rows", "Covered", "Best is tied", "Clearly worse is tied"]
    rows = (
        [name, str(population.n_rows), *study(population, n_samples, n_repeats)]
        for name, population in POPULATIONS.items()
    )
    show(f"{n_repeats} x 5 folds", [*header, "Bias of best_score_", "Bias of corrected"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
