"""What the data cannot determine is withheld, and all else keeps its numbers."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import close, expects, leave_out
from sklearn.compose import TransformedTargetRegressor
from sklearn.cross_decomposition import CCA, PLSSVD, PLSRegression
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, PolynomialFeatures, StandardScaler

from sklearn_resample import BootstrapEstimator, JackknifeEstimator, ResampleWarning
from sklearn_resample.model_selection import pls_press

CELLS = pd.DataFrame([(a, d) for a in "abc" for d in ("lo", "hi")], columns=["arm", "dose"])
ORDERS = [["a", "b", "c"], ["lo", "hi"]], [["c", "b", "a"], ["hi", "lo"]]


def crossed(last, levels="auto", drop="first"):
    encoder = OneHotEncoder(categories=levels, drop=drop, sparse_output=False)
    products = PolynomialFeatures(interaction_only=True, include_bias=False)
    return make_pipeline(encoder, products, last)


def blocks(model, statistics=None, **options):
    return JackknifeEstimator(model, statistics=statistics, n_blocks=8, random_state=0, **options)


@pytest.fixture
def empty_cell(rng):
    X = CELLS.iloc[np.arange(150) % 5]
    return X, np.array([0, 1, 0.5, 0, 1])[X.index] + rng.normal(size=150)


@pytest.mark.parametrize(("levels", "drop"), [*((o, "first") for o in ORDERS), ("auto", None)])
def test_effects_and_predictions_across_an_empty_cell(empty_cell, levels, drop):
    X, y = empty_cell
    model = blocks(
        crossed(LinearRegression(), levels, drop), "marginal_effect", keep_estimators=True
    )
    with pytest.warns(ResampleWarning, match="cannot determine") as said:
        table = model.fit(X, y).summary()
    assert len(said) == 1 and table["p_value"].isna().tolist() == [False, True, True]
    means = pd.Series(y).groupby(X.index).mean().to_numpy()
    close(table["estimate"].iloc[0], (means[2:4] - means[:2]) @ [0.6, 0.4])
    with pytest.warns(ResampleWarning, match="1 of the 6 rows.*penalty") as said:
        limits = pickle.loads(pickle.dumps(model)).predict_interval(CELLS)
    assert len(said) == 1 and np.isnan(limits[5]).all()
    close(limits[:5].mean(axis=1), means)


@pytest.mark.parametrize(("levels", "withheld"), zip(ORDERS, ([3, 5], [0, 1, 2, 3, 4, 5])))
@expects("no_interval")
def test_coefficients_of_an_empty_interaction(empty_cell, levels, withheld):
    table = blocks(crossed(LinearRegression(), levels)).fit(*empty_cell).summary()
    assert np.flatnonzero(table["lower"].isna()).tolist() == withheld


def test_squared_dummies_share_their_effect(rng):
    X, y = CELLS.iloc[np.arange(60) % 6], rng.normal(size=60)
    model = make_pipeline(OneHotEncoder(drop="first", sparse_output=False), PolynomialFeatures())
    model.steps.append(("last", LinearRegression()))
    table = blocks(model).fit(X, y).summary()
    # Only the column of ones and the product of the two arms are constant.
    assert np.flatnonzero(table["lower"].isna()).tolist() == [0, 5]
    assert np.isfinite(blocks(model, "marginal_effect").fit(X, y).interval_).all()


@expects("no_interval")
def test_other_ways_to_an_unpenalised_model(empty_cell):
    X, y = empty_cell
    logit = blocks(crossed(LogisticRegression(C=np.inf)), "marginal_effect", keep_estimators=True)
    with pytest.warns(ResampleWarning, match="cannot determine"):
        limits = logit.fit(X, y > 0.5).predict_proba_interval(CELLS)
    assert np.isnan(limits).all(axis=(1, 2)).tolist() == [False] * 5 + [True]
    scaled = TransformedTargetRegressor(crossed(LinearRegression()), transformer=StandardScaler())
    pooled = BootstrapEstimator(
        crossed(LinearRegression()), statistics="marginal_effect", scheme="residual", n_resamples=40
    )
    for model in (logit, blocks(scaled, "marginal_effect").fit(X, y), pooled.fit(X, y)):
        assert model.summary()["lower"].isna().tolist() == [False, True, True]


def test_a_penalty_determines_everything(empty_cell):
    model = blocks(crossed(Ridge()), "marginal_effect", keep_estimators=True).fit(*empty_cell)
    assert np.isfinite(model.interval_).all() and np.isfinite(model.predict_interval(CELLS)).all()


@expects("no_interval")
def test_a_resample_that_empties_a_cell_has_no_effect_across_it(rng):
    X = CELLS.iloc[np.append(np.arange(30) % 5, 5)]
    model = JackknifeEstimator(crossed(LinearRegression()), statistics="marginal_effect")
    missing = np.isnan(model.fit(X, rng.normal(size=31)).replicates_)
    assert missing[-1].tolist() == [False, True, True] and not missing[:-1].any()


@pytest.mark.parametrize("name", ["input_coef", "marginal_effect"])
@pytest.mark.parametrize("intercept", [True, False])
def test_collinear_numbers(linear, name, intercept):
    X, y = linear
    more = np.column_stack([X, 1e3 * (X[:, 0] - X[:, 1])])
    last = LinearRegression(fit_intercept=intercept)
    with pytest.warns(ResampleWarning, match="cannot determine"):
        model = blocks(last, name).fit(more, y)
    plain = blocks(last, name).fit(X, y)
    assert np.isnan(model.interval_[[0, 1, 4]]).all()
    close(model.interval_[2:4], plain.interval_[2:], 1e-6)
    for kind in ("mean", "observation"):
        close(model.predict_interval(more, kind), plain.predict_interval(X, kind), 1e-6)
        with pytest.warns(ResampleWarning, match="2 of the 2 rows"):
            assert np.isnan(model.predict_interval(more[:2] + np.eye(5)[0], kind)).all()


def test_wide_least_squares_keeps_its_intervals(rng):
    X, y = rng.normal(size=(16, 30)), rng.normal(size=16)
    model = blocks(LinearRegression(), "input_coef").fit(X, y)
    assert np.isfinite(model.interval_).all() and np.isfinite(model.predict_interval(X + 1)).all()


@pytest.fixture
def rank_three(rng):
    amounts = rng.normal(size=(30, 3))
    return amounts, amounts @ rng.normal(size=(3, 10)) + 50, amounts[:, 0] + rng.normal(size=30)


@pytest.mark.parametrize("dtype", [float, np.float32])
@pytest.mark.parametrize("steps", [(), (StandardScaler(),)])
def test_press_stops_at_the_rank(rank_three, steps, dtype):
    amounts, X, y = rank_three
    with pytest.warns(ResampleWarning, match="rank 3"):
        curve = pls_press(make_pipeline(*steps, PLSRegression(5)), X.astype(dtype), y)
    assert curve.table.iloc[4:].isna().all(axis=None) and len(curve.table) == 6
    design = np.c_[np.ones(30), amounts]
    hat = design @ np.linalg.pinv(design)
    close(curve.table["press"][3], np.sum(((y - hat @ y) / (1 - np.diag(hat))) ** 2), 1e-4)
    assert max(map(curve.best, ("minimum", "one_standard_error", "onesigma", "randomization"))) <= 3


def test_press_of_a_fold_that_loses_a_dimension(rank_three):
    _, X, y = rank_three
    X[0, 0] += 1

    def error(row):
        rest = np.arange(30) != row
        return PLSRegression(4 - (row == 0)).fit(X[rest], y[rest]).predict(X[[row]]) - y[row]

    wanted = np.sum(np.square([error(row) for row in range(30)]))
    close(pls_press(PLSRegression(4), X, y).table["press"][4], wanted, 1e-6)


@expects("close_components")
def test_pls_statistics_beyond_the_rank(rank_three):
    _, X, y = rank_three
    names = ["x_weights_", "coef_", "vip", "input_coef", "marginal_effect"]
    with pytest.warns(ResampleWarning, match="Lower n_components"):
        model = JackknifeEstimator(PLSRegression(5), statistics=names).fit(X, y)
    assert np.isnan(model.interval_[:, 3:]).all()
    assert all(np.isnan(model.results_[name].interval()).all() for name in names[1:])
    within = JackknifeEstimator(PLSRegression(3), statistics="x_weights_").fit(X, y)
    close(model.interval_[:, :3], within.interval_, 1e-6)
    with pytest.warns(ResampleWarning, match="Lower n_components"):
        assert np.isnan(model.predict_interval(X)).all()


@expects("no_interval", "close_components")
@pytest.mark.usefixtures("only_our_warnings")
@pytest.mark.parametrize("model", [PLSSVD(4), CCA(4)])
def test_other_members_of_the_family_beyond_the_rank(rng, rank_three, model):
    amounts, X, _ = rank_three
    Y = np.c_[amounts * [9, 3, 1], np.zeros(30)] + rng.normal(size=(30, 4))
    notes = blocks(model, "x_weights_").fit(X, Y).summary()["note"]
    assert (notes.to_numpy().reshape(10, 4)[:, 3] == "beyond the rank of X").all()


@expects("no_interval")
def test_pls_replicate_beyond_its_own_rank_is_missing(rank_three):
    _, X, y = rank_three
    X[0, 0] += 1
    found = JackknifeEstimator(PLSRegression(4)).fit(X, y).replicates_[:, 0]
    assert np.isnan(found[0]).all()
    wanted = leave_out(lambda X, y: PLSRegression(4).fit(X, y).coef_[0], X, y)
    close(found[1:], wanted[1:], 1e-6)
