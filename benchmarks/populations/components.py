"""Models with components: PLS, discriminant analysis, PCA and OVERALS."""

from itertools import product

import numpy as np
from sklearn.base import clone
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from sklearn_resample import OVERALS

from .population import (
    BOTH,
    CORRELATION,
    EVERY_KIND,
    LOWER_TARGET,
    POSITIVE,
    SHARE,
    OfModel,
    varied,
)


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

    return OfModel(model, draw, {"coef_": clone(model).fit(exact[:, :-1], exact[:, -1]).coef_})


def collinear_pls():
    return pls(23, 5, 1, [[1.0, 1.0, 0.95, 0.85, 0.9]], [1.0], [0.2, 0.15, 0.3, 0.45, 0.45, 0.3])


def wide_pls():
    peaks = np.exp(-(((np.arange(100) - np.array([[25], [50], [70]])) / 12) ** 2))
    return pls(60, 100, 3, peaks * [[3], [2], [1.5]], [1.0, -0.7, 0.5], [0.3] * 100 + [0.5])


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
    bounds = {"canonical_correlations": SHARE}
    return OfModel(LinearDiscriminantAnalysis(), draw, truth, signs=by_row, bounds=bounds)


def principal_axes():
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]
    variances = np.array([8, 3, 1, 0.7, 0.5, 0.3])

    def draw(rng):
        return {"X": rng.normal(size=(100, 6)) * np.sqrt(variances) @ axes}

    truth = {"components_": axes[:2], "explained_variance_": variances[:2]}
    bounds = {"components_": CORRELATION, "explained_variance_": POSITIVE}
    return OfModel(PCA(2), draw, truth, signs=by_row, bounds=bounds)


def eigenvalue(variances, place):
    """One of the first three eigenvalues of 100 rows."""
    return OfModel(
        PCA(3),
        lambda rng: {"X": rng.normal(size=(100, len(variances))) * np.sqrt(variances)},
        {"explained_variance_": np.array(variances[:3], dtype=float)},
        bounds=POSITIVE,
        elements=[place],
        n_resamples=399,
        doubtful=BOTH,
    )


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

    return OfModel(
        model,
        lambda rng: {"X": cells, "counts": rng.multinomial(n, p)},
        {"eigenvalues_": fit.eigenvalues_, "quantifications_": quantifications},
        signs=signs,
        bounds={"eigenvalues_": SHARE},
        n_resamples=399,
    )


POPULATIONS = {
    "PLS, 23 x 5": varied(collinear_pls, compared=EVERY_KIND),
    "PLS, 60 x 100": varied(wide_pls, compared=EVERY_KIND, n_resamples=599),
    "LDA, n = 69": varied(two_classes, compared=EVERY_KIND),
    "PCA, n = 100": varied(principal_axes, compared=EVERY_KIND),
    "The first of two close eigenvalues": varied(eigenvalue, [2.1, 2, 1, 0.5, 0.5], 0),
    "The first of ten tied eigenvalues": varied(eigenvalue, [1] * 10, 0, target=LOWER_TARGET),
    "The third of ten tied eigenvalues": varied(eigenvalue, [1] * 10, 2, target=LOWER_TARGET),
    "OVERALS, multiple, n = 100": varied(categorical, 100, "multiple_nominal", compared=EVERY_KIND),
    "OVERALS, multiple, n = 500": varied(categorical, 500, "multiple_nominal", compared=EVERY_KIND),
    "OVERALS, ordinal, n = 500": varied(categorical, 500, "ordinal", compared=BOTH),
}
