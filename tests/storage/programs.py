"""Programs written for release 0a6ee16. They run under every release and the current code.

Each gives ``method`` and ``scheme`` explicitly, and keeps to results that were right in that
release. Strata are of equal size for that reason.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

# It adds a method to scikit-learn's routing, so both ends of a pickle must have it, or neither.
import imblearn  # noqa: F401
import numpy as np
import pandas as pd
import sklearn
from questions import ask, flattened
from scipy import sparse
from sklearn.base import BaseEstimator, RegressorMixin, TransformerMixin, clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.cluster import KMeans
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import RandomForestRegressor, StackingRegressor
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.feature_selection import SelectFromModel, SelectKBest, f_regression
from sklearn.linear_model import (
    Lasso,
    LassoCV,
    LinearRegression,
    LogisticRegression,
    Ridge,
    RidgeClassifier,
    RidgeClassifierCV,
    RidgeCV,
)
from sklearn.model_selection import GridSearchCV, HalvingGridSearchCV, KFold, PredefinedSplit
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler, TargetEncoder

import sklearn_resample
from sklearn_resample import (
    OVERALS,
    BootstrapEstimator,
    Components,
    HomogeneityAnalysis,
    JackknifeEstimator,
    ResampleError,
    ResampleWarning,
    model_selection,
    multinomial,
)
from sklearn_resample.datasets import load_teachers

N = 24
rng = np.random.default_rng(0)
X = rng.normal(size=(N, 3)) * [4, 2, 1] + [1, -2, 3]
y = X @ [0.5, -1, 0.2] + rng.normal(size=N)
Y = np.c_[y, X[:, 2] + rng.normal(size=N)]
WEIGHTS, COUNTS = rng.uniform(0.5, 2, N), rng.integers(1, 4, N)
SOME_ZERO = np.where(np.arange(N) % 7 == 3, 0, COUNTS)
# The rows of a group are apart, and the labels do not appear in sorted order.
GROUPS = np.array(list("fcahbgde"))[np.arange(N) % 8]
STRATA = np.arange(N) % 2
TWO, THREE = np.array(["no", "yes"])[np.arange(N) // 8 % 2], np.arange(N) % 3
X3 = X + np.array([[0, 0, 0], [6, 1, 0], [-6, 3, 1]])[THREE]
FRAME = pd.DataFrame(X, columns=["a", "b", "c"], index=[f"row{i}" for i in range(N)])
SERIES = pd.Series(y, FRAME.index, name="price")
MIXED = FRAME.assign(kind=np.array(["p", "q"])[np.arange(N) // 4 % 2])
trait = rng.normal(size=(90, 1)) + 0.7 * rng.normal(size=(90, 4))
SURVEY = pd.DataFrame(np.digitize(trait, [-0.5, 0.5]), columns=list("abcd"))
GAPS = SURVEY.mask(rng.random(SURVEY.shape) < 0.08)
TABLE = np.array([[9, 4], [5, 12]])

EXTEND, BCA, ALL = ("extend",), ("extend", "bca"), ("extend", "bca", "studentized")
ALPHAS = [0.01, 3.0, 30.0]


@dataclass
class Program:
    make: Callable
    new: object = None
    refits: tuple = ()
    more: Callable | None = None
    """Further questions, which come last and so may change the object."""
    fitted: bool = True
    default_interval: Callable | None = None
    """The questions whose answers rest on what ``method="auto"`` chooses. No others may."""

    def default_answers(self, made):
        return flattened(self.default_interval(made))

    def answers(self, made):
        found = ask(made, self.new, self.refits) if self.fitted else {}
        return flattened(found | ({"more": self.more(made)} if self.more else {}))


PROGRAMS = {}


def add(name, make, **options):
    assert name not in PROGRAMS
    PROGRAMS[name] = Program(make, **options)


def jack(model, **options):
    return JackknifeEstimator(model, **{"method": "t", "random_state": 0} | options)


def boot(model, n_resamples=12, **options):
    fixed = {"method": "percentile", "scheme": "multinomial", "n_inner": 3, "random_state": 0}
    return BootstrapEstimator(model, n_resamples=n_resamples, **fixed | options)


def fit(name, wrapper, data=(X, y), *, refits=(), more=None, predicts=True, **params):
    new = data[0][:3] if predicts else None
    add(name, lambda: clone(wrapper).fit(*data, **params), new=new, refits=refits, more=more)


# The user's own code


def training_score(estimator, X, y):
    return estimator.score(X, y)


def labelled_coef(estimator, X, y):
    return pd.Series(estimator.coef_, X.columns)


def correlation(a, b):
    return np.corrcoef(a, b)[0, 1]


def column_means(frame):
    return frame.mean()


def fussy_mean(values):
    if y[0] not in values:
        raise ArithmeticError("The first row is absent.")
    return values.mean()


def log_odds_ratio(p):
    p = p + 0.01
    return np.log(p[0, 0] * p[1, 1] / (p[0, 1] * p[1, 0]))


def independence(p):
    return np.outer(p.sum(axis=1), p.sum(axis=0))


class Fussy(RegressorMixin, BaseEstimator):
    """Fails on a resample that lacks the first row."""

    def fit(self, X, y):
        self.intercept_ = fussy_mean(y)
        self.coef_ = np.linalg.lstsq(X, y - self.intercept_, rcond=None)[0]
        return self

    def predict(self, X):
        return X @ self.coef_ + self.intercept_


class Axes(TransformerMixin, BaseEstimator):
    """Two principal axes, with signs that change from one resample to the next."""

    def fit(self, X, y=None):
        values, vectors = np.linalg.eigh(np.cov(X.T))
        self.variances_ = values[:-3:-1]
        self.basis_ = vectors[:, :-3:-1] * np.sign(np.sin(1e3 * self.variances_))
        return self

    def transform(self, X):
        return X @ self.basis_


class DeclaredAxes(Axes):
    resample_components = Components({"basis_": 1}, {"variances_": 0})


# Schemes, by each engine

DESIGNS = {
    "rows": {},
    "groups": {"groups": GROUPS},
    "strata": {"strata": STRATA},
    "groups_in_strata": {"groups": GROUPS, "strata": STRATA},
    "counts": {"counts": COUNTS},
    "zero_counts": {"counts": SOME_ZERO},
    "counted_groups": {"groups": GROUPS, "counts": SOME_ZERO, "sample_weight": WEIGHTS},
    "weights": {"sample_weight": WEIGHTS},
}
for engine in ("kernel", "refit"):
    ridge_jack, ridge_boot = (partial(w, Ridge(), engine=engine) for w in (jack, boot))
    for name, design in DESIGNS.items():
        quick = engine == "kernel" or name == "groups"
        fit(f"jackknife-{name}-{engine}", ridge_jack(), **design)
        fit(f"bootstrap-{name}-{engine}", ridge_boot(), refits=ALL if quick else EXTEND, **design)
    fit(f"blocks-{engine}", ridge_jack(n_blocks=5), counts=COUNTS)
    fit(f"blocks_of_groups-{engine}", ridge_jack(n_blocks=4), groups=GROUPS)
    fit(f"every_pair-{engine}", ridge_jack(delete=2), groups=GROUPS)
    fit(f"random_subsets-{engine}", ridge_jack(delete=4, n_resamples=15))
    fit(f"random_jackknife-{engine}", ridge_jack(n_resamples=8))
    fit(f"half-{engine}", ridge_boot(scheme="half"), refits=EXTEND)
fit("half_of_groups", boot(Ridge(), scheme="half"), refits=EXTEND, groups=np.arange(N) % 12)
fit("automatic_number", boot(LinearRegression(), "auto", max_resamples=1500), refits=EXTEND)
fit("huge_counts", boot(LinearRegression(), engine="refit"), refits=EXTEND, counts=COUNTS * 10_000)
for method in ("expanded", "basic", "normal", "bc", "bca", "studentized"):
    fit(f"method-{method}", boot(Ridge(), 40, method=method, confidence_level=0.8), refits=ALL)
fit("one_sided_tukey", jack(Ridge(), method="tukey", alternative="greater"))


def significance(wrapper):
    result = wrapper.results_["coef_"]
    return [result.p_value, result.adjusted_p_value("holm"), result.simultaneous_interval()]


def continued(wrapper, **design):
    return wrapper.set_params(n_resamples=17).fit(X, y, **design).replicates_


def after_bootstrap(wrapper):
    return wrapper.results_["coef_"].jackknife_after_bootstrap()


def asked_before():
    wrapper = boot(Ridge()).fit(X, y)
    for method in ("bca", "studentized"):
        wrapper.results_["coef_"].interval(0.8, method)
    return wrapper


fit("p_values", jack(LinearRegression()), more=significance)
fit("after_bootstrap", boot(Ridge(), 60), more=after_bootstrap)
fit("warm_start-kernel", boot(Ridge(), warm_start=True), more=continued)
fit(
    "warm_start-kept_groups",
    boot(Lasso(0.01, tol=1e-12), warm_start=True, keep_estimators=True),
    more=partial(continued, groups=GROUPS),
    groups=GROUPS,
)
add("asked_before_storing", asked_before, new=X[:3], refits=ALL)
add("result_alone", lambda: boot(Ridge()).fit(X, y).results_["coef_"], refits=ALL)
add("extended_result", lambda: boot(Ridge()).fit(X, y).results_["coef_"].extend(5), refits=ALL)

# Data and models

PCR = make_pipeline(StandardScaler(), PCA(2), Ridge())
LOGISTIC = LogisticRegression(C=0.1, solver="newton-cholesky", tol=1e-12)
FOREST = RandomForestRegressor(3, max_depth=3)
ENCODED = make_pipeline(
    make_column_transformer((OneHotEncoder(drop="first"), ["kind"]), (PCA(1), ["a", "b"])), Ridge()
)
AXES = Components({"basis_": 1}, {"variances_": 0})
LOADINGS = ["coef_", "x_weights_", "vip", "standardized_coef"]

fit("frame-jackknife", jack(Ridge()), (FRAME, SERIES), groups=pd.Series(GROUPS, name="shop"))
fit("frame-bootstrap", boot(Ridge(), statistics=["coef_", "intercept_"]), (FRAME, SERIES))
fit("frame-encoded", boot(ENCODED, 4, keep_estimators=True), (MIXED, SERIES), refits=EXTEND)
fit("sparse", boot(Ridge(tol=1e-12), 6), (sparse.csr_matrix(X), y), refits=EXTEND)
fit("two_targets", boot(LinearRegression()), (X, Y), refits=ALL)
fit("lasso", boot(Lasso(0.01, tol=1e-12)), refits=BCA, groups=GROUPS)
fit("failures-jackknife", jack(Fussy(), on_error="warn"))
fit("failures-bootstrap", boot(Fussy(), 20, keep_estimators=True), refits=EXTEND)
fit("pls-jackknife", jack(PLSRegression(2), statistics=LOADINGS), (FRAME, SERIES))
fit("pls-bootstrap", boot(PLSRegression(2), statistics=LOADINGS[::-1]), refits=ALL)
fit("pls-kept", boot(PLSRegression(2), 6, statistics="x_weights_", keep_estimators=True))
for align in ("auto", "permutation", "procrustes"):
    fit(f"pca-{align}", boot(PCA(2), align=align), (X,), refits=BCA)
fit("pca-unaligned", jack(PCA(2), align=None), (X,), groups=GROUPS)
fit("kmeans", boot(KMeans(3, n_init=2), 5), (X3,), refits=EXTEND)
fit("declared-argument", boot(Axes(), align=AXES), (X,), refits=ALL)
fit("declared-class", jack(make_pipeline(DeclaredAxes(), Ridge()), keep_estimators=True))
fit("lda-jackknife", jack(LinearDiscriminantAnalysis()), (X3, THREE))
fit("lda-stratified", boot(LinearDiscriminantAnalysis(), stratify=True), (X3, THREE), refits=ALL)
fit("logistic", boot(LOGISTIC, 6, keep_estimators=True), (FRAME, TWO), refits=EXTEND)
fit("pipeline-kernel", boot(PCR, statistics=["coef_", "pca__components_"]), refits=ALL)
fit("pipeline-kept", boot(PCR, 5, keep_estimators=True), refits=BCA, groups=GROUPS)
fit("pipeline-weights", jack(PCR), groups=GROUPS, strata=STRATA, ridge__sample_weight=WEIGHTS)
fit(
    "pipeline-selector",
    boot(make_pipeline(SelectKBest(f_regression, k=2), Ridge()), 6),
    refits=EXTEND,
    predicts=False,
)
fit(
    "transformed_target",
    boot(TransformedTargetRegressor(Ridge(), func=np.arcsinh, inverse_func=np.sinh), 5).set_params(
        statistics="regressor__coef_", keep_estimators=True
    ),
    refits=EXTEND,
)
for name, forest in {"own": clone(FOREST).set_params(random_state=3), "given": FOREST}.items():
    wrapper = boot(forest, 5, statistics="feature_importances_", keep_estimators=True)
    fit(f"forest-{name}_seed", wrapper, refits=EXTEND, groups=GROUPS)
fit("callable", boot(Ridge(), 6, statistics=training_score), refits=BCA, groups=GROUPS)
fit("callable-labelled", jack(Ridge(), statistics={"b": labelled_coef}, n_blocks=4), (FRAME, y))


def without_lambda(make):
    """A wrapper holds its parameters, so only its results can be pickled without the lambda."""
    return lambda: make(Ridge(), statistics=lambda e, X, y: e.coef_[:2]).fit(X, y).results_


for make in (jack, boot):
    add(
        f"lambda-results_of_{make.__name__}",
        without_lambda(make),
        fitted=False,
        more=lambda results: ask(results["statistic"]),
    )


def routed():
    with sklearn.config_context(enable_metadata_routing=True):
        model = Ridge().set_fit_request(sample_weight=True)
        return boot(model, 6, engine="refit").fit(X, y, sample_weight=WEIGHTS)


add("routed_weights", routed, new=X[:3], refits=EXTEND)

add(
    "wrapper_in_a_pipeline",
    lambda: make_pipeline(boot(PCA(2)), jack(Ridge())).fit(X, y),
    fitted=False,
    more=lambda pipeline: [pipeline.predict(X), ask(pipeline[0], X[:3], BCA), ask(pipeline[1])],
)

# Models with splits of their own


def search(model, grid, cv=2):
    return GridSearchCV(model, grid, cv=cv)


ENCODER = make_column_transformer((TargetEncoder(cv=2), ["kind"]), ("passthrough", ["a", "b"]))
CALIBRATED = partial(CalibratedClassifierCV, cv=2)
INNER = {
    "search": (search(Ridge(), {"alpha": ALPHAS[::2]}, KFold(2, shuffle=True)), "coef_"),
    "nested_search": (search(search(Ridge(), {"alpha": [1.0]}), {"refit": [True]}), "best_score_"),
    "models_in_grid": (
        search(Pipeline([("last", Ridge())]), {"last": [RidgeCV(ALPHAS), Ridge(99.0)]}),
        "coef_",
    ),
    "halving": (
        HalvingGridSearchCV(Ridge(), {"alpha": ALPHAS[::2]}, cv=2, min_resources=N),
        "coef_",
    ),
    "ridge_cv": (RidgeCV(ALPHAS[::2]), ["coef_", "alpha_"]),
    "lasso_cv": (LassoCV(alphas=ALPHAS, cv=3, tol=1e-12), ["coef_", "alpha_"]),
    "stacking": (StackingRegressor([("a", Ridge()), ("b", Ridge(99.0))], cv=2), None),
    "calibration": (CALIBRATED(RidgeClassifier()), None),
    "calibrated_search": (CALIBRATED(search(RidgeClassifier(), {"alpha": [1.0]})), None),
    "calibrated_ridge_cv": (CALIBRATED(RidgeClassifierCV([1.0])), None),
    "calibrated_selector": (
        CALIBRATED(make_pipeline(SelectFromModel(RidgeCV([1.0])), RidgeClassifier())),
        None,
    ),
    "target_encoder": (make_pipeline(ENCODER, Ridge()), "coef_"),
}
for name, (model, statistics) in INNER.items():
    data = {"calib": (X3, THREE), "targe": (MIXED, y)}.get(name[:5], (X, y))
    wrapper = boot(model, 3, statistics=statistics, keep_estimators=True)
    refits = EXTEND if statistics else ()
    fit(f"{name}-rows", wrapper, data, refits=refits)
    fit(f"{name}-groups", wrapper, data, refits=refits, groups=GROUPS)
fit("ridge_cv-counts", boot(RidgeCV(ALPHAS), 5), refits=EXTEND, counts=SOME_ZERO)
fit("lasso_cv-jackknife", jack(INNER["lasso_cv"][0]), groups=GROUPS)
fit("lasso_cv-bca", boot(INNER["lasso_cv"][0], 5), refits=("bca",), groups=GROUPS)
for name, cv in {"predefined": PredefinedSplit(STRATA), "listed": list(KFold(2).split(X))}.items():
    model = LassoCV(alphas=ALPHAS, cv=cv, tol=1e-12)
    fit(f"{name}_splits", boot(model, 4), refits=EXTEND)

# OVERALS

LEVELS = {"a": "ordinal", "b": "numerical", "c": "nominal", "d": "multiple_nominal"}
SETS = OVERALS(2, sets=[["a", "b"], ["c", "d"]], levels=LEVELS, n_init=2, random_state=0)
ORDINAL = OVERALS(1, levels="ordinal", n_init=1, random_state=0)
BLOCKS = np.arange(len(SURVEY)) % 4
fit("overals", SETS, (SURVEY,))
fit("overals-missing", ORDINAL, (GAPS,), sample_weight=1.0 + BLOCKS)
fit("overals-array", OVERALS(handle_unknown="missing", random_state=0), (SURVEY.to_numpy(),))
fit("overals-jackknife", jack(ORDINAL), (SURVEY,), groups=BLOCKS)
fit("overals-kept", boot(ORDINAL, 3, keep_estimators=True), (GAPS,), refits=EXTEND)
fit("homogeneity", HomogeneityAnalysis(), (SURVEY.replace({0: "low", 1: "mid", 2: "high"}),))
fit("homogeneity-missing", HomogeneityAnalysis(), (GAPS,))
fit("homogeneity-bootstrap", boot(HomogeneityAnalysis(), 6), (GAPS,), refits=BCA, groups=BLOCKS)
fit("homogeneity-kept", jack(HomogeneityAnalysis(), n_blocks=3, keep_estimators=True), (SURVEY,))
fit(
    "homogeneity-pipeline",
    boot(make_pipeline(HomogeneityAnalysis(1), Ridge()), 4, keep_estimators=True),
    (SURVEY[["a", "b", "c"]], trait[:, 3]),
    refits=EXTEND,
)

# Plain functions and tables

jackknife = partial(sklearn_resample.jackknife, method="t", random_state=0)
bootstrap = partial(
    sklearn_resample.bootstrap,
    n_resamples=30,
    method="percentile",
    scheme="multinomial",
    n_inner=3,
    random_state=0,
)
for name, design in DESIGNS.items():
    if "sample_weight" not in design:
        add(f"function-jackknife-{name}", partial(jackknife, np.var, y, **design))
        add(f"function-bootstrap-{name}", partial(bootstrap, np.var, y, **design), refits=ALL)
add("function-two_arrays", partial(bootstrap, correlation, X[:, 0], y, scheme="half"), refits=BCA)
add("function-labelled", partial(bootstrap, column_means, FRAME, n_resamples=8), refits=BCA)
add("function-ties", partial(jackknife, np.var, THREE))
add("function-random_jackknife", partial(jackknife, np.var, y, n_resamples=10))
add("function-subsets", partial(jackknife, np.median, y, delete=6, n_resamples=20))
add("function-failures", partial(bootstrap, fussy_mean, y), refits=EXTEND)
add("function-lambda", partial(bootstrap, lambda a: a.std(), y))
add("function-lambda_with_bca", partial(bootstrap, lambda a: a.std(), y, method="bca"))

table_jackknife = partial(multinomial.jackknife, log_odds_ratio, TABLE, method="t")
table_bootstrap = partial(multinomial.bootstrap, method="percentile", scheme="multinomial")
random_tables = partial(table_bootstrap, log_odds_ratio, TABLE, n_resamples=30, random_state=0)
add("table-delta", partial(multinomial.delta_method, log_odds_ratio, TABLE, method="normal"))
add("table-delta_array", partial(multinomial.delta_method, independence, TABLE, method="corrected"))
add("table-jackknife", table_jackknife)
add("table-random_jackknife", partial(table_jackknife, n_resamples=10, random_state=0))
add("table-bootstrap", random_tables, refits=ALL)
add("table-half", partial(random_tables, scheme="half"), refits=EXTEND)
add("table-corrected", partial(random_tables, correction=True), refits=BCA)
exact = partial(table_bootstrap, np.var, [4, 0, 6], n_resamples="exact")
add("table-exact", exact, refits=("bca",))
add("table-exact_half", partial(exact, scheme="half"))
add(
    "table-likelihoods",
    lambda: [
        multinomial.leave_one_out_log_likelihood(independence, TABLE),
        multinomial.half_sample_log_likelihood(independence, TABLE, n_resamples=9, random_state=0),
        multinomial.compare_models(
            {"independent": independence}, TABLE, n_resamples=9, random_state=0
        )[["log_likelihood", "leave_one_out", "half_sample"]],
    ],
)

# Model selection


def report(model, *data, **options):
    table = model_selection.validation_report(
        model, *data, n_resamples=4, random_state=0, **options
    )
    return table["score"]


press = partial(model_selection.pls_press, PLSRegression(3))
add("press", partial(press, FRAME, SERIES))
add("press-groups", partial(press, X, Y, groups=GROUPS))
add("press-blocks", partial(press, X, y, n_blocks=4, random_state=0))
add("report-regressor", partial(report, Ridge(), X, y))
add("report-groups", partial(report, Ridge(), X, y, groups=GROUPS))
add("report-classifier", partial(report, LinearDiscriminantAnalysis(), X3, THREE))
for splitter in (model_selection.BootstrapSplit, model_selection.HalfSplit):
    name = splitter.__name__
    add(f"{name}-stratified", partial(splitter, 3, stratify=True, random_state=0), new=(X, THREE))
    add(f"{name}-groups", partial(splitter, 3, random_state=0), new=(X, y, GROUPS))

# Objects that hold no fit


def unfitted(name, make, use):
    add(name, make, fitted=False, more=use)


def raised():
    try:
        jackknife(fussy_mean, y)
    except ResampleError as error:
        # Once Dask is imported, tracebacks are pickled too, and they mention private modules.
        link = error
        while link is not None:
            link = link.with_traceback(None).__cause__ or link.__context__
        return error


unfitted("unfitted-jackknife", partial(jack, PCR, n_blocks=4), lambda w: w.fit(X, y).replicates_)
unfitted("unfitted-bootstrap", partial(boot, Axes(), align=AXES), lambda w: w.fit(X).replicates_)
unfitted("unfitted-overals", partial(clone, ORDINAL), lambda model: model.fit(SURVEY).eigenvalues_)
unfitted("unfitted-homogeneity", HomogeneityAnalysis, lambda model: model.fit(GAPS).eigenvalues_)
unfitted(
    "components",
    partial(Components, {"basis_": 1}, {"variances_": 0}, align="permutation", match="basis_"),
    lambda declared: [declared.align, jack(Axes(), align=declared).fit(X).replicates_],
)
unfitted("error", raised, lambda e: [type(e) is ResampleError, "first row is absent" in str(e)])
unfitted("warning", partial(ResampleWarning, "Few"), lambda w: [type(w) is ResampleWarning, str(w)])

MODULES = (sklearn_resample, multinomial, model_selection)
NAMES = (
    ["jackknife", "bootstrap", "ResampleResult"],
    ["jackknife", "bootstrap", "delta_method", "compare_models", "half_sample_log_likelihood"],
    ["pls_press", "validation_report", "variance_inflation", "PressCurve"],
)


def references():
    found = [getattr(module, name) for module, names in zip(MODULES, NAMES) for name in names]
    return [*found, multinomial.leave_one_out_log_likelihood, load_teachers]


unfitted("references", references, lambda found: [a is b for a, b in zip(found, references())])
