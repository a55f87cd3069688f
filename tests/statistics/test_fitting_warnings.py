"""A warning is given only of what the user asked about, and names the remedy that fits."""

import numpy as np
import pandas as pd
import pytest
from helpers import close, expects
from sklearn.cross_decomposition import PLSRegression
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression

from sklearn_resample import OVERALS, BootstrapEstimator, JackknifeEstimator, ResampleWarning


def test_fixed_effects_draw_a_warning_only_if_nothing_else_is_left(rng):
    firm, y = np.arange(60) % 12, rng.normal(size=60)
    dummies = np.eye(12)[firm, 1:]
    model = JackknifeEstimator(LinearRegression())
    table = model.fit(np.c_[rng.normal(size=60), dummies], y, groups=firm).summary()
    assert table["note"].tolist() == [""] + ["fixed effect of a resampled group"] * 11
    with pytest.warns(ResampleWarning, match="fixed effects"):
        model.fit(dummies, y, groups=firm)


@pytest.fixture
def pulses(rng):
    pulse = rng.normal(74, 8, 80).round()
    X = pd.DataFrame({"pulse": pulse, "sex": np.where(pulse > rng.normal(74, 8, 80), "f", "m")})
    return OVERALS(1, levels={"pulse": "numerical", "sex": "nominal"}), X


@pytest.mark.parametrize("engine", ["auto", "refit"])
def test_numerical_variable_is_quantified_where_a_resample_lacks_the_value(pulses, engine):
    overals, X = pulses
    model = JackknifeEstimator(overals, statistics="quantifications_", engine=engine).fit(X)
    values, rests = np.unique(X["pulse"]), (X["pulse"].drop(row) for row in range(80))
    wanted = [(values - rest.mean()) / rest.std(ddof=0) for rest in rests]
    close(model.replicates_[:, :-2], np.array(wanted))
    assert np.isfinite(model.interval_).all()


@expects("no_interval")
def test_centroid_of_a_rare_numerical_value_is_still_withheld(pulses):
    overals, X = pulses
    limits = JackknifeEstimator(overals, statistics="centroids_").fit(X).interval_
    counts = np.unique(X["pulse"], return_counts=True)[1]
    assert (np.isnan(limits[:-2, 0, 0]) == (counts <= 2)).all()


def test_importances_have_a_note(linear):
    model = BootstrapEstimator(RandomForestRegressor(2), n_resamples=60, random_state=0)
    assert (model.fit(*linear).summary()["note"] == "noise gets a share too").all()


@pytest.mark.parametrize("width", [20, 32])
def test_few_rows_beside_the_columns(rng, width):
    X, y = rng.normal(size=(50, width)), rng.normal(size=50)
    with pytest.warns(ResampleWarning) as said:
        BootstrapEstimator(LinearRegression(), n_resamples=200, random_state=0).fit(X, y)
    assert len(said) == 1 and "scheme='wild'" in str(said[0].message)
    BootstrapEstimator(LinearRegression(), scheme="wild", random_state=0).fit(X, y)
    BootstrapEstimator(LinearRegression(), random_state=0).fit(X[:, :8], y)


@pytest.mark.parametrize("wrapper", [JackknifeEstimator, BootstrapEstimator])
@pytest.mark.parametrize("level", [0.3, 0.8, 0.95])
def test_interval_of_an_observation_contains_that_of_its_mean(rng, wrapper, level):
    scores, loadings = rng.normal(size=(50, 3)), rng.normal(size=(3, 20))
    X = scores @ loadings + 0.1 * rng.normal(size=(50, 20))
    model = wrapper(PLSRegression(3), random_state=0).fit(X, scores[:, 0] + rng.normal(size=50))
    new = np.geomspace(0.1, 50, 30)[:, None] * rng.normal(size=(30, 3)) @ loadings
    mean, observation = (
        model.predict_interval(new, kind, confidence_level=level)
        for kind in ("mean", "observation")
    )
    assert ((observation - mean) * [-1, 1] >= 0).all()
    assert np.ptp(observation[0]) > 3 * np.ptp(mean[0])
