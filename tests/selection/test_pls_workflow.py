import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from helpers import close, jackknife_error, leave_out
from matplotlib import pyplot
from scipy import stats
from sklearn.compose import make_column_transformer
from sklearn.cross_decomposition import PLSRegression
from sklearn.datasets import load_diabetes
from sklearn.decomposition import PCA
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.metrics import r2_score
from sklearn.model_selection import GroupKFold, LeaveOneGroupOut, cross_val_predict, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_resample import BootstrapEstimator, JackknifeEstimator, ResampleWarning
from sklearn_resample.feature_selection import SelectSignificant
from sklearn_resample.model_selection import PressCurve, pls_press
from sklearn_resample.plot import PressDisplay


def spectra(seed, n=14):
    rng = np.random.default_rng(seed)
    latent = rng.normal(size=(n, 4)) * [8, 4, 2, 1]
    X = latent @ rng.normal(size=(4, 12)) + 0.3 * rng.normal(size=(n, 12))
    return X, latent.sum(axis=1) + rng.normal(size=n)


def held_out_errors(make, X, y, most, groups):
    means = leave_out(np.mean, y, groups=groups)[groups]
    cv = {"cv": LeaveOneGroupOut(), "groups": groups}
    fits = [cross_val_predict(make(size), X, y, **cv) for size in range(1, most + 1)]
    return np.column_stack([means, *fits]) - y[:, None]


@pytest.mark.parametrize("axis", [0, 1])
def test_scaling_by_row_is_done_once_but_scaling_by_column_in_each_fold(axis, monkeypatch):
    (X, y), calls = spectra(0, 30), []

    def centre(X):
        return X - X.mean(axis=axis, keepdims=True)

    def make(size):
        return make_pipeline(FunctionTransformer(centre), PLSRegression(size))

    fit = PLSRegression.fit
    monkeypatch.setattr(PLSRegression, "fit", lambda m, X, y: calls.append(len(X)) or fit(m, X, y))
    press = pls_press(make(2), X, y).table["press"]
    assert calls.count(29) == (4 if axis else 30)  # the audit, or every fold
    close(press, (held_out_errors(make, X, y, 2, np.arange(30)) ** 2).sum(axis=0))


def test_every_step_of_a_pipeline_is_fitted_in_each_fold():
    (X, y), groups = spectra(0, 24), np.arange(24) % 7
    X = pd.DataFrame(X).add_prefix("w")

    def make(size):
        first = make_column_transformer((StandardScaler(), ["w0", "w1"]), remainder="passthrough")
        return make_pipeline(
            first, make_pipeline(SelectKBest(f_regression, k=5), PLSRegression(size))
        )

    table, errors = (
        pls_press(make(3), X, y, groups=groups).table,
        held_out_errors(make, X, y, 3, groups),
    )
    close(table["press"], (errors**2).sum(axis=0))
    close(table["q2"], [r2_score(y, y + error) for error in errors.T])
    close(table["y_cumulative"][3], make(3).fit(X, y).score(X, y))
    with pytest.raises(TypeError, match="pipeline that ends in one"):
        pls_press(make_pipeline(PCA(), Ridge()), X, y)


@pytest.mark.parametrize(
    "options", [{}, {"n_blocks": 4}, {"n_blocks": 3, "groups": np.arange(22) % 8}]
)
def test_kernel_and_pipeline_agree_on_every_rule(options):
    X, y = (np.concatenate([part, part[:2]]) for part in spectra(1, 20))
    models = PLSRegression(5), make_pipeline(StandardScaler(), PLSRegression(5))
    bare, piped = (pls_press(model, X, y, random_state=0, **options) for model in models)
    close(bare.table, piped.table)
    for rule in ("onesigma", "randomization"):
        assert pickle.loads(pickle.dumps(bare)).best(rule) == piped.best(rule)


@pytest.mark.parametrize("size", [1, 2])
def test_rules_against_their_definitions(size):
    chosen, groups = set(), np.arange(12 * size) // size
    for seed in range(5):
        X, y = spectra(seed, 12 * size)
        curve = pls_press(PLSRegression(4), X, y, groups=groups if size > 1 else None)
        errors = held_out_errors(PLSRegression, X, y, 4, groups)
        rmse, squares = (
            np.sqrt(np.mean(errors**2, axis=0)),
            (errors**2).reshape(12, size, -1).sum(axis=1),
        )
        sigma = errors.std(axis=0) / np.sqrt(12 - 1)  # of the 12 groups, whatever their size
        assert curve.best("onesigma") == np.argmax(rmse - sigma < rmse.min())
        excess = squares - squares[:, [rmse.argmin()]]
        exact = stats.permutation_test(
            (excess,), np.sum, permutation_type="samples", alternative="greater"
        )
        assert curve.best("randomization") == np.argmax(exact.pvalue > 0.01)
        chosen.add((curve.best(), curve.best("onesigma"), curve.best("randomization")))
    assert all(len(set(pair)) > 1 for pair in zip(*chosen)) and any(
        len(set(c)) == 3 for c in chosen
    )


def test_rules_that_cannot_be_applied_say_so():
    curve = pls_press(PLSRegression(2), *spectra(0), groups=np.arange(14) % 5)
    with pytest.raises(ValueError, match="at least 7"):
        curve.best("randomization")
    old = PressCurve.__new__(PressCurve)
    old.__setstate__({"table": curve.table})
    assert old.best() == curve.best()
    with pytest.raises(ValueError, match="Run pls_press again"):
        old.best("onesigma")


def test_gasoline_choices_are_those_of_r(shared):
    data, wanted = shared("gasoline.csv"), shared("gasoline_selection.json")
    curve = pls_press(PLSRegression(10, scale=False), data.iloc[:, 1:], data["octane"])
    close(curve.table["q2"][1:], wanted["plsr"]["q2_1_to_10"])
    close(curve.table["rmsecv"], wanted["plsr"]["rmsep_cv_0_to_10"])
    assert curve.best("onesigma") == wanted["plsr"]["ncomp_onesigma"]
    assert curve.best("randomization") == wanted["plsr_randomization_monte_carlo"]["ncomp"]
    assert curve.best("one_standard_error") == 6


def test_press_plot_marks_each_choice_where_it_lies():
    display = PressDisplay.from_estimator(PLSRegression(5), *load_diabetes(return_X_y=True))
    curve, lines = display.curve, {line.get_label(): line for line in display.ax_.lines}
    assert curve.best() != curve.best("one_standard_error")
    for rule in ("minimum", "one_standard_error"):
        best = curve.best(rule)
        marker = lines[f"{rule.replace('_', ' ')}: {best}"]
        close(marker.get_xydata(), [[best, curve.table["press"][best]]])
    close(display.ax_.lines[0].get_xydata()[:, 1], curve.table["press"])
    pyplot.close(display.figure_)


@pytest.mark.filterwarnings("ignore")
@parametrize_with_checks([SelectSignificant(JackknifeEstimator(Ridge()))])
def test_selector_passes_the_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("adjust", [None, "bonferroni"])
def test_selection_is_martens_test(linear, rng, adjust):
    X, Y = (
        np.hstack([linear[0], rng.normal(size=(40, 3))]),
        np.column_stack([linear[1], linear[0][:, 2]]),
    )
    model = PLSRegression(3)
    selector = SelectSignificant(JackknifeEstimator(model, method="t"), adjust=adjust).fit(X, Y)
    errors = jackknife_error(leave_out(lambda X, Y: model.fit(X, Y).coef_, X, Y))
    p_values = 2 * stats.t.sf(np.abs(model.fit(X, Y).coef_ / errors), 39) * (14 if adjust else 1)
    close(selector.pvalues_, p_values.min(axis=0).clip(max=1), 1e-6)
    close(selector.transform(X), X[:, p_values.min(axis=0) < 0.05])
    assert 0 < selector.get_support().sum() < 7


def test_columns_are_found_by_name_behind_other_steps(linear):
    X, y = pd.DataFrame(linear[0], columns=list("abcd")), linear[1]
    swap = make_column_transformer(
        ("passthrough", ["d", "c", "a"]), verbose_feature_names_out=False
    )
    selector = SelectSignificant(JackknifeEstimator(make_pipeline(swap, Ridge()))).fit(X, y)
    alone = JackknifeEstimator(Ridge()).fit(X[["a", "c", "d"]], y).results_["coef_"].p_value
    close(selector.pvalues_, np.insert(alone, 1, np.nan))
    pcr = JackknifeEstimator(make_pipeline(PCA(4), LinearRegression()))
    with pytest.raises(ValueError, match="input_coef"):
        SelectSignificant(pcr).fit(X, y)
    selector = SelectSignificant(pcr.set_params(statistics="input_coef")).fit(X, y)
    assert list(selector.set_output(transform="pandas").transform(X)) == ["a", "b", "d"]


@pytest.mark.parametrize("statistics", ["coef_", lambda model, X, y: model.coef_])
def test_columns_that_are_named_by_numbers_keep_their_places(linear, statistics):
    X, wrapper = (
        pd.DataFrame(linear[0], columns=[3, 2, 1, 0]),
        JackknifeEstimator(Ridge(), statistics=statistics),
    )
    assert list(SelectSignificant(wrapper).fit(X, linear[1]).get_support()) == [1, 1, 0, 1]


def test_nothing_significant_is_said(linear, rng):
    selector = SelectSignificant(BootstrapEstimator(Ridge(), random_state=0), alpha=0.01)
    with pytest.warns(ResampleWarning, match="No column is significant at alpha=0.01"):
        selector.fit(linear[0], rng.normal(size=40))
    assert not selector.get_support().any()


def test_selection_is_cross_validated_with_routed_groups(linear):
    (X, y), groups = linear, np.arange(40) // 2
    with sklearn.config_context(enable_metadata_routing=True):
        wrapper = JackknifeEstimator(Ridge()).set_fit_request(groups=True)
        model = make_pipeline(SelectSignificant(wrapper), Ridge())
        found = cross_validate(
            model, X, y, cv=GroupKFold(4), params={"groups": groups}, return_estimator=True
        )
    assert [len(fit[0].estimator_.replicates_) for fit in found["estimator"]] == [15] * 4


@pytest.mark.parametrize(
    ("options", "message"),
    [({"estimator": Ridge()}, "Wrap it"), ({"alpha": 5}, "alpha"), ({"adjust": "fdr"}, "fdr_bh")],
)
def test_bad_options_of_the_selector(linear, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        SelectSignificant(JackknifeEstimator(Ridge())).set_params(**options).fit(*linear)
