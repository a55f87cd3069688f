import numpy as np
import pytest
from helpers import close, expects, leave_out
from scipy.linalg import eigh, subspace_angles
from sklearn.base import BaseEstimator
from sklearn.cross_decomposition import CCA, PLSSVD, PLSCanonical, PLSRegression
from sklearn.decomposition import NMF, PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import Ridge
from sklearn.mixture import GaussianMixture
from sklearn.naive_bayes import GaussianNB, MultinomialNB
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeClassifier

from sklearn_resample import JackknifeEstimator

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def has_p_value(model, name, X, y):
    wrapper = JackknifeEstimator(model, statistics=name, n_blocks=6, random_state=0).fit(X, y)
    table = wrapper.summary()
    # An entry that no resample moves, as an unused column's is, has no limits.
    assert (table["lower"].notna() | (table["estimate"] == 0)).all()
    return table.reindex(columns=["p_value"])["p_value"].notna().to_numpy()


@expects("one_replicate")
@pytest.mark.parametrize(
    ("model", "signed", "sizes"),
    [
        (
            PCA(2),
            "components_",
            ["explained_variance_ratio_", "singular_values_", "noise_variance_"],
        ),
        (StandardScaler(), "mean_", ["scale_", "var_"]),
        (Ridge(positive=True), "intercept_", ["coef_", "standardized_coef", "input_coef"]),
        (GaussianMixture(2, covariance_type="diag"), "means_", ["weights_", "covariances_"]),
        (GaussianNB(), "theta_", ["var_", "class_prior_"]),
        (LinearDiscriminantAnalysis(), "coef_", ["priors_", "canonical_correlations"]),
        (PLSSVD(1), "x_weights_", ["singular_values"]),
        (DecisionTreeClassifier(), None, ["feature_importances_"]),
        (NMF(2), None, ["components_", "reconstruction_err_"]),
        (MultinomialNB(), None, ["feature_log_prob_"]),
    ],
)
def test_only_what_can_have_either_sign_is_tested_against_zero(classes, model, signed, sizes):
    X, y = classes[0] + 10, classes[1]
    assert signed is None or has_p_value(model, signed, X, y).all()
    assert not any(has_p_value(model, name, X, y).any() for name in sizes)


def test_covariances_are_tested_and_variances_are_not(classes):
    found = has_p_value(LinearDiscriminantAnalysis(store_covariance=True), "covariance_", *classes)
    assert np.array_equal(found.reshape(4, 4), ~np.eye(4, dtype=bool))


class Payroll(BaseEstimator):
    def fit(self, X, y):
        self.wage_gap_, self.alpha_, self.wage_variance_ = X.mean() + 9, X[:, 0].max(), X.var()
        return self


@expects("one_replicate")
def test_names_of_another_library_are_read_with_care(linear):
    names = ["wage_gap_", "alpha_", "wage_variance_"]
    assert has_p_value(Payroll(), names, *linear).tolist() == [True, True, False]


def test_vip_is_tested_against_one(rng):
    X = rng.normal(size=(200, 12))
    model = JackknifeEstimator(PLSRegression(2), statistics="vip")
    p_value = model.fit(X, X[:, :3].sum(axis=1) + rng.normal(size=200)).summary()["p_value"]
    assert np.flatnonzero(p_value < 0.05).tolist() == [0, 1, 2]


def correlations(X, Y):
    return np.cos(subspace_angles(X - X.mean(axis=0), Y - Y.mean(axis=0)))[::-1]


def singular_values(X, Y):
    return np.linalg.svd(np.corrcoef(X.T, Y.T)[:4, 4:], compute_uv=False)


def score_correlations(X, Y):
    return np.corrcoef(
        *PLSCanonical(2, scale=False, tol=1e-15).fit_transform(X, Y), rowvar=False
    ).diagonal(2)


@pytest.mark.parametrize(
    ("model", "name", "by_hand"),
    [
        (CCA(2, tol=1e-15), "canonical_correlations", correlations),
        (PLSCanonical(2, scale=False, tol=1e-15), "canonical_correlations", score_correlations),
        (PLSSVD(2), "singular_values", singular_values),
    ],
)
def test_strength_of_two_blocks(rng, linear, model, name, by_hand):
    X, Y = linear[0], np.column_stack([linear[1], linear[0][:, 2] + rng.normal(size=40)])
    close(
        JackknifeEstimator(model, statistics=name).fit(X, Y).replicates_,
        leave_out(by_hand, X, Y),
        1e-5,
    )


def with_priors(X, y, priors):
    model = LinearDiscriminantAnalysis(priors=priors)
    wrapper = JackknifeEstimator(model, statistics="canonical_correlations").fit(X, y)
    return wrapper.results_["canonical_correlations"].estimate


def test_priors_weight_the_scatter_between_classes(classes):
    (X, y), priors = classes, np.array([0.7, 0.2, 0.1])
    means = np.array([X[y == k].mean(axis=0) for k in range(3)])
    between = len(X) * np.cov(means.T, aweights=priors, ddof=0)
    ratios = eigh(between, (X - means[y]).T @ (X - means[y]), eigvals_only=True)[:-3:-1]
    close(with_priors(X, y, priors), np.sqrt(ratios / (1 + ratios)))


@pytest.mark.parametrize(
    ("key", "priors"), [("default_priors", None), ("equal_priors", [1 / 6] * 6)]
)
def test_canonical_correlations_agree_with_mass(shared, key, priors):
    glass = shared("fgl.csv")
    wanted = shared("fgl_lda.json")[key]["canonical_correlations"]
    close(with_priors(glass.iloc[:, :-1], glass.iloc[:, -1], priors), wanted)
