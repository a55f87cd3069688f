"""Every estimator of scikit-learn, with its default parameters, beside a plain loop."""

from inspect import signature

import numpy as np
import pytest
from helpers import close, drawn_rows, tolerant
from sklearn.base import clone, is_classifier
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.utils import all_estimators, get_tags

from sklearn_resample import BootstrapEstimator

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("only_our_warnings")]

_rng = np.random.default_rng(0)
X = _rng.uniform(0.1, 4, size=(50, 4))
y = X @ [1, 2, 0, 1] + _rng.normal(size=50)
NEW = X[:6]
DRAWS = {"n_resamples": 3, "scheme": "multinomial", "random_state": 0}
QUICK = {"random_state": 0, "n_estimators": 3, "n_components": 2, "n_clusters": 3, "k": 2}


def kinds():
    """Those that need no argument. The ones with inner splits are in the differential test."""
    for name, kind in all_estimators(["classifier", "regressor", "transformer"]):
        parameters = signature(kind).parameters
        defaults = all(p.default is not p.empty for p in parameters.values())
        if defaults and "cv" not in parameters and name != "SelfTrainingClassifier":
            yield kind


def predictions(fit, *_):
    methods = ("predict_proba", "decision_function", "predict")
    return next(getattr(fit, name)(NEW) for name in methods if hasattr(fit, name))


@tolerant
@pytest.mark.parametrize("kind", list(kinds()))
def test_replicates_predict_as_a_plain_loop_does(kind):
    model = kind(**{k: v for k, v in QUICK.items() if k in signature(kind).parameters})
    if kind.__name__.startswith(("MLP", "Hist", "Mini", "Dictionary")):
        model.set_params(max_iter=5)
    if kind.__name__.startswith(("Gamma", "Logistic", "Poisson", "Tweedie")):
        # A kernel finds the optimum itself, of which the default solver stops short.
        model.set_params(solver="newton-cholesky", tol=1e-12)
    target = (y > np.median(y)).astype(int) if is_classifier(model) else y
    if get_tags(model).target_tags.multi_output and not get_tags(model).target_tags.single_output:
        target = np.c_[y, X[:, 0]]
    if get_tags(model).estimator_type not in ("classifier", "regressor"):
        model = make_pipeline(model, Ridge())
    try:
        fits = [clone(model).fit(X[rows], target[rows]) for rows in drawn_rows(50, **DRAWS)]
        expected = [predictions(fit) for fit in [clone(model).fit(X, target), *fits]][1:]
        np.asarray_chkfinite(expected)
    except Exception as error:
        pytest.skip(f"It does not take these data: {type(error).__name__}")
    wrapper = BootstrapEstimator(model, statistics=predictions, on_error="raise", **DRAWS)
    close(wrapper.fit(X, target).replicates_, expected, 1e-6)
