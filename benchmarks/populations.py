"""Populations whose true values are known, for the coverage study."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np
from scipy import signal, special
from sklearn.base import clone
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LinearRegression, LogisticRegression

from sklearn_resample import OVERALS


@dataclass
class Population:
    model: object
    draw: Callable
    """From a generator to the arguments of ``fit``."""
    truth: dict
    """By statistic."""
    signs: Callable = lambda name, estimate, truth: 1
    """What turns an estimate, whose signs are arbitrary, towards the truth."""
    studentize: bool = True
    bootstrap: dict = field(default_factory=dict)
    """The options of the bootstrap. Where it has a scheme of its own, the jackknife is left out."""
    function: Callable | None = None
    """What the results are mapped through."""
    clean: bool = True
    """Whether any warning would be a false alarm."""


def by_row(name, estimate, truth):
    return np.sign((estimate * truth).sum(axis=1, keepdims=True)) if truth.ndim == 2 else 1


def pls(n, p, n_components, loadings, effects, noise):
    """PLS depends on the covariance alone, so rows that have it exactly give the true value."""
    k = len(effects)
    mixing = np.zeros((k + p + 1, p + 1))
    mixing[:k] = np.column_stack([loadings, effects])
    mixing[k:] = np.diag(noise)
    exact, model = np.vstack([mixing, -mixing]), PLSRegression(n_components)

    def draw(rng):
        data = rng.normal(size=(n, len(mixing))) @ mixing
        return {"X": data[:, :-1], "y": data[:, -1]}

    return Population(model, draw, {"coef_": clone(model).fit(exact[:, :-1], exact[:, -1]).coef_})


def collinear_pls():
    return pls(23, 5, 1, [[1.0, 1.0, 0.95, 0.85, 0.9]], [1.0], [0.2, 0.15, 0.3, 0.45, 0.45, 0.3])


def wide_pls():
    peaks = np.exp(-(((np.arange(100) - np.array([[25], [50], [70]])) / 12) ** 2))
    return pls(60, 100, 3, peaks * [[3], [2], [1.5]], [1.0, -0.7, 0.5], [0.3] * 100 + [0.5])


def uneven_errors():
    coef = np.array([1.0, -0.5, 0.0])

    def draw(rng):
        X = rng.normal(size=(50, 3))
        return {"X": X, "y": X @ coef + rng.normal(size=50) * (0.3 + np.abs(X[:, 0]))}

    return Population(LinearRegression(), draw, {"coef_": coef})


def clustered_errors(k=20):
    coef, groups = np.array([1.0, -0.5, 0.0]), np.repeat(np.arange(k), np.arange(k) % 5 * 2 + 4)

    def draw(rng):
        X = rng.normal(size=(k, 3))[groups] * [1, 1, 0] + rng.normal(size=(8 * k, 3)) * [0, 1, 1]
        errors = rng.normal(size=k)[groups] + rng.normal(size=8 * k)
        return {"X": X, "y": X @ coef + errors, "groups": groups}

    return Population(LinearRegression(), draw, {"coef_": coef})


def two_classes():
    """Near Daniel's teachers."""
    within, gap = 0.6 * np.eye(3) + 0.4, np.array([0.85, 0.9, 0.5])
    function = np.linalg.solve(within, gap)

    def draw(rng):
        y = rng.integers(0, 2, 69)
        return {"X": rng.multivariate_normal(np.zeros(3), within, 69) + y[:, None] * gap, "y": y}

    truth = {
        "standardized_coef": function[None] / np.sqrt(function @ gap),
        "canonical_correlations": np.sqrt([function @ gap / (4 + function @ gap)]),
    }
    return Population(LinearDiscriminantAnalysis(), draw, truth, by_row)


def principal_axes():
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]
    variances = np.array([8, 3, 1, 0.7, 0.5, 0.3])

    def draw(rng):
        return {"X": rng.normal(size=(100, 6)) * np.sqrt(variances) @ axes}

    truth = {"components_": axes[:2], "explained_variance_": variances[:2]}
    return Population(PCA(2), draw, truth, by_row)


def categorical(n, level):
    """Four items of four categories in two sets, from a mixture of three latent classes."""
    chances = np.array(
        [[0.55, 0.25, 0.12, 0.08], [0.15, 0.35, 0.35, 0.15], [0.08, 0.12, 0.25, 0.55]]
    )
    cells = np.array(list(product(range(4), repeat=4)))
    p = np.array([0.3, 0.4, 0.3]) @ chances[:, cells].prod(axis=2)
    model = OVERALS(1, sets=[[0, 1], [2, 3]], levels=level, n_init=4)
    fit = clone(model).set_params(random_state=0).fit(cells, sample_weight=p)
    quantifications = np.concatenate([np.ravel(q) for q in fit.quantifications_.values()])

    def signs(name, estimate, truth):
        return np.sign(estimate @ truth) if name == "quantifications_" else 1

    return Population(
        model,
        lambda rng: {"X": cells, "counts": rng.multinomial(n, p)},
        {"eigenvalues_": fit.eigenvalues_, "quantifications_": quantifications},
        signs,
        studentize=level == "multiple_nominal",
    )


def logistic():
    coef = np.array([[1.0, -0.5, 0.0]])

    def draw(rng):
        X = np.column_stack([rng.normal(size=(200, 2)), rng.random(200) < 0.4])
        return {"X": X, "y": rng.random(200) < special.expit(X @ coef[0] - 0.5)}

    return Population(
        LogisticRegression(C=np.inf, tol=1e-8), draw, {"coef_": coef}, studentize=False
    )


def rare_category(k):
    def draw(rng):
        X = (np.arange(200)[:, None] < k).astype(float)
        return {"X": X, "y": X[:, 0] + rng.normal(size=200)}

    return Population(LinearRegression(), draw, {"coef_": np.ones(1)}, clean=False)


def paired_strata():
    strata = np.arange(30) // 2

    def draw(rng):
        return {"X": np.ones((30, 1)), "y": strata + rng.normal(size=30), "strata": strata}

    return Population(LinearRegression(fit_intercept=False), draw, {"coef_": np.array([7.0])})


def unequal_strata():
    small = np.arange(105) < 5

    def draw(rng):
        return {
            "X": small[:, None] * 1.0,
            "y": rng.normal(size=105) * (1 + 2 * small),
            "strata": small,
        }

    return Population(LinearRegression(), draw, {"coef_": np.zeros(1)})


def finite_population():
    values, strata = np.random.default_rng(0).normal(size=(5, 16)), np.arange(40) // 8

    def draw(rng):
        y = rng.permuted(values, axis=1)[:, :8].ravel()
        return {"X": np.ones((40, 1)), "y": y, "strata": strata, "population_size": np.full(40, 16)}

    return Population(LinearRegression(fit_intercept=False), draw, {"coef_": values.mean()[None]})


def time_series(scheme):
    def draw(rng):
        x, errors = signal.lfilter([1], [1, -0.7], rng.normal(size=(2, 300)))[:, 100:]
        return {"X": x[:, None], "y": x + errors}

    return Population(LinearRegression(), draw, {"coef_": np.ones(1)}, bootstrap={"scheme": scheme})


def factorial(scheme):
    X, coef = np.array(list(product([-1.0, 1.0], repeat=4))), np.array([2.0, 1.0, 0.0, 0.0])

    def draw(rng):
        return {"X": X, "y": X @ coef + rng.normal(size=16)}

    return Population(LinearRegression(), draw, {"coef_": coef}, bootstrap={"scheme": scheme})


def with_scheme(population, scheme):
    return replace(population, bootstrap={"scheme": scheme})


def mapped(population, function):
    return replace(population, function=function)


def ratio(coef):
    return np.asarray(coef)[1] / np.asarray(coef)[0]


EVERY_METHOD = {
    "PLS, 23 x 5": collinear_pls,
    "PLS, 60 x 100": wide_pls,
    "Least squares, uneven errors": uneven_errors,
    "Least squares, 20 clusters": clustered_errors,
    "Least squares, 10 clusters": lambda: clustered_errors(10),
    "Logistic regression, n = 200": logistic,
    "LDA, n = 69": two_classes,
    "PCA, n = 100": principal_axes,
    "OVERALS, multiple, n = 100": lambda: categorical(100, "multiple_nominal"),
    "OVERALS, multiple, n = 500": lambda: categorical(500, "multiple_nominal"),
    "OVERALS, ordinal, n = 500": lambda: categorical(500, "ordinal"),
}
DEFAULTS_ONLY = {
    "A category of 4 rows in 200": lambda: rare_category(4),
    "A category of 10 rows in 200": lambda: rare_category(10),
    "A mean, 15 strata of 2": paired_strata,
    "A difference, strata of 5 and 100": unequal_strata,
    "A mean, half of a finite population": finite_population,
    "Odds ratios, by `map`": lambda: mapped(logistic(), np.exp),
    "A ratio of coefficients, by `map`": lambda: mapped(uneven_errors(), ratio),
    "AR(0.7), n = 200, rows as independent": lambda: time_series("multinomial"),
    "AR(0.7), n = 200, `circular`": lambda: time_series("circular"),
    "AR(0.7), n = 200, `stationary`": lambda: time_series("stationary"),
    "Factorial of 16 runs, `residual`": lambda: factorial("residual"),
    "Factorial of 16 runs, `wild`": lambda: factorial("wild"),
    "Uneven errors, `wild`": lambda: with_scheme(uneven_errors(), "wild"),
    "10 clusters, `wild`": lambda: with_scheme(clustered_errors(10), "wild"),
    "Logistic regression, `bayesian`": lambda: with_scheme(logistic(), "bayesian"),
    "Logistic regression, `half`": lambda: with_scheme(logistic(), "half"),
}
