"""The coverage of cross_val_interval and importance_interval, for docs/cross_validation.md."""

import argparse
import warnings
from functools import partial

import numpy as np
from joblib import Parallel, delayed
from scipy import special
from sklearn.base import clone
from sklearn.ensemble import GradientBoostingRegressor, RandomForestRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.metrics import get_scorer
from sklearn.tree import DecisionTreeRegressor
from timing import show

from sklearn_resample import BootstrapEstimator
from sklearn_resample.inspection import importance_interval
from sklearn_resample.model_selection import cross_val_interval

N_NEW = 20_000
"""The rows on which a fitted model's true score is found."""


def draw(p, rng, n, *, offset=None, strength=1.0, group_size=1):
    """Three columns matter. With an ``offset`` of the log odds, y is a class."""
    groups = np.arange(n) // group_size
    X, noise = rng.normal(size=(n, p)), rng.normal(size=n)
    if group_size > 1:
        X = (X + rng.normal(size=(n, p))[groups]) / np.sqrt(2)
        noise = (noise + rng.normal(size=n)[groups]) / np.sqrt(2)
    signal = strength * X[:, :3] @ [1, 0.6, 0.4]
    y = signal + noise if offset is None else rng.random(n) < special.expit(signal + offset)
    return X, y, groups if group_size > 1 else None


LINE, LOGISTIC, TREE = LinearRegression(), LogisticRegression(), DecisionTreeRegressor(max_depth=3)
MSE = "neg_mean_squared_error"
# The label, and then the models, the population, the rows and the scores.
SCORES = {
    "Least squares, 100 x 20": ([LINE], partial(draw, 20), 100, ["r2", MSE]),
    "A tree, 100 x 5": ([TREE], partial(draw, 5), 100, ["r2"]),
    "30 groups of 5 rows": ([LINE], partial(draw, 5, group_size=5), 150, ["r2"]),
    "Logistic, 100 x 20": ([LOGISTIC], partial(draw, 20, offset=0), 100, ["accuracy"]),
    "Logistic, 100 x 5": ([LOGISTIC], partial(draw, 5, offset=0), 100, ["roc_auc"]),
    "An easy problem, 100 x 5": (
        [LOGISTIC],
        partial(draw, 5, offset=0, strength=9),
        100,
        ["accuracy"],
    ),
    "A class of 12%, 200 x 5": (
        [LOGISTIC],
        partial(draw, 5, offset=-2.5),
        200,
        ["accuracy", "neg_log_loss"],
    ),
    "A tree less ridge, 100 x 5": ([Ridge(), TREE], partial(draw, 5), 100, ["r2"]),
}
# The label, and then the model, the population, the rows, the score and cv.
IMPORTANCES = {
    "Least squares": (LINE, partial(draw, 6), 150, "r2", None),
    "Least squares, 30 groups": (LINE, partial(draw, 6, group_size=5), 150, "r2", None),
    "Least squares, `prefit`": (LINE, partial(draw, 6), 150, "r2", "prefit"),
    "Logistic": (LOGISTIC, partial(draw, 6, offset=0), 150, "neg_log_loss", None),
    "A forest": (RandomForestRegressor(15), partial(draw, 6), 150, "r2", None),
}


def score_trial(models, population, n, scoring, seed):
    """Return the estimates, their limits and their true values, shape (4, n_scores)."""
    rng = np.random.default_rng([1, seed])
    (X, y, groups), new = population(rng, n), population(rng, N_NEW)[:2]
    fits = [clone(model).fit(X, y) for model in models]
    truth = np.array([[get_scorer(name)(fit, *new) for name in scoring] for fit in fits])
    baseline = 0 if len(models) > 1 else None
    result = cross_val_interval(
        dict(enumerate(models)),
        X,
        y,
        scoring=scoring,
        baseline=baseline,
        groups=groups,
        random_state=seed,
    )
    return [result.estimate[0], *result.interval()[0].T, truth[-1] - (baseline == 0) * truth[0]]


def importance_trial(model, population, n, scoring, cv, seed):
    """Return the p-values, the limits and the true importances, shape (4, n_columns)."""
    rng, scorer = np.random.default_rng([2, seed]), get_scorer(scoring)
    (X, y, groups), (new, target, _) = population(rng, n), population(rng, N_NEW)
    fit = clone(model).fit(X, y)
    shuffled = (np.where(own, rng.permutation(new), new) for own in np.eye(X.shape[1], dtype=bool))
    truth = scorer(fit, new, target) - np.array([scorer(fit, each, target) for each in shuffled])
    if cv == "prefit":
        model, (X, y, groups) = fit, population(rng, n)
    result = importance_interval(
        model, X, y, cv=cv, scoring=scoring, groups=groups, random_state=seed
    )
    return [result.p_value, *result.interval().T, truth]


def dependence_trial(seed):
    """Return a boosted model's partial dependence and its limits, shape (3, n_points)."""
    X, y, _ = draw(3, np.random.default_rng([3, seed]), 150)
    fixed = np.random.default_rng(0).normal(size=(30, 3))
    rows = np.vstack([np.where([True, False, False], point, fixed) for point in (-1.5, 0, 1)])
    model = BootstrapEstimator(
        GradientBoostingRegressor(n_estimators=10, learning_rate=0.4, max_depth=2),
        statistics=lambda fit, *_: fit.predict(rows).reshape(3, -1).mean(axis=1),
        n_resamples=100,
        random_state=seed,
    ).fit(X, y)
    return [model.results_["statistic"].estimate, *model.interval_.T]


def quietly(trial, *arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return trial(*arguments)


def trials(trial, setting, options):
    """Return the four parts of the trials, each of shape (n_data_sets, n_elements)."""
    jobs = (delayed(quietly)(trial, *setting, seed) for seed in range(options.data_sets))
    return np.swapaxes(Parallel(options.jobs)(jobs), 0, 1)


def score_rows(options):
    for label, setting in SCORES.items():
        if options.only in f"scores {label}":
            estimate, lower, upper, truth = trials(score_trial, setting, options)
            coverage = ((lower <= truth) & (truth <= upper)).mean(axis=0)
            ideal = 2 * np.quantile(np.abs(estimate - truth), 0.95, axis=0)
            widths = np.nanmedian(upper - lower, axis=0) / ideal
            for name, covered, width in zip(setting[-1], coverage, widths):
                yield [label, f"`{name}`", f"{100 * covered:.1f}", f"{width:.2f}"]


def importance_rows(options):
    for label, setting in IMPORTANCES.items():
        if options.only in f"importances {label}":
            p_value, lower, upper, truth = trials(importance_trial, setting, options)
            found, covered = p_value < 0.05, (lower <= truth) & (truth <= upper)
            shares = found[:, 3:], found[:, 2], covered[:, :3], covered[:, 3:]
            yield [label, *(f"{100 * share.mean():.1f}" for share in shares)]


def dependence_rows(options):
    """The true curve is the mean of those that the model finds."""
    if options.only in "dependence":
        estimate, lower, upper = trials(dependence_trial, (), options)
        truth = estimate.mean(axis=0)
        yield [f"{100 * share:.1f}" for share in ((lower <= truth) & (truth <= upper)).mean(axis=0)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="?", default="", help="scores, importances or dependence")
    parser.add_argument("-n", "--data-sets", type=int, default=200, help="for each population")
    parser.add_argument("-j", "--jobs", type=int, default=-1, help="all the cores by default")
    options = parser.parse_args()
    show("Scores", ["Population", "Score", "Coverage", "Width"], score_rows(options))
    columns = ["Noise significant", "Weakest column found", "Coverage, real", "Coverage, noise"]
    show("Importances", ["Model", *columns], importance_rows(options))
    show("Coverage of a partial dependence", ["At -1.5", "At 0", "At 1"], dependence_rows(options))


if __name__ == "__main__":
    main()
