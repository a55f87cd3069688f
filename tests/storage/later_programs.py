"""Programs for what release cb2d1f1 (0.2.0) added. They run under it and under the current code.

They keep to results that were right in that release. All but those of the last section name their
``method``, so that none of their answers rests on the choice that ``method="auto"`` makes.
"""

from functools import partial

import numpy as np
import pandas as pd
import programs
from programs import ALL, ALPHAS, BCA, EXTEND, Program, boot, bootstrap, jack, jackknife
from questions import ask
from scipy.signal import lfilter
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.cross_decomposition import CCA, PLSSVD, PLSRegression
from sklearn.decomposition import PCA
from sklearn.linear_model import (
    Lasso,
    LinearRegression,
    LogisticRegression,
    PoissonRegressor,
    Ridge,
    RidgeCV,
)
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import sklearn_resample
from sklearn_resample import BootstrapEstimator, JackknifeEstimator, model_selection
from sklearn_resample.feature_selection import SelectSignificant

N = 60
rng = np.random.default_rng(1)
X = rng.normal(size=(N, 3)) * [2, 1, 1] + [1, -2, 3]
y = X @ [0.5, -1, 0] + rng.normal(size=N)
Y = np.c_[y, X[:, 2] + rng.normal(size=N)]
YES = (X[:, 0] + 2 * rng.logistic(size=N) > 1).astype(int)
THREE = np.digitize(X[:, 0] + 2 * rng.logistic(size=N), [-0.5, 2.5])
EVENTS = rng.poisson(np.exp(0.3 * X[:, 0] + 1))
DRIFTING = lfilter([1], [1, -0.6], y)
DATES = pd.date_range("2020-01-01", periods=N)
FRAME = pd.DataFrame(X, columns=["a", "b", "c"])
MIXED = FRAME.assign(town=np.array(["p", "q", "r"])[np.arange(N) % 3])
RARE = MIXED.assign(town=["z", *MIXED["town"][1:]])
WEIGHTS, GROUPS = rng.uniform(1, 3, N), np.arange(N) // 3
SURVEY = {"groups": GROUPS, "strata": GROUPS // 4, "sample_weight": WEIGHTS}
POPULATION = 10 + 5 * SURVEY["strata"]
REPLICATE_WEIGHTS = WEIGHTS[:, None] * rng.choice([0.5, 1.5], (N, 12))

PROGRAMS = {}


def add(name, make, **options):
    assert name not in PROGRAMS | programs.PROGRAMS
    PROGRAMS[name] = Program(make, **options)


def fit(name, wrapper, data=(X, y), *, refits=(), more=None, predicts=False, **params):
    new = data[0][:3] if predicts else None
    add(name, lambda: clone(wrapper).fit(*data, **params), new=new, refits=refits, more=more)


def encoded(model, **options):
    encoder = make_column_transformer((OneHotEncoder(**options), ["town"]), remainder="passthrough")
    return make_pipeline(encoder, model)


def weighted_mean(values, sample_weight):
    return np.average(values, weights=sample_weight)


def shares(labels):
    return labels.value_counts(normalize=True)


def first_axis(rows):
    return np.linalg.eigh(np.cov(rows.T))[1][:, -1]


def difference(coef):
    return np.asarray(coef)[0] - np.asarray(coef)[1]


def table(made):
    """The tidy table. The wording of a note may change, but not which elements have one."""
    found = made.summary(tidy=True)
    notes = found.get("note", pd.Series("", found.index)).fillna("")
    return [found["term"], found[["lower", "upper", "p_value", "n_valid"]], notes != ""]


# Schemes


def block_length(made):
    return made.block_length_


def warm_start(wrapper, **design):
    return wrapper.set_params(n_resamples=17).fit(X, y, **design).replicates_


for engine in ("kernel", "refit"):
    ridge = partial(boot, Ridge(), engine=engine)
    for scheme in ("circular", "stationary"):
        wrapper = ridge(scheme=scheme, block_length=4)
        fit(f"{scheme}-{engine}", wrapper, (X, DRIFTING), refits=EXTEND, more=block_length)
    for scheme in ("wild", "residual", "bayesian"):
        fit(f"{scheme}-{engine}", ridge(scheme=scheme), refits=EXTEND)
    fit(f"rescaled-{engine}", ridge(scheme="rescaled"), refits=EXTEND, **SURVEY)
fit("wild-groups", boot(LinearRegression(), scheme="wild"), refits=EXTEND, groups=GROUPS)
fit("bayesian-groups", boot(Ridge(), scheme="bayesian"), refits=EXTEND, groups=GROUPS)
fit("automatic_scheme", boot(Ridge(), scheme="auto"), more=lambda w: w.scheme_, **SURVEY)
fit(
    "circular-automatic_length",
    boot(LinearRegression(), scheme="circular"),
    (FRAME.set_axis(DATES), DRIFTING),
    refits=EXTEND,
    more=block_length,
)
fit(
    "circular-panel",
    boot(Ridge(), scheme="circular", block_length=3),
    refits=EXTEND,
    groups=DATES[np.arange(N) % 20],
)
for name, design in {"stationary": {}, "wild": {}, "bayesian": {}, "rescaled": SURVEY}.items():
    wrapper = boot(Ridge(), scheme=name, warm_start=True)
    fit(f"warm_start-{name}", wrapper, more=partial(warm_start, **design), **design)
for method in ("shifted", "student"):
    fit(f"method-{method}", boot(Ridge(), 40, method=method, confidence_level=0.8), refits=EXTEND)

# Surveys

fit("survey-jackknife", jack(LinearRegression()), population_size=POPULATION, **SURVEY)
fit(
    "survey-bootstrap",
    boot(LinearRegression(), scheme="rescaled"),
    refits=EXTEND,
    population_size=POPULATION,
    **SURVEY,
)
fit("survey-pipeline", jack(make_pipeline(StandardScaler(), Ridge())), **SURVEY)
fit("survey-unequal_strata", jack(LinearRegression()), strata=np.arange(N) < 15)
PUBLISHED = {"sample_weight": WEIGHTS, "replicate_weights": REPLICATE_WEIGHTS}
fit("survey-replicate_weights", jack(LinearRegression(), replicate_scale=4 / 12), **PUBLISHED)

# Plain functions

mean_jackknife, mean_bootstrap = (partial(f, weighted_mean, y) for f in (jackknife, bootstrap))
add("function-survey", partial(mean_jackknife, population_size=POPULATION, **SURVEY))
add("function-replicate_weights", partial(mean_jackknife, replicate_scale=4 / 12, **PUBLISHED))
add("function-rescaled", partial(mean_bootstrap, scheme="rescaled", **SURVEY), refits=EXTEND)
add("function-bayesian", partial(mean_bootstrap, scheme="bayesian"), refits=EXTEND)
add("function-blocks", partial(bootstrap, np.mean, DRIFTING, scheme="stationary"), refits=EXTEND)
add("function-vectorized", partial(bootstrap, np.std, y, vectorized=True), refits=ALL)
add("function-aligned", partial(bootstrap, first_axis, X, align="sign"), refits=EXTEND)
SOME_ABSENT = pd.Series(np.repeat(["p", "q", "r"], [35, 22, 3]))
add("function-value_counts", partial(bootstrap, shares, SOME_ABSENT, n_resamples=60), refits=EXTEND)

# Models and statistics


def probabilities(wrapper):
    return wrapper.predict_proba_interval(X[:3], confidence_level=0.8)


def passed_on(wrapper):
    return wrapper.decision_function(X[:3])


SCALED_LOGISTIC = make_pipeline(StandardScaler(), LogisticRegression())
fit("converged-logistic", jack(LogisticRegression()), (X, YES), more=passed_on)
fit("converged-three_classes", boot(SCALED_LOGISTIC), (X, THREE), refits=EXTEND, predicts=True)
fit("converged-poisson", boot(PoissonRegressor(alpha=0.1)), (X, EVENTS), refits=BCA)
fit("converged-lasso", jack(Lasso(0.01)), groups=GROUPS)
fit("probabilities", boot(programs.LOGISTIC, 30), (X, YES), more=probabilities)
fit("search-kernel", boot(GridSearchCV(Ridge(), {"alpha": ALPHAS}, cv=3)), refits=EXTEND)
fit(
    "search-pipeline",
    boot(
        GridSearchCV(make_pipeline(StandardScaler(), Ridge()), {"ridge__alpha": ALPHAS}, cv=3),
        statistics=["coef_", "best_score_"],
    ),
    refits=EXTEND,
    groups=GROUPS,
)
fit("search-ridge_cv", jack(RidgeCV(ALPHAS), statistics=["coef_", "best_score_"]), groups=GROUPS)
fit(
    "marginal_effect-logistic",
    boot(programs.LOGISTIC, statistics="marginal_effect"),
    (FRAME, YES),
    refits=EXTEND,
)
fit(
    "marginal_effect-categories",
    jack(encoded(LinearRegression(), drop="first"), statistics="marginal_effect", n_blocks=6),
    (MIXED, y),
    more=table,
)
fit("input_coef", boot(programs.PCR, statistics="input_coef"), (FRAME, y), refits=EXTEND)
fit("singular_values", jack(PLSSVD(1), statistics="singular_values"), (X, Y))
fit("cca", jack(CCA(1, tol=1e-14), statistics="canonical_correlations", n_blocks=6), (X, Y))
fit("vip", jack(PLSRegression(2), statistics="vip"), (FRAME, y), more=table)
fit("withheld-rare_category", jack(encoded(Ridge(), drop="first")), (RARE, y), more=table)
fit(
    "withheld-bootstrap",
    boot(encoded(LinearRegression(), drop="first"), 30),
    (RARE, y),
    refits=EXTEND,
    more=table,
)
fit("withheld-collinear", jack(LinearRegression()), (FRAME.assign(d=2 * X[:, 0]), y), more=table)

# After the fit


def tested_together(wrapper):
    result = wrapper.results_["coef_"]
    found = [result.joint_test(), result.joint_test(["b", "c"], null=[-1, 0])]
    return [[test.statistic, np.asarray(test.df), test.p_value] for test in found]


def mapped(wrapper):
    return ask(wrapper.results_["coef_"].map(difference))


def against_one(wrapper):
    return [wrapper.summary(null=1)["p_value"], wrapper.results_["coef_"].adjusted_p_value(null=1)]


for name, wrapper in {"jackknife": jack(Ridge()), "bootstrap": boot(Ridge(), 60)}.items():
    fit(f"joint_test-{name}", wrapper, (FRAME, y), more=tested_together)
    fit(f"map_after_storing-{name}", wrapper, more=mapped)
    fit(f"null-{name}", wrapper, more=against_one)
fit(
    "joint_test-residual",
    boot(LinearRegression(), 60, scheme="residual"),
    (FRAME, y),
    more=tested_together,
)
add("map-jackknife", lambda: jack(Ridge()).fit(X, y).results_["coef_"].map(difference))
add("map-bootstrap", lambda: boot(Ridge()).fit(X, y).results_["coef_"].map(np.exp), refits=BCA)

# Scores, permutation tests and selection


def scores(models, target, **options):
    fitted = {name: clone(model).fit(X[:20], target[:20]) for name, model in models.items()}
    options = {"n_resamples": 30, "method": "percentile", "random_state": 0} | options
    return model_selection.score_interval(fitted, X[20:], target[20:], **options)


RIDGES = {"weak": Ridge(), "strong": Ridge(30.0)}
LOGIT = {"logit": programs.LOGISTIC}
add("score-regressors", partial(scores, RIDGES, y), refits=BCA)
add("score-baseline", partial(scores, RIDGES, y, baseline="weak", groups=GROUPS[20:]), more=table)
add("score-several", partial(scores, LOGIT, YES, scoring=["roc_auc", "accuracy"]), refits=EXTEND)
add(
    "score-weights", partial(scores, LOGIT, YES, scoring="neg_log_loss", sample_weight=WEIGHTS[20:])
)


def of_permutation(result):
    names = ["name", "estimate", "replicates", "p_value", "alternative", "n_valid"]
    found = {name: getattr(result, name) for name in names}
    found["summary"] = result.summary()[["estimate", "p_value"]]
    return found | {"adjusted": result.adjusted_p_value(), "failures": len(result.failures)}


def permuted(name, model, data=(X, y), **options):
    test = partial(sklearn_resample.permutation_test, n_resamples=19, random_state=0, **options)
    add(f"permutation-{name}", partial(test, model, *data), fitted=False, more=of_permutation)


permuted("ridge", Ridge(), (FRAME, y))
permuted("strata", Ridge(), strata=np.arange(N) % 2, engine="refit")
permuted("groups", LinearRegression(), groups=GROUPS)
permuted("pls", PLSRegression(2), statistics=["vip", "coef_"])
permuted("logistic", programs.LOGISTIC, (X, YES))


def of_selector(selector):
    found = [selector.pvalues_, selector.get_feature_names_out(), selector.transform(FRAME[:3])]
    return [*found, ask(selector.estimator_)]


for name, selector in {
    "jackknife": SelectSignificant(jack(PLSRegression(2))),
    "bootstrap": SelectSignificant(boot(Ridge(), 60), alpha=0.2, adjust="holm"),
}.items():
    add(f"select-{name}", lambda s=selector: clone(s).fit(FRAME, y), fitted=False, more=of_selector)

add(
    "press-pipeline",
    partial(model_selection.pls_press, make_pipeline(StandardScaler(), PLSRegression(3)), X, y),
    more=lambda curve: [curve.table["q2"], curve.best("onesigma")],
)
add(
    "report-several_scorers",
    lambda: model_selection.validation_report(
        Ridge(), X, y, scoring=["r2", "neg_mean_absolute_error"], n_resamples=4, random_state=0
    ).select_dtypes("number"),
)


def references():
    return [sklearn_resample.permutation_test, model_selection.score_interval, SelectSignificant]


def are_the_same(found):
    return [a is b for a, b in zip(found, references())]


add("references-later", references, fitted=False, more=are_the_same)

# The default method. Only the answers of ``default_interval`` rest on its choice.


def first_result(made):
    return next(iter(made.results_.values())) if hasattr(made, "results_") else made


def whatever_the_method(made):
    result = first_result(made)
    found = {name: getattr(result, name) for name in ("estimate", "replicates", "standard_error")}
    named = "percentile" if hasattr(result, "extend") else "t"
    return found | {"bias": result.bias, named: result.interval(0.8, named)}


def default_interval(made):
    result = first_result(made)
    return {"method": result.method, "limits": result.interval(), "p_value": result.p_value}


def by_default(name, make):
    options = {"fitted": False, "more": whatever_the_method, "default_interval": default_interval}
    add(f"default-{name}", make, **options)


MANY = rng.normal(size=(600, 3))
default_boot = partial(BootstrapEstimator, n_resamples=200, random_state=0)
by_default("jackknife", lambda: JackknifeEstimator(Ridge()).fit(X, y))
by_default("many_rows", lambda: default_boot(Ridge()).fit(MANY[:, :2], MANY.sum(axis=1)))
by_default("few_rows", lambda: default_boot(Ridge()).fit(X[:14], y[:14]))
by_default("few_groups", lambda: default_boot(Ridge()).fit(X, y, groups=GROUPS))
by_default("survey", lambda: default_boot(Ridge()).fit(X, y, **SURVEY))
by_default("blocks", lambda: default_boot(Ridge(), scheme="circular").fit(X, DRIFTING))
by_default("wild", lambda: default_boot(Ridge(), scheme="wild").fit(X, y))
by_default("eigenvalue", lambda: default_boot(PCA(1), statistics="explained_variance_").fit(X))
by_default("function", partial(bootstrap, np.mean, y, n_resamples=200, method="auto"))
by_default("score", partial(scores, LOGIT, YES, n_resamples=200, method="auto"))
