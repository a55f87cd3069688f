"""The penalty is read rightly, however the installed scikit-learn spells it."""

import numpy as np
import pytest
from helpers import logistic_with
from sklearn.linear_model import LogisticRegression, LogisticRegressionCV

from sklearn_resample._families.penalties import logistic_penalty

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")
TIGHT = {"solver": "newton-cholesky", "tol": 1e-10}


@pytest.mark.parametrize(
    "model",
    [
        LogisticRegression(**TIGHT),
        LogisticRegression(C=0.25, **TIGHT),
        logistic_with(3, **TIGHT),
        logistic_with(0, **TIGHT),
        LogisticRegressionCV(cv=2, **TIGHT),
    ],
)
def test_strength_balances_the_gradient_of_the_fit(rng, model):
    X = rng.normal(size=(80, 2))
    y = rng.logistic(size=80) < X[:, 0]
    penalty = logistic_penalty(model.fit(X, y))
    gradient = (y - model.predict_proba(X)[:, 1]) @ X
    np.testing.assert_allclose(gradient, penalty.strength * model.coef_[0], atol=1e-6)
    assert not penalty.has_l1
