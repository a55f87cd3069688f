"""Populations whose true values are known, for the coverage study."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from sklearn.base import clone
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LinearRegression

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


def clustered_errors():
    coef, groups = np.array([1.0, -0.5, 0.0]), np.repeat(np.arange(20), np.arange(20) % 5 * 2 + 4)

    def draw(rng):
        X = rng.normal(size=(20, 3))[groups] * [1, 1, 0] + rng.normal(size=(160, 3)) * [0, 1, 1]
        errors = rng.normal(size=20)[groups] + rng.normal(size=160)
        return {"X": X, "y": X @ coef + errors, "groups": groups}

    return Population(LinearRegression(), draw, {"coef_": coef})


def two_classes():
    """Near Daniel's teachers."""
    within, gap = 0.6 * np.eye(3) + 0.4, np.array([0.85, 0.9, 0.5])
    function = np.linalg.solve(within, gap)

    def draw(rng):
        y = rng.integers(0, 2, 69)
        return {"X": rng.multivariate_normal(np.zeros(3), within, 69) + y[:, None] * gap, "y": y}

    truth = {"standardized_coef": function[None] / np.sqrt(function @ gap)}
    return Population(LinearDiscriminantAnalysis(), draw, truth, by_row)


def principal_axes():
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]
    variances = np.array([8, 3, 1, 0.7, 0.5, 0.3])

    def draw(rng):
        return {"X": rng.normal(size=(100, 6)) * np.sqrt(variances) @ axes}

    return Population(PCA(2), draw, {"components_": axes[:2]}, by_row)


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


POPULATIONS = {
    "PLS, 23 x 5": collinear_pls,
    "PLS, 60 x 100": wide_pls,
    "Least squares, uneven errors": uneven_errors,
    "Least squares, 20 clusters": clustered_errors,
    "LDA, n = 69": two_classes,
    "PCA, n = 100": principal_axes,
    "OVERALS, multiple, n = 100": lambda: categorical(100, "multiple_nominal"),
    "OVERALS, multiple, n = 500": lambda: categorical(500, "multiple_nominal"),
    "OVERALS, ordinal, n = 500": lambda: categorical(500, "ordinal"),
}
