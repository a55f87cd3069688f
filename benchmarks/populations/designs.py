"""Rows that are not independent draws: clusters, strata, surveys, series and experiments."""

from itertools import product

import numpy as np
from scipy import signal
from sklearn.linear_model import LinearRegression

from .population import BOTH, EVERY_KIND, OfFunction, OfModel, varied


def clustered_errors(k):
    """Of three columns, one varies between clusters, one within them, and one in both ways."""
    coef, groups = np.array([1.0, -0.5, 0.0]), np.repeat(np.arange(k), np.arange(k) % 5 * 2 + 4)

    def draw(rng):
        between, within = rng.normal(size=(k, 3))[groups], rng.normal(size=(len(groups), 3))
        X = between * [1, 1, 0] + within * [0, 1, 1]
        errors = rng.normal(size=k)[groups] + rng.normal(size=len(groups))
        return {"X": X, "y": X @ coef + errors, "groups": groups}

    return OfModel(LinearRegression(), draw, {"coef_": coef})


def three_treated_clusters():
    groups = np.repeat(np.arange(30), 8)

    def draw(rng):
        X = np.column_stack([groups < 3, rng.normal(size=240)])
        return {
            "X": X,
            "y": 0.5 * rng.normal(size=30)[groups] + rng.normal(size=240),
            "groups": groups,
        }

    return OfModel(LinearRegression(), draw, {"coef_": np.zeros(2)}, elements=[0], doubtful=BOTH)


def three_treated_clusters_by_function():
    model = three_treated_clusters()

    def gap(treated, y):
        return y[treated].mean() - y[~treated].mean()

    def draw(rng):
        data = model.draw(rng)
        return {"arrays": (data["X"][:, 0] == 1, data["y"]), "groups": data["groups"]}

    return OfFunction(gap, draw, {"gap": 0.0}, n_resamples=399, doubtful=BOTH)


def survey_mean(n_inside):
    """The weighted mean in the first ``n_inside`` of 30 sampling units, two to a stratum."""
    units = np.repeat(np.arange(30), 20)

    def mean(x, inside, sample_weight):
        weights = sample_weight * inside
        return x @ weights / weights.sum()

    def draw(rng):
        x = 0.4 * rng.normal(size=30)[units] + rng.normal(size=600)
        design = {"groups": units, "strata": units // 2, "sample_weight": rng.uniform(1, 4, 600)}
        return {"arrays": (x, units < n_inside), **design}

    return OfFunction(mean, draw, {"mean": 0.0}, n_resamples=399)


def paired_strata():
    strata = np.arange(30) // 2

    def draw(rng):
        return {"X": np.ones((30, 1)), "y": strata + rng.normal(size=30), "strata": strata}

    return OfModel(LinearRegression(fit_intercept=False), draw, {"coef_": np.array([7.0])})


def unequal_strata():
    small = np.arange(105) < 5

    def draw(rng):
        return {
            "X": small[:, None] * 1.0,
            "y": rng.normal(size=105) * (1 + 2 * small),
            "strata": small,
        }

    return OfModel(LinearRegression(), draw, {"coef_": np.zeros(1)})


def finite_population():
    values, strata = np.random.default_rng(0).normal(size=(5, 16)), np.arange(40) // 8

    def draw(rng):
        y = rng.permuted(values, axis=1)[:, :8].ravel()
        return {"X": np.ones((40, 1)), "y": y, "strata": strata, "population_size": np.full(40, 16)}

    return OfModel(LinearRegression(fit_intercept=False), draw, {"coef_": values.mean()[None]})


def time_series(scheme):
    def draw(rng):
        x, errors = signal.lfilter([1], [1, -0.7], rng.normal(size=(2, 300)))[:, 100:]
        return {"X": x[:, None], "y": x + errors}

    return OfModel(LinearRegression(), draw, {"coef_": np.ones(1)}, scheme=scheme)


def factorial(scheme):
    X, coef = np.array(list(product([-1.0, 1.0], repeat=4))), np.array([2.0, 1.0, 0.0, 0.0])

    def draw(rng):
        return {"X": X, "y": X @ coef + rng.normal(size=16)}

    return OfModel(LinearRegression(), draw, {"coef_": coef}, scheme=scheme)


POPULATIONS = {
    "Least squares, 20 clusters": varied(clustered_errors, 20, compared=EVERY_KIND),
    "Least squares, 10 clusters": varied(clustered_errors, 10, compared=EVERY_KIND),
    "Least squares, 6 clusters": varied(clustered_errors, 6, doubtful=BOTH),
    "10 clusters, `wild`": varied(clustered_errors, 10, scheme="wild"),
    "3 of 30 clusters treated": three_treated_clusters,
    "3 of 30 clusters treated, by a function": three_treated_clusters_by_function,
    "A survey mean, 15 strata of 2 clusters": varied(survey_mean, 30),
    "A survey subgroup in 3 of 15 strata": varied(survey_mean, 6, doubtful=BOTH),
    "A mean, 15 strata of 2": paired_strata,
    "A difference, strata of 5 and 100": unequal_strata,
    "A mean, half of a finite population": finite_population,
    "AR(0.7), n = 200, rows as independent": varied(time_series, "multinomial", doubtful=BOTH),
    "AR(0.7), n = 200, `circular`": varied(time_series, "circular"),
    "AR(0.7), n = 200, `stationary`": varied(time_series, "stationary"),
    "Factorial of 16 runs, `residual`": varied(factorial, "residual"),
    "Factorial of 16 runs, `wild`": varied(factorial, "wild"),
}
