"""
A boosted model, from tuning to its partial dependence
======================================================

A boosted model has no coefficients, and these data have no test set. Every claim about the model
still gets an error bar: which settings could be the best, whether it beats a linear model, which
columns matter, and how the prediction changes with one of them.
"""

# %%
# The data and the models
# -----------------------
# These 500 flats are simulated, so that the truth is known. The rent is lowest for buildings of
# middle age, which no straight line can follow. The floor and the colour of the door do nothing.
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.impute import SimpleImputer
from sklearn.inspection import partial_dependence
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, RepeatedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from sklearn_resample import BootstrapEstimator
from sklearn_resample.inspection import importance_interval
from sklearn_resample.model_selection import cross_val_interval, search_report
from sklearn_resample.plot import IntervalDisplay, SearchDisplay

rng = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "area": rng.uniform(30, 120, 500),
        "age": rng.uniform(0, 100, 500),
        "district": pd.Categorical(rng.choice(["centre", "harbour", "suburb"], 500)),
        "floor": rng.integers(0, 6, 500).astype(float),
        "door": pd.Categorical(rng.choice(["red", "green"], 500)),
    }
)
y = 300 + 6 * X["area"] + 0.15 * (X["age"] - 50) ** 2 + 150 * (X["district"] == "centre")
y += rng.normal(0, 100, 500)
X["area"] = X["area"].mask(rng.random(500) < 0.05)

boosted = HistGradientBoostingRegressor(max_iter=30, random_state=0)
encoder = make_column_transformer(
    (OneHotEncoder(), ["district", "door"]), remainder=SimpleImputer()
)
linear = make_pipeline(encoder, LinearRegression())

# %%
# Which settings could be the best?
# ---------------------------------
# The report makes no new fit. A candidate is ``tied`` if it could be the best. The winner's score
# is a little too high, because it was chosen for being high, and ``corrected`` allows for that.
grid = {"learning_rate": [0.03, 0.3], "max_depth": [1, 2, 5]}
folds = RepeatedKFold(n_splits=5, n_repeats=2, random_state=0)
search = GridSearchCV(boosted, grid, cv=folds).fit(X, y)
report = search_report(search, X, y)
print(report.to_string(na_rep="", float_format="{:.3f}".format))
SearchDisplay.from_result(report)

# %%
# Is it better than a linear model?
# ---------------------------------
# The comparison must count the tuning too, so the model is the search itself. That is nested
# cross-validation. To save time, the inner search has only two folds here.
models = {"linear": linear, "boosted": GridSearchCV(boosted, grid, cv=2)}
gap = cross_val_interval(models, X, y, cv=folds, baseline="linear")
columns = ["term", "estimate", "lower", "upper", "p_value"]
print(gap.summary(tidy=True)[columns].round(3).to_string(index=False))

# %%
# Which columns matter?
# ---------------------
# Each column of the held-out rows is shuffled in turn. Only the three real causes are significant.
importance = importance_interval(search.best_estimator_, X, y, random_state=0)
print(importance.summary(tidy=True)[columns].round(3).to_string(index=False))
IntervalDisplay.from_result(importance).ax_.set(xlabel="fall in R², with 95% interval")


# %%
# How does the rent change with age?
# ----------------------------------
# Any function of the fit can be a statistic. This one averages over the same flats in every
# resample, so that its grid of ages stays the same. The band holds for each age on its own. It is
# for the curve that this model tends to find, which is flatter at the ends than the true parabola.
def rent_by_age(model, *resample):
    found = partial_dependence(model, X[:200], ["age"], grid_resolution=12, method="brute")
    return pd.Series(found["average"][0], pd.Index(found["grid_values"][0], name="age"))


curve = BootstrapEstimator(
    search.best_estimator_, statistics=rent_by_age, n_resamples=100, random_state=0
)
display = IntervalDisplay.from_estimator(curve.fit(X, y), kind="band", null=np.nan)
display.ax_.set(xlabel="age of the building", ylabel="predicted rent", title="")

# %%
# What to write in a paper
# ------------------------
# "In nested cross-validation, the boosted model's R² exceeded the linear model's by 0.20 (95%
# interval 0.13 to 0.27, from 2 x 5 folds with the correction of Nadeau and Bengio)."
plt.show()
