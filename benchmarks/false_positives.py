"""How often an element whose true value is the null gets p < 0.05: a table of docs/coverage.md.

Usage: python benchmarks/false_positives.py [data sets, default 200] [part of a row's name]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special
from sklearn.cross_decomposition import CCA, PLSRegression
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import (
    Lasso,
    LinearRegression,
    LogisticRegression,
    PoissonRegressor,
    Ridge,
)
from sklearn.pipeline import make_pipeline
from timing import show

from sklearn_resample import OVERALS, BootstrapEstimator, JackknifeEstimator

WRAPPERS = JackknifeEstimator, BootstrapEstimator
N_ROWS, N_SIGNALS, N_NOISE = 100, 3, 5
TARGETS = {
    "number": lambda rng, t: t + rng.normal(size=N_ROWS),
    "two numbers": lambda rng, t: t[:, None] + rng.normal(size=(N_ROWS, 2)),
    "class": lambda rng, t: rng.random(N_ROWS) < special.expit(1.5 * t),
    "count": lambda rng, t: rng.poisson(np.exp(t / 2)),
}
MODELS = {
    "Least squares": (LinearRegression(), "number", ["coef_", "standardized_coef", "intercept_"]),
    "Ridge": (Ridge(10), "number", ["coef_"]),
    "Lasso": (Lasso(0.05), "number", ["coef_"]),
    "Logistic regression": (LogisticRegression(tol=1e-8), "class", ["coef_"]),
    "Logistic regression, 199 resamples": (
        LogisticRegression(tol=1e-8),
        "class",
        ["marginal_effect"],
    ),
    "Poisson regression": (PoissonRegressor(alpha=0, tol=1e-8), "count", ["coef_"]),
    "PLS": (
        PLSRegression(1),
        "number",
        ["coef_", "standardized_coef", "vip", "x_weights_", "x_loadings_"],
    ),
    "CCA": (CCA(1), "two numbers", ["x_weights_", "x_loadings_"]),
    "PCA": (PCA(1), "number", ["components_"]),
    "PCA, then least squares": (
        make_pipeline(PCA(1), LinearRegression()),
        "number",
        ["input_coef"],
    ),
    "LDA": (
        LinearDiscriminantAnalysis(),
        "class",
        ["coef_", "standardized_coef", "structure_coef"],
    ),
    "OVERALS, 199 resamples": (
        OVERALS(1, levels="numerical", n_init=1),
        "category",
        ["weights_", "component_loadings_"],
    ),
}


def one_data_set(model, target, statistics, few, seed):
    """Three columns share a factor with the target. The others, which are tested, are noise."""
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([2025, seed])
    factor, X = rng.normal(size=N_ROWS), rng.normal(size=(N_ROWS, N_SIGNALS + N_NOISE))
    X[:, :N_SIGNALS] += 1.5 * factor[:, None]
    X = pd.DataFrame(X).add_prefix("x")
    data = (X.clip(-1, 1).round(),) if target == "category" else (X, TARGETS[target](rng, factor))
    noise = "|".join(f"x{j}" for j in range(N_SIGNALS, N_SIGNALS + N_NOISE)) + "|intercept"
    rates = []
    for wrapper in WRAPPERS:
        fit = wrapper(model, statistics=statistics, random_state=seed)
        if wrapper is BootstrapEstimator and few:
            fit.set_params(n_resamples=199)
        results = fit.fit(*data).results_
        tables = [result.summary(tidy=True) for result in results.values()]
        rates.append([(t.p_value[t.term.str.contains(noise)] < 0.05).mean() for t in tables])
    return rates


def null_canonical_correlation(rng, wrapper, seed):
    """Whether the interval of the first correlation between two sets of noise excludes 0."""
    X, Y = rng.normal(size=(2, N_ROWS, 4))
    fit = wrapper(CCA(2), statistics="canonical_correlations", random_state=seed).fit(X, Y)
    return fit.results_["canonical_correlations"].interval()[0, 0] > 0


def null_factor(rng, wrapper, seed):
    """Whether the joint test rejects a factor of 20 levels, with 10 rows each and no effect."""
    X = np.eye(20)[np.arange(200) % 20][:, 1:]
    fit = wrapper(LinearRegression(), random_state=seed).fit(X, rng.normal(size=200))
    return fit.results_["coef_"].joint_test().p_value < 0.05


SINGLE_TESTS = {
    "CCA: a true canonical correlation of 0": null_canonical_correlation,
    "Least squares: a joint test of 20 levels": null_factor,
}
SINGLE_TEST_FACTOR = 5
"""These give one test to a data set, where the others give five, so they get more data sets."""


def one_single_test(rejects, seed):
    """Return whether each wrapper rejects the true null, on the same data set."""
    warnings.simplefilter("ignore")
    return [rejects(np.random.default_rng([2025, seed]), wrapper, seed) for wrapper in WRAPPERS]


def main(n_data_sets=200, only=""):
    rows = []
    for label, (model, target, statistics) in MODELS.items():
        if only in label:
            study = delayed(one_data_set)
            runs = Parallel(-1)(
                study(model, target, statistics, "199" in label, s) for s in range(int(n_data_sets))
            )
            for name, rates in zip(statistics, 100 * np.mean(runs, axis=0).T):
                rows.append([f"{label}: `{name}`", *(f"{rate:.1f}" for rate in rates)])
            print(*rows[-len(statistics) :], file=sys.stderr)
    for label, rejects in SINGLE_TESTS.items():
        if only in label:
            seeds = range(SINGLE_TEST_FACTOR * int(n_data_sets))
            runs = Parallel(-1)(delayed(one_single_test)(rejects, seed) for seed in seeds)
            rows.append([label, *(f"{rate:.1f}" for rate in 100 * np.mean(runs, axis=0))])
            print(rows[-1], file=sys.stderr)
    show("False positives, in percent", ["Statistic", "Jackknife", "Bootstrap"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
