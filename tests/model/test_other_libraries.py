"""Small stand-ins for the ways in which other libraries' models depart from scikit-learn's."""

import numpy as np
import pandas as pd
import pytest
from helpers import close, drawn_rows, expects, leave_out
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.linear_model import LassoCV, LinearRegression, Ridge
from sklearn.model_selection import cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_resample import BootstrapEstimator, JackknifeEstimator, bootstrap


class Terms:
    """Like pyGAM's, its ``get_params`` leaves out what matters."""

    def __init__(self, *columns):
        self._columns = list(columns)

    def get_params(self, deep=False):
        return {}


class Additive(RegressorMixin, BaseEstimator):
    def __init__(self, terms=None):
        self.terms = terms

    def fit(self, X, y):
        self.slopes_ = LinearRegression().fit(X[:, self.terms._columns or slice(None)], y).coef_
        self.terms._columns.reverse()  # a fit may change its terms
        return self


@pytest.mark.parametrize("in_pipeline", [False, True])
def test_parameters_that_clone_would_empty_stay_whole(linear, in_pipeline):
    model = Additive(Terms(2, 0))
    assert clone(model).terms._columns == []
    wrapped = make_pipeline("passthrough", model) if in_pipeline else model
    fit = JackknifeEstimator(wrapped, statistics="slopes_").fit(*linear)
    close(fit.replicates_, leave_out(lambda X, y: Additive(Terms(2, 0)).fit(X, y).slopes_, *linear))
    assert model.terms._columns == [2, 0]


class Views(BaseEstimator):
    def fit(self, X, y=None):
        self.correlation_ = np.corrcoef(X[0][:, 0], X[1][:, 0])[0, 1]
        return self


@pytest.mark.parametrize("widths", [(3, 3), (3, 2), (2, 2, 2)])
@pytest.mark.parametrize("container", [np.asarray, pd.DataFrame])
@pytest.mark.parametrize("y", [None, np.arange(30)])
def test_list_of_views_is_refused(rng, widths, container, y):
    views = [container(rng.normal(size=(30, width))) for width in widths]
    with pytest.raises(ValueError, match="views of the same 30 rows"):
        BootstrapEstimator(Views(), statistics="correlation_").fit(views, y)


@expects("few_resamples")
def test_the_remedy_for_views_works(rng):
    a, b = rng.normal(size=(2, 30, 3))
    options = {"n_resamples": 20, "random_state": 0}
    found = bootstrap(lambda *views: Views().fit(list(views)).correlation_, a, b, **options)
    expected = [np.corrcoef(a[r, 0], b[r, 0])[0, 1] for r in drawn_rows(30, **options)]
    close(found.replicates, expected)


class Images(BaseEstimator):
    def fit(self, X, y=None):
        self.mean_ = np.mean(X)
        return self


@pytest.mark.parametrize(("n", "y"), [(20, None), (4, np.arange(4))])
def test_list_of_one_table_an_observation_is_resampled(rng, n, y):
    images = rng.normal(size=(n, 30, 3))
    fit = JackknifeEstimator(Images(), statistics="mean_").fit(list(images), y)
    close(fit.replicates_, leave_out(np.mean, images))


class Tuned(BaseEstimator):
    """``cv=None`` means five folds, as it does in scikit-learn."""

    def __init__(self, cv=None):
        self.cv = cv

    def fit(self, X, y):
        self.path_ = LassoCV(alphas=[0.1, 1], cv=self.cv).fit(X, y).mse_path_
        return self


class Untuned(Tuned):
    """``cv=None`` means no cross-validation."""

    def fit(self, X, y):
        ridge = Ridge().fit(X, y)
        fitted = ridge.predict(X) if self.cv is None else cross_val_predict(ridge, X, y, cv=self.cv)
        self.error_ = np.mean((y - fitted) ** 2)
        return self


@expects("few_resamples")
def test_cv_of_none_keeps_the_meaning_that_the_model_gives_it(linear):
    (X, y), options = linear, {"n_resamples": 3, "random_state": 0}

    def replicates(model, name):
        return BootstrapEstimator(model, statistics=name, **options).fit(X, y).replicates_

    close(replicates(Tuned(), "path_"), replicates(LassoCV(alphas=[0.1, 1]), "mse_path_"))
    expected = [Untuned().fit(X[rows], y[rows]).error_ for rows in drawn_rows(40, **options)]
    close(replicates(Untuned(), "error_"), expected)


class Formula(BaseEstimator):
    """Like glum, it builds and names its own columns. The first level is the reference."""

    def fit(self, X, y):
        design = pd.get_dummies(X.iloc[:, ::-1], drop_first=True, prefix_sep="[", dtype=float)
        self.feature_names_ = [name + "]" * ("[" in name) for name in design]
        self.coef_ = LinearRegression().fit(design, y).coef_
        return self


@pytest.mark.parametrize("in_pipeline", [False, True])
def test_model_that_names_its_own_columns_labels_its_coefficients(linear, in_pipeline):
    X, y = pd.DataFrame(linear[0], columns=list("abcd")), linear[1]
    scaler = StandardScaler().set_output(transform="pandas")
    model = make_pipeline(scaler, Formula()) if in_pipeline else Formula()
    table = JackknifeEstimator(model).fit(X, y).summary()
    assert list(table.index.get_level_values(-1)) == list("dcba")
    with pytest.raises(ValueError, match="own columns"):
        JackknifeEstimator(model, statistics="standardized_coef").fit(X, y)


@expects("no_interval")
def test_own_columns_are_not_mixed_across_reference_levels(linear):
    X = pd.DataFrame({"x": linear[0][:, 0], "g": ["a"] + ["b", "c", "d"] * 13})
    fit = JackknifeEstimator(Formula()).fit(X, linear[1])
    assert list(fit.summary().index.get_level_values(-1)) == ["x", "g[b]", "g[c]", "g[d]"]
    without_a = Formula().fit(X[1:], linear[1][1:]).coef_
    close(fit.replicates_[0], [without_a[0], np.nan, np.nan, np.nan])
