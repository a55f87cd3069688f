"""Real models of other libraries beside a plain loop. Run by .ci/ecosystem, which installs them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import close, drawn_rows, leave_out, tolerant
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.utils import check_array

from sklearn_resample import BootstrapEstimator, Components, JackknifeEstimator, bootstrap

pytestmark = pytest.mark.usefixtures("only_our_warnings")

N = 120
_rng = np.random.default_rng(0)
X = _rng.normal(size=(N, 4)) * [3, 2, 1, 1]
y = np.sin(X[:, 0]) + X[:, 1] + _rng.normal(size=N)
LABELS = (y > np.quantile(y, 0.7)).astype(int)
FRAME = pd.DataFrame(X, columns=list("abcd")).assign(g=pd.Categorical(np.resize(list("uvw"), N)))
GROUPS = np.arange(N) // 12
DRAWS = {"n_resamples": 5, "scheme": "multinomial", "random_state": 0}


def compare(make, statistic, read, data=X, target=y, tolerance=1e-7, **options):
    """``make()`` gives a new model, and ``read(fit)`` its statistic by hand. Return a wrapper."""

    def by_hand(rows):
        given = data.iloc[rows] if hasattr(data, "iloc") else data[rows]
        return read(make().fit(given, target[rows]))

    statistic = statistic or (lambda fit, *_: read(fit))
    options = {"statistics": statistic, "on_error": "raise"} | options
    fit = BootstrapEstimator(make(), **DRAWS, **options).fit(data, target)
    close(fit.replicates_, [by_hand(rows) for rows in drawn_rows(N, **DRAWS)], tolerance)
    fit = JackknifeEstimator(make(), **options).fit(data, target, groups=GROUPS)
    close(fit.replicates_, leave_out(by_hand, np.arange(N), groups=GROUPS), tolerance)
    return fit


def labels(fit):
    return list(fit.summary().index.get_level_values("feature"))


@tolerant
@pytest.mark.parametrize("components", [False, True])
def test_imbalanced_learn_sampler(components):
    from imblearn.over_sampling import SMOTE
    from imblearn.pipeline import make_pipeline

    def make():
        last = LogisticRegression(solver="newton-cholesky", tol=1e-12)
        return make_pipeline(SMOTE(random_state=0), *[PCA(2)] * components, last)

    if components:
        compare(make, None, lambda fit: fit.predict_proba(X[:3]), target=LABELS)
    else:
        fit = compare(make, "coef_", lambda fit: fit[-1].coef_, FRAME.iloc[:, :4], LABELS)
        assert labels(fit) == list("abcd")


@tolerant
def test_imbalanced_learn_ensemble():
    from imblearn.ensemble import BalancedRandomForestClassifier

    def make():
        return BalancedRandomForestClassifier(3, random_state=0)

    compare(make, "feature_importances_", lambda fit: fit.feature_importances_, target=LABELS)


@tolerant
@pytest.mark.parametrize("library", ["xgboost", "lightgbm"])
def test_boosting(library):
    def make():
        options = {"n_estimators": 5, "n_jobs": 1, "random_state": 0}
        if library == "xgboost":
            from xgboost import XGBRegressor

            return XGBRegressor(enable_categorical=True, subsample=0.8, **options)
        from lightgbm import LGBMRegressor

        return LGBMRegressor(verbose=-1, min_child_samples=5, **options)

    fit = compare(make, "feature_importances_", lambda fit: fit.feature_importances_, FRAME)
    assert labels(fit) == list(FRAME)
    close(pickle.loads(pickle.dumps(fit)).predict(FRAME), make().fit(FRAME, y).predict(FRAME))
    compare(make, None, lambda fit: fit.predict(FRAME[:3]), FRAME)


@tolerant
@pytest.mark.parametrize(
    "options",
    [{"formula": "d + I(a**2) + c + g"}, {"formula": "b + a"}, {}],
    ids=["as_many_columns", "fewer_columns", "no_formula"],
)
def test_glum(options):
    from glum import GeneralizedLinearRegressor

    def make():
        return GeneralizedLinearRegressor(alpha=0, drop_first=True, **options)

    fit = compare(make, "coef_", lambda fit: fit.coef_, FRAME)
    assert labels(fit) == list(make().fit(FRAME, y).feature_names_)


@tolerant
def test_glum_with_its_own_cross_validation():
    from glum import GeneralizedLinearRegressorCV

    model = GeneralizedLinearRegressorCV(alphas=[1.0, 0.01], l1_ratio=1)
    fit = JackknifeEstimator(model, on_error="raise").fit(X, y, groups=GROUPS)
    assert labels(fit) == ["x0", "x1", "x2", "x3"]

    def by_hand(X, y, groups):
        held = [np.isin(groups, fold) for fold in np.array_split(np.unique(groups), 5)]
        cv = [(np.flatnonzero(~test), np.flatnonzero(test)) for test in held]
        return type(model)(alphas=[1.0, 0.01], l1_ratio=1, cv=cv).fit(X, y).coef_

    close(fit.replicates_, leave_out(by_hand, X, y, GROUPS, groups=GROUPS), 1e-6)


@tolerant
def test_pygam():
    from pygam import LinearGAM, l, s

    def make():
        return LinearGAM(s(0, n_splines=6, lam=3) + l(1))

    assert compare(make, "coef_", lambda fit: fit.coef_).coef_.shape == (8,)
    fit = compare(make, None, lambda fit: fit.predict(X[:3]))
    close(fit.partial_dependence(0), make().fit(X, y).partial_dependence(0))
    assert not hasattr(fit, "gridsearch")


@tolerant
def test_cca_zoo():
    from cca_zoo.linear import CCA

    views = [X[:, :2], X[:, 2:] + X[:, :2]]
    with pytest.raises(ValueError, match="views of the same 120 rows"):
        BootstrapEstimator(CCA(), statistics=lambda fit, X, y: fit.score(X)).fit(views)

    def correlation(*views):
        return CCA().fit(list(views)).score(list(views))

    expected = [correlation(*(view[rows] for view in views)) for rows in drawn_rows(N, **DRAWS)]
    close(bootstrap(correlation, *views, **DRAWS).replicates, expected)


@tolerant
@pytest.mark.parametrize("step", ["StandardNormalVariate", "MultiplicativeScatterCorrection"])
def test_chemotools(step):
    from chemotools import scatter
    from chemotools.derivative import SavitzkyGolay

    peaks = np.exp(-((np.linspace(0, 5, 30) - np.arange(1, 5)[:, None]) ** 2) * 4)
    spectra = (X + 12) @ peaks + np.random.default_rng(1).normal(size=(N, 30)) / 10

    def make():
        return make_pipeline(getattr(scatter, step)(), SavitzkyGolay(5, 2), PLSRegression(3))

    compare(make, "coef_", lambda fit: fit[-1].coef_, spectra)


@tolerant
def test_factor_analyzer(monkeypatch):
    from factor_analyzer import FactorAnalyzer

    # Release 0.5.1 passes an option that scikit-learn 1.8 has removed, with or without a wrapper.
    monkeypatch.setattr(
        "factor_analyzer.factor_analyzer.check_array", lambda X, **_: check_array(X, copy=True)
    )
    noise = np.random.default_rng(1).normal(size=(N, 6))
    items = np.repeat(X[:, 2:], 3, axis=1) + noise / 2

    def make():
        return FactorAnalyzer(2, rotation="varimax")

    full = make().fit(items).loadings_

    def matched(fit):
        similarity = fit.loadings_.T @ full
        order = np.abs(similarity).argmax(axis=0)
        return fit.loadings_[:, order] * np.sign(similarity[order, [0, 1]])

    align = Components({"loadings_": 1}, align="permutation")
    compare(make, "loadings_", matched, items, align=align)
