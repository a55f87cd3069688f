"""Populations that are written after the default interval is frozen, and never used to tune it."""

import numpy as np
from scipy import signal, special, stats
from sklearn.base import clone
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.linear_model import (
    GammaRegressor,
    LinearRegression,
    LogisticRegression,
    PoissonRegressor,
)
from sklearn.metrics import get_scorer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from .population import POSITIVE, SHARE, OfFunction, OfModel, OfScore

N_LARGE = 1_000_000
"""The number of rows behind a true value that has no closed form."""


def centred(values, axis):
    return values - values.mean(axis=axis, keepdims=True)


def likert_items(rng, n, loadings):
    """Answers from 1 to 5 that lean towards agreement. ``loadings`` has a row for each factor."""
    loadings = np.array(loadings)
    common = rng.normal(size=(n, len(loadings))) @ loadings
    unique = rng.normal(size=common.shape) * np.sqrt(1 - (loadings**2).sum(axis=0))
    return 1.0 + np.digitize(common + unique, [-1.7, -1.0, -0.3, 0.7])


def calibration_line():
    """The concentration that gives a signal of 8, from standards whose noise grows with it."""
    standards = np.repeat([0.5, 1, 2, 4, 7, 10], 3)

    def concentration(x, y):
        deviations = x - x.mean()
        return x.mean() + (8 - y.mean()) * (deviations @ deviations) / (deviations @ y)

    def draw(rng):
        return {"arrays": (standards, rng.normal(0.4 + 2 * standards, 0.1 + 0.05 * standards))}

    return OfFunction(concentration, draw, {"concentration": 3.8}, bounds=POSITIVE, n_resamples=399)


def mixture_spectra():
    """An analyte, two interferents and a baseline, with fewer components than there are sources.

    Concentrations are skewed. Rows that have the exact covariance give the true value.
    """
    bands = np.exp(-(((np.arange(30) - np.array([[12], [17], [6]])) / [[4], [5], [3]]) ** 2))
    sources = np.column_stack([np.vstack([bands, np.full(30, 0.1)]), [1, 0, 0, 0]])
    noise, model = np.array([0.03] * 30 + [0.1]), PLSRegression(3, scale=False)
    root = np.vstack([sources, np.diag(noise)])
    exact = np.vstack([root, -root])

    def draw(rng):
        data = rng.gamma(2, np.sqrt(0.5), (40, 4)) @ sources + rng.normal(size=(40, 31)) * noise
        return {"X": data[:, :-1], "y": data[:, -1]}

    truth = {"coef_": clone(model).fit(exact[:, :-1], exact[:, -1]).coef_}
    return OfModel(model, draw, truth, n_resamples=399)


def questionnaire_components():
    """The shares of variance in the first two components of eight standardised items."""
    loadings = [[0.8, 0.75, 0.7, 0.65, 0.6, 0.2, 0.2, 0.1], [0, 0, 0, 0.1, 0.2, 0.7, 0.65, 0.6]]
    large = likert_items(np.random.default_rng(1), N_LARGE, loadings)
    shares = np.linalg.eigvalsh(np.corrcoef(large.T))[::-1][:2] / 8
    return OfModel(
        make_pipeline(StandardScaler(), PCA(2)),
        lambda rng: {"X": likert_items(rng, 120, loadings)},
        {"pca__explained_variance_ratio_": shares},
        bounds=SHARE,
        n_resamples=399,
    )


def wage_equation():
    """Log wages on schooling, experience, its square and four sectors, with a long upper tail."""
    coef = np.array([0.08, 0.4, -0.07, 0.1, -0.15, 0.25])

    def draw(rng):
        schooling = rng.choice([9, 12, 14, 16, 20], 150, p=[0.12, 0.4, 0.2, 0.23, 0.05])
        decades = rng.gamma(3, 0.6, 150)
        sectors = np.eye(4)[rng.choice(4, 150, p=[0.45, 0.25, 0.18, 0.12])]
        X = np.column_stack([schooling, decades, decades**2, sectors[:, 1:]])
        errors = (rng.gumbel(size=150) - np.euler_gamma) * 0.025 * schooling
        return {"X": X, "y": 1.2 + X @ coef + errors}

    return OfModel(LinearRegression(), draw, {"coef_": coef})


def hospital_costs():
    """Costs are lognormal, so the gamma model has the right mean and the wrong distribution."""
    coef = np.array([0.2, 0.25, 0.6])

    def draw(rng):
        age = rng.normal(size=90)
        X = np.column_stack([age, rng.poisson(np.exp(0.3 * age)), rng.random(90) < 0.3])
        return {"X": X, "y": np.exp(0.5 + X @ coef) * rng.lognormal(-0.32, 0.8, 90)}

    model = GammaRegressor(alpha=0, solver="newton-cholesky", tol=1e-8)
    return OfModel(model, draw, {"coef_": coef}, n_resamples=399)


def case_control():
    """Fixed numbers of cases and controls, with an exposure that goes with age.

    The cases follow the controls' distribution tilted by the log odds ratios, which makes these
    the true coefficients. Among controls, age has a mean of 0.5 if exposed and of 0 otherwise.
    """
    exposure, age, case = 0.8, 0.5, np.arange(150) < 50
    chance = special.expit(special.logit(0.25) + case * (exposure + 0.5 * age))

    def draw(rng):
        exposed = rng.random(150) < chance
        X = np.column_stack([exposed, rng.normal(0.5 * exposed + age * case)])
        return {"X": X, "y": case, "strata": case}

    model = LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-8)
    return OfModel(model, draw, {"coef_": np.array([[exposure, age]])}, n_resamples=399)


def claim_rates():
    """Claims per year, weighted by the years insured. Four policies in ten can never claim."""
    coef = np.array([0.5, 0.3, -0.2])

    def draw(rng):
        X = np.column_stack([rng.random(300) < 0.25, rng.gamma(4, 0.5, 300), rng.normal(size=300)])
        years = rng.uniform(0.2, 3, 300)
        claims = rng.poisson(years * np.exp(X @ coef - 1.5)) * (rng.random(300) < 0.6)
        return {"X": X, "y": claims / years, "sample_weight": years}

    model = PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-8)
    return OfModel(model, draw, {"coef_": coef}, n_resamples=399)


def difference_in_differences():
    """A third of 24 regions of 8 to 120 people get a policy, whose effect differs by region."""
    groups = np.repeat(np.arange(24), 2 * np.geomspace(4, 60, 24).round().astype(int))
    n, coef = len(groups), np.array([0.4, 0.3, 0.2, 0.5])
    after = np.arange(n) % 2

    def draw(rng):
        treated = (rng.permutation(24) < 8)[groups]
        X = np.column_stack([treated * after, treated, after, rng.normal(size=n)])
        level, trend, effect = rng.normal(0, [0.5, 0.25, 0.2], (24, 3))[groups].T
        errors = level + trend * after + effect * X[:, 0] + rng.normal(size=n)
        return {"X": X, "y": X @ coef + errors, "groups": groups}

    return OfModel(LinearRegression(), draw, {"coef_": coef}, elements=[0])


def poverty_rate():
    """Five villages in each of eight strata, where poor strata are oversampled."""
    rates, weights = np.linspace(0.35, 0.05, 8), np.linspace(1, 4, 8)

    def rate(poor, sample_weight):
        return poor @ sample_weight / sample_weight.sum()

    def draw(rng):
        villages = np.repeat(np.arange(40), rng.integers(6, 21, 40))
        strata = villages // 5
        chances = rng.beta(8 * rates, 8 * (1 - rates), (5, 8)).T.ravel()[villages]
        poor = rng.random(len(villages)) < chances
        weight = weights[strata] * rng.lognormal(0, 0.3, len(villages))
        return {"arrays": (poor,), "groups": villages, "strata": strata, "sample_weight": weight}

    truth = {"rate": np.average(rates, weights=weights)}
    return OfFunction(rate, draw, truth, bounds=SHARE, n_resamples=399)


def sharpe_ratio():
    """Twenty years of monthly returns that are smoothed, and whose volatility comes in spells."""

    def sharpe(returns, axis=-1):
        return returns.mean(axis=axis) / returns.std(axis=axis, ddof=1)

    def draw(rng):
        spells = signal.lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], rng.normal(size=340))
        shocks = np.exp(0.4 * spells - 0.4**2) * rng.normal(size=340)
        return {"arrays": (0.2 + signal.lfilter([np.sqrt(1 - 0.3**2)], [1, -0.3], shocks)[100:],)}

    return OfFunction(sharpe, draw, {"sharpe": 0.2}, scheme="stationary")


def gini_coefficient():
    def gini(incomes, axis=-1):
        ordered = np.sort(np.moveaxis(incomes, axis, -1))
        n = ordered.shape[-1]
        return ordered @ (2 * np.arange(n) + 1 - n) / ((n - 1) * ordered.sum(axis=-1))

    truth = {"gini": 2 * stats.norm.cdf(0.7 / np.sqrt(2)) - 1}
    return OfFunction(
        gini, lambda rng: {"arrays": (rng.lognormal(0, 0.7, 150),)}, truth, bounds=SHARE
    )


def cronbach_alpha():
    loadings = [[0.8, 0.75, 0.7, 0.65, 0.6, 0.5]]

    def alpha(items):
        return 6 / 5 * (1 - items.var(axis=0).sum() / items.sum(axis=1).var())

    return OfFunction(
        alpha,
        lambda rng: {"arrays": (likert_items(rng, 45, loadings),)},
        {"alpha": alpha(likert_items(np.random.default_rng(2), N_LARGE, loadings))},
        bounds=(-np.inf, 1),
        n_resamples=399,
    )


def mediation():
    """The product of two paths, from a treatment to a mediator and from there to the outcome."""

    def indirect(x, m, y, axis=-1):
        def product(u, v):
            return (u * v).sum(axis=axis, keepdims=True)

        x, m = centred(x, axis), centred(m, axis)
        a = product(x, m) / product(x, x)
        rest = m - a * x
        return (a * product(rest, y) / product(rest, rest)).squeeze(axis)

    def draw(rng):
        x = rng.integers(0, 2, 80).astype(float)
        m = 0.6 * x + rng.normal(size=80)
        return {"arrays": (x, m, 0.2 * x + 0.35 * m + rng.normal(size=80))}

    return OfFunction(indirect, draw, {"indirect": 0.6 * 0.35})


def risk_score(draw, scoring, bounds):
    """``draw(rng, n)`` gives a data set of n units, and ``draw(rng)`` one of the usual size."""
    rng = np.random.default_rng(3)
    training, large = draw(rng, 1000), draw(rng, N_LARGE // 2)
    model = LogisticRegression().fit(training["X"], training["y"])
    truth = {scoring: get_scorer(scoring)(model, large["X"], large["y"])}
    return OfScore(model, draw, truth, bounds=bounds, n_resamples=399)


def brier_score():
    """Patients come for unequal numbers of visits, and each has a risk that the model misses."""

    def draw(rng, n=50):
        patients = np.repeat(np.arange(n), rng.geometric(0.25, n))
        age, frailty = rng.normal(size=(2, n))[:, patients]
        X = np.column_stack([age, rng.normal(size=len(patients))])
        y = X @ [0.8, 1.0] + frailty + rng.logistic(size=len(X)) > 1.5
        return {"X": X, "y": y, "groups": patients}

    return risk_score(draw, "neg_brier_score", (-1, 0))


def average_precision():
    """One customer in eleven leaves, more often after large bills and complaints."""

    def draw(rng, n=400):
        X = np.column_stack([rng.lognormal(0, 0.6, n), rng.poisson(0.7, n), rng.normal(size=n)])
        return {"X": X, "y": X @ [0.8, 0.7, -1.0] + rng.logistic(size=n) > 4.4}

    return risk_score(draw, "average_precision", SHARE)


HELD_OUT = {
    "A concentration from 18 calibration standards": calibration_line,
    "PLS of skewed mixtures, 40 x 30": mixture_spectra,
    "PCA of 8 Likert items, shares of variance, n = 120": questionnaire_components,
    "A wage equation, n = 150": wage_equation,
    "Gamma regression of lognormal costs, n = 90": hospital_costs,
    "Logistic regression, 50 cases and 100 controls": case_control,
    "Claim rates with excess zeros, n = 300": claim_rates,
    "Difference in differences, 24 unequal clusters": difference_in_differences,
    "A survey poverty rate, 8 strata of 5 villages": poverty_rate,
    "A Sharpe ratio, 240 months, `stationary`": sharpe_ratio,
    "The Gini coefficient of 150 incomes": gini_coefficient,
    "Cronbach's alpha of 6 Likert items, n = 45": cronbach_alpha,
    "An indirect effect, n = 80": mediation,
    "Test Brier score, the visits of 50 patients": brier_score,
    "Test average precision, about 36 cases in 400": average_precision,
}
