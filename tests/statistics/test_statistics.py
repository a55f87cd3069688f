import numpy as np
import pandas as pd
import pytest
from helpers import close, expects, leave_out
from scipy import sparse, stats
from sklearn.cluster import DBSCAN, KMeans
from sklearn.compose import TransformedTargetRegressor
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor, Ridge
from sklearn.metrics import get_scorer
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsRegressor, NeighborhoodComponentsAnalysis
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from sklearn_resample import BootstrapEstimator, JackknifeEstimator, jackknife

engines = pytest.mark.parametrize("engine", ["refit", "kernel"])


@engines
@pytest.mark.parametrize("case", ["unscaled_leave_one_out", "unscaled_ten_consecutive_groups"])
def test_gasoline_agrees_with_r(shared, engine, case):
    data, wanted = shared("gasoline.csv"), shared("gasoline_pls.json")[case]
    model = JackknifeEstimator(PLSRegression(5, scale=False), method="t", engine=engine)
    model.fit(
        data.iloc[:, 1:], data["octane"], groups=np.arange(60) // 6 if "groups" in case else None
    )
    table = model.summary()
    assert model.n_refitted_ == 0 or engine == "refit"
    for column in ("estimate", "standard_error", "p_value"):
        close(table[column], wanted[column])
    assert (table["df"] == wanted["df"]).all()


@engines
def test_standardized_gasoline_agrees_with_r(shared, engine):
    data, wanted = shared("gasoline.csv"), shared("gasoline_pls.json")["standardized_leave_one_out"]
    model = JackknifeEstimator(PLSRegression(5), statistics="standardized_coef", engine=engine)
    table = model.fit(data.iloc[:, 1:], data["octane"]).summary()
    for column in ("estimate", "bias", "standard_error"):
        close(table[column], wanted[column])


@engines
def test_derived_statistics_of_pls(linear, engine):
    X, Y = linear[0], np.column_stack([linear[1], linear[0][:, 0] ** 2])

    def by_hand(X, Y):
        pls = PLSRegression(2).fit(X, Y)
        scaled = PLSRegression(2, scale=False).fit(stats.zscore(X), stats.zscore(Y))
        explained = [
            np.sum(np.outer(t, q) ** 2) for t, q in zip(pls.x_scores_.T, pls.y_loadings_.T)
        ]
        vip = np.sqrt(4 * pls.x_weights_**2 @ explained / sum(explained))
        return np.r_[scaled.coef_.ravel(), pls.predict(np.zeros((1, 4)))[0], vip]

    names = ["standardized_coef", "intercept", "vip"]
    model = JackknifeEstimator(PLSRegression(2), statistics=names, engine=engine).fit(X, Y)
    found = [model.results_[name].replicates.reshape(40, -1) for name in names]
    close(np.hstack(found), leave_out(by_hand, X, Y))


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_standardized_coef_of_other_linear_models(linear, container):
    X, y = linear
    model = JackknifeEstimator(LinearRegression(), statistics="standardized_coef")
    loop = leave_out(
        lambda X, y: np.linalg.lstsq(stats.zscore(X), stats.zscore(y), rcond=None)[0], X, y
    )
    close(model.fit(container(X), y).replicates_, loop, 1e-5)


def test_standardized_coef_of_a_classifier_scales_only_x(classes):
    model = JackknifeEstimator(LogisticRegression(), statistics="standardized_coef", n_blocks=5)
    result = model.fit(*classes).results_["standardized_coef"]
    close(result.estimate, model.coef_ * classes[0].std(axis=0, ddof=1))


@expects("no_interval")
def test_every_form_of_statistics(linear):
    X, y = linear
    pipeline = make_pipeline(StandardScaler(), Ridge())
    forms = {
        "slope": "coef_",
        "spread": "standardscaler__scale_",
        "r2": get_scorer("r2"),
        "n": lambda model, X, y: len(X),
    }
    results = JackknifeEstimator(pipeline, statistics=forms).fit(X, y).results_
    assert list(results) == list(forms)
    close(results["spread"].replicates, leave_out(lambda X: X.std(axis=0), X))
    close(results["r2"].replicates, leave_out(lambda X, y: pipeline.fit(X, y).score(X, y), X, y))
    assert (results["n"].replicates == 39).all()


def test_fitted_attributes(linear):
    X, y = linear
    model = JackknifeEstimator(Ridge()).fit(X, np.column_stack([y, -y]))
    assert model.coef_interval_.shape == model.interval_.shape == (2, 4, 2)
    assert model.replicates_.shape == model.pseudo_values_.shape == (40, 2, 4)
    assert model.bias_.shape == model.standard_error_.shape == (2, 4)
    assert model.results_["coef_"].covariance().shape == (8, 8)
    other = JackknifeEstimator(Ridge(), statistics="intercept_").fit(X, np.column_stack([y, -y]))
    assert list(other.results_) == ["intercept_"] and other.bias_.shape == (2,)
    close(other.coef_interval_, model.coef_interval_)
    assert not hasattr(JackknifeEstimator(PCA(1)).fit(X), "coef_interval_")


def test_results_cannot_be_changed_by_accident(linear):
    model = BootstrapEstimator(Ridge(), random_state=0).fit(*linear)
    before = model.summary()
    model.bias_[:] = model.standard_error_[:] = model.interval_[:] = 0
    with pytest.raises(ValueError, match="read-only"):
        model.replicates_[:] = 0
    pd.testing.assert_frame_equal(model.summary(), before)


def test_summary_is_labelled(linear):
    X = pd.DataFrame(linear[0], columns=list("abcd"))
    Y = pd.DataFrame({"u": linear[1], "v": X["a"] ** 2})
    model = JackknifeEstimator(PLSRegression(2), statistics=["coef_", "x_weights_", "intercept"])
    table = model.fit(X, Y).summary()
    assert table.index.names == ["statistic", "target", "component", "feature"]
    assert table.loc[("coef_", "v", "", "c"), "estimate"] == model.coef_[1, 2]
    assert table.loc[("x_weights_", "", 2, "a"), "estimate"] == model.x_weights_[0, 1]
    assert table.loc[("coef_", "u", "", "b"), "upper"] == model.coef_interval_[0, 1, 1]


@expects("one_replicate")
def test_rows_of_a_support_vector_classifier_are_pairs(classes):
    table = JackknifeEstimator(SVC(kernel="linear"), n_blocks=5).fit(*classes).summary()
    assert list(table.index.unique("target")) == ["0 vs 1", "0 vs 2", "1 vs 2"]


def test_pandas_statistics_are_matched_by_label():
    frame = pd.DataFrame({"kind": list("babababaaa"), "x": np.arange(10.0) ** 2})
    result = jackknife(lambda f: f.groupby("kind", sort=False)["x"].mean(), frame)
    loop = [frame.drop(i).groupby("kind")["x"].mean()[["b", "a"]] for i in range(10)]
    close(result.replicates, loop)
    assert list(result.summary().index.get_level_values("kind")) == ["b", "a"]


@pytest.mark.parametrize(
    ("model", "statistics", "message"),
    [
        (Ridge(), "coefs", "Did you mean 'coef_'.*standardized_coef"),
        (Ridge(), "vip", "no statistic 'vip'"),
        (make_pipeline(PCA(2), Ridge()), "components_", "Did you mean 'pca__components_'"),
        (KNeighborsRegressor(), None, "no default statistic"),
        (PLSRegression(), "x_scores_", "one entry for each training row"),
        (KMeans(2), "labels_", "one entry for each training row"),
        (Ridge(), [], "statistics must be"),
        (Ridge(), 3, "statistics must be"),
        (Ridge(), [lambda *a: 1, lambda *a: 2], "same name"),
        (Ridge(), lambda *a: np.nan, "NaN, infinite or empty on the full sample"),
        (Ridge(), lambda model, X, y: model.predict(X), "shape"),
    ],
)
def test_bad_statistics(linear, model, statistics, message):
    with pytest.raises(ValueError, match=message):
        JackknifeEstimator(model, statistics=statistics).fit(*linear)


@pytest.mark.parametrize("value", ["text", None, 1j, [[1], [1, 2]]])
def test_statistic_must_be_real_numbers(value):
    with pytest.raises(TypeError, match="real number"):
        jackknife(lambda x: value, np.arange(5))


@expects("one_replicate")
def test_standardized_coef_when_the_output_is_not_y(linear):
    X, y = linear[0], np.exp(linear[1] / 10)
    logged = TransformedTargetRegressor(LinearRegression(), func=np.log, inverse_func=np.exp)
    found = JackknifeEstimator(logged, statistics="regressor__standardized_coef").fit(X, y)
    plain = JackknifeEstimator(LinearRegression(), statistics="standardized_coef").fit(*linear)
    close(found.replicates_, plain.replicates_)
    counts = JackknifeEstimator(PoissonRegressor(), statistics="standardized_coef", n_blocks=5).fit(
        X, y
    )
    close(counts.results_["standardized_coef"].estimate, counts.coef_ * X.std(axis=0, ddof=1))


@expects("reflected")
def test_axis_that_is_merely_as_long_as_the_features_is_not_named_for_them(linear):
    X, y = linear[0], np.array(list("pqrs") * 10)
    priors = JackknifeEstimator(GaussianNB(), statistics="class_prior_").fit(X, y).summary()
    assert list(priors.index.get_level_values(1)) == list("pqrs")
    model = JackknifeEstimator(NeighborhoodComponentsAnalysis(max_iter=2), n_blocks=5)
    assert model.fit(X, y == "p").summary().index.names == ["statistic", "index", "feature"]


def test_training_rows_are_no_default_statistic(linear):
    with pytest.raises(ValueError, match="DBSCAN has no default statistic"):
        JackknifeEstimator(DBSCAN(3)).fit(linear[0])
