import numpy as np
import pandas as pd
import pytest
import sklearn
from helpers import close, expects

from sklearn_resample import bootstrap, jackknife

GROUPS = np.arange(30) ** 2 // 60
DESIGNS = [
    (jackknife, {}),
    (jackknife, {"groups": GROUPS}),
    (jackknife, {"n_resamples": 9}),
    *(
        (bootstrap, {"n_resamples": 40, **design})
        for design in (
            {},
            {"groups": GROUPS},
            {"strata": np.arange(30) % 2},
            {"counts": np.arange(30) % 3},
            {"scheme": "half"},
            {"scheme": "stationary"},
        )
    ),
]


@expects("in_steps")
@expects("few_resamples", "not_smooth")
@pytest.mark.parametrize(("resample", "design"), DESIGNS)
def test_batches_give_what_single_calls_give(rng, resample, design):
    x, shapes = rng.normal(size=30), []

    def lag(x, axis):
        shapes.append(x.ndim)
        return np.array([(x[..., 1:] * x[..., :-1]).mean(axis), x.mean(axis)])

    for batched, single in ((lag, lambda x: lag(x, -1)), (np.median, lambda x: np.median(x))):
        found = resample(batched, x, random_state=0, **design)
        close(found.replicates, resample(single, x, random_state=0, **design).replicates)
    assert 2 in shapes


@expects("few_resamples")
@pytest.mark.parametrize("scheme", ["multinomial", "bayesian", "rescaled"])
def test_weights_and_tables_have_their_rows_last(rng, scheme):
    X = rng.normal(size=(30, 3))
    options = {
        "sample_weight": rng.random(30),
        "scheme": scheme,
        "n_resamples": 20,
        "random_state": 0,
    }
    found = bootstrap(
        lambda X, sample_weight, axis: (X * sample_weight).sum(axis), X, vectorized=True, **options
    )
    close(
        found.replicates,
        bootstrap(lambda X, sample_weight: sample_weight @ X, X, **options).replicates,
    )


def test_batches_stay_within_working_memory(rng):
    sizes = []
    with sklearn.config_context(working_memory=0.25):
        bootstrap(lambda x, axis: sizes.append(x.nbytes) or x.mean(axis), rng.normal(size=1000))
    assert 8000 < max(sizes) <= 2**18


@expects("few_resamples")
@pytest.mark.parametrize("data", [pd.Series([1, np.nan, 2, 5] * 5), np.arange(40.0).reshape(20, 2)])
def test_numpy_reduction_keeps_its_meaning_on_any_data(data):
    options = {"n_resamples": 20, "random_state": 0}
    close(
        bootstrap(np.mean, data, **options).replicates,
        bootstrap(lambda x: np.mean(x), data, **options).replicates,
    )


@expects("no_interval")
@expects("failures", "few_resamples")
def test_failures_in_a_batch_are_traced_to_their_resamples():
    x, options = np.arange(12.0), {"n_resamples": 50, "random_state": 0}
    found = bootstrap(lambda x, axis: np.where(x.min(axis) < 1, 0, np.nan), x, **options)
    lacking = bootstrap(np.min, x, **options).replicates > 0
    assert list(found.failures["resample"]) == list(np.flatnonzero(lacking))


def test_function_that_ignores_axis_is_refused_or_called_singly(rng):
    x = rng.normal(size=20)
    with pytest.raises(ValueError, match="must reduce the last axis"):
        bootstrap(lambda x, axis: x.mean(), x, vectorized=True)
    with pytest.raises(TypeError, match="keyword axis"):
        bootstrap(lambda x: x.mean(), x, vectorized=True)
    close(jackknife(lambda x, axis=0: x.mean(), x).replicates, jackknife(np.mean, x).replicates)


def test_function_that_mixes_the_resamples_of_a_batch_is_called_singly(rng):
    x, options = rng.lognormal(size=50), {"n_resamples": 40, "random_state": 0}
    found = bootstrap(lambda a, axis: a.std(axis) / a.mean(), x, vectorized=True, **options)
    close(found.replicates, bootstrap(lambda a: a.std() / a.mean(), x, **options).replicates)
