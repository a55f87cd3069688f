"""Shuffles that tie with the real data count against it, whatever noise hides the tie."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.linear_model import LinearRegression, LogisticRegression, SGDRegressor

from sklearn_resample import permutation_test

OPTIONS = {"n_resamples": 199, "alternative": "greater", "random_state": 0}


def test_ties_behind_a_stochastic_solver():
    x, y = np.repeat([[0.0], [1.0]], 10, axis=0), np.repeat([1, 0, 1, 0], [2, 8, 7, 3])
    noisy = permutation_test(LogisticRegression(solver="saga"), x, y, **OPTIONS)
    exact = permutation_test(LinearRegression(), x, y, **OPTIONS)
    assert noisy.p_value.item() == exact.p_value.item()


@pytest.mark.parametrize("engine", ["refit", "kernel"])
def test_ties_behind_single_precision(engine):
    rng = np.random.default_rng(1)
    X = np.array([[a, b] for a in range(4) for b in range(3)] * 2, dtype=float)
    y = rng.integers(0, 4, 24) + X[:, 0] // 3
    exact = permutation_test(LinearRegression(), X, y, **OPTIONS).summary()
    single = (np.float32(0.1 * values) for values in (X, y))
    found = permutation_test(LinearRegression(), *single, engine=engine, **OPTIONS).summary()
    columns = ["p_value", "adjusted_p_value"]
    assert_array_equal(found[columns].iloc[:2], exact[columns].iloc[:2])


@pytest.mark.parametrize("tol", [1e-2, 1e-4])
def test_noise_makes_no_ties_in_a_continuous_statistic(tol):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(40, 3)), rng.normal(size=40)
    result = permutation_test(SGDRegressor(tol=tol), X, y, statistics="coef_", **OPTIONS)
    counted = 1 + (result.replicates >= result.estimate).sum(axis=0)
    assert_array_equal(result.p_value, counted / 200)
