"""The speed of score intervals and permutation tests: the tables of docs/evaluation.md.

Usage: python benchmarks/scores.py [--cpu]

With --cpu the clock is the process's CPU time, which suits a machine that is busy with other work.
The comparison with rapidstats is left out where that package is not installed.
"""

import sys
from functools import partial
from importlib.util import find_spec
from statistics import median
from time import perf_counter, process_time

import numpy as np
from sklearn.base import clone
from sklearn.cross_decomposition import PLSRegression
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import average_precision_score, f1_score, r2_score, roc_auc_score
from sklearn.model_selection import cross_val_predict
from timing import duration, make_data, show, times

from sklearn_resample import permutation_test
from sklearn_resample.model_selection import score_interval

CLOCK = process_time if "--cpu" in sys.argv else perf_counter
N_ROWS, N_RESAMPLES, N_SHUFFLES = 20_000, 1000, 999


def seconds(function, repeats=5):
    """The median time of a call, after one that warms up."""
    ends = []
    for _ in range(repeats + 1):
        function()
        ends.append(CLOCK())
    return median(np.diff(ends))


def score_rows():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(N_ROWS, 5))
    y = X[:, 0] + rng.normal(size=N_ROWS)
    labels = (y > 0.5) * 1
    classifier, regressor = LogisticRegression().fit(X, labels), Ridge().fit(X, y)
    risk = classifier.predict_proba(X)[:, 1]
    cases = {
        "roc_auc": (classifier, labels, roc_auc_score, risk),
        "average_precision": (classifier, labels, average_precision_score, risk),
        "f1": (classifier, labels, f1_score, classifier.predict(X)),
        "r2": (regressor, y, r2_score, regressor.predict(X)),
    }
    for name, (model, truth, metric, predicted) in cases.items():

        def one_resample(truth=truth, metric=metric, predicted=predicted):
            rows = rng.integers(0, N_ROWS, N_ROWS)
            metric(truth[rows], predicted[rows])

        ours = seconds(partial(score_interval, model, X, truth, scoring=name))
        loop, rival = N_RESAMPLES * seconds(one_resample, 50), ["", ""]
        if name == "roc_auc" and find_spec("rapidstats"):
            from rapidstats import Bootstrap

            theirs = seconds(partial(Bootstrap(N_RESAMPLES).roc_auc, truth, predicted), 3)
            rival = [duration(theirs), times(theirs / ours)]
        yield [f"`{name}`", duration(ours), duration(loop), times(loop / ours), *rival]


def permutation_rows():
    (X, y), model, rng = make_data(60, 401), PLSRegression(5), np.random.default_rng(0)
    loops = {
        "coef_": lambda: clone(model).fit(X, rng.permutation(y)),
        "vip": lambda: clone(model).fit(X, rng.permutation(y)),
        "q2": lambda: r2_score(target := rng.permutation(y), cross_val_predict(model, X, target)),
    }
    for name, one_shuffle in loops.items():
        ours = seconds(lambda n=name: permutation_test(model, X, y, statistics=n).p_value)
        loop = N_SHUFFLES * seconds(one_shuffle, 100)
        yield [f"`{name}`", duration(ours), duration(loop), times(loop / ours)]


if __name__ == "__main__":
    show(
        f"`score_interval`: {N_ROWS:,} rows, {N_RESAMPLES:,} resamples",
        ["Score", "Time", "Loop", "Speed-up", "rapidstats", "Speed-up"],
        score_rows(),
    )
    show(
        f"`permutation_test`: PLS with 5 components, 60 x 401, {N_SHUFFLES} shuffles",
        ["Statistic", "Time", "Loop", "Speed-up"],
        permutation_rows(),
    )
