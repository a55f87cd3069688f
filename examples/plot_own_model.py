"""
A model of your own
===================

What dose of a drug gives half of its greatest effect? scikit-learn has no model of a dose-response
curve, so we write one in a few lines. Any class with ``fit`` and ``get_params`` can be wrapped, and
any number that comes from its fit can get an error bar. The data are simulated.
"""

# %%
# The model
# ---------
# This is Hill's curve. It rises from 0 to ``top_``, and is half way there at the dose ``ec50_``.
# ``BaseEstimator`` supplies ``get_params``.

import textwrap

import numpy as np
import pandas as pd
from matplotlib import pyplot
from scipy.optimize import curve_fit
from scipy.special import expit
from sklearn.base import BaseEstimator, RegressorMixin

from sklearn_resample import BootstrapEstimator
from sklearn_resample.plot import ConvergenceDisplay, ReplicateDisplay


def hill(dose, top, log_ec50, slope):
    return top * expit(slope * (np.log(dose) - log_ec50))


class DoseResponse(RegressorMixin, BaseEstimator):
    def fit(self, X, y):
        start = [y.max(), np.log(X["dose"].median()), 1]
        (self.top_, log_ec50, self.slope_), _ = curve_fit(hill, X["dose"].to_numpy(), y, start)
        self.ec50_ = np.exp(log_ec50)
        return self

    def predict(self, X):
        return hill(X["dose"].to_numpy(), self.top_, np.log(self.ec50_), self.slope_)


# %%
# The data
# --------
# Cells from each of 24 donors get 8 doses. Donors differ in their sensitivity, so the readings of
# one donor are not independent.

rng = np.random.default_rng(0)
donor = np.repeat(np.arange(24), 8)
X = pd.DataFrame({"dose": np.tile(np.geomspace(0.3, 300, 8), 24)})
log_ec50 = rng.normal(np.log(10), 0.5, 24)[donor]
y = hill(X["dose"].to_numpy(), 100, log_ec50, 1.2) + rng.normal(0, 6, len(X))

# %%
# Error bars for its parameters
# -----------------------------
# ``statistics`` names what we want from each fit. A callable can compute anything else, and here it
# gives the whole curve on a grid of doses. With ``groups``, whole donors are resampled.

grid = pd.DataFrame({"dose": np.geomspace(0.3, 300, 50)})


def parameters(estimator, X, y):
    return pd.Series({"top": estimator.top_, "ec50": estimator.ec50_, "slope": estimator.slope_})


def curve(estimator, X, y):
    return estimator.predict(grid)


model = BootstrapEstimator(DoseResponse(), statistics=[parameters, curve], random_state=0)
fit = model.fit(X, y, groups=donor).results_["parameters"]
table = fit.summary(tidy=True).set_index("term")
print(table[["estimate", "standard_error", "lower", "upper"]].round(2))

# %%
# A band around the curve
# -----------------------
# A simultaneous band holds at all the doses at once. It shows the uncertainty of the curve for the
# whole population, so single readings scatter far outside it.

band = model.results_["curve"]
figure, ax = pyplot.subplots(figsize=(8, 3.6), layout="constrained")
ax.plot(X["dose"], y, ".", color="0.7", label="readings")
ax.plot(grid["dose"], band.estimate, label="fitted curve")
ax.fill_between(grid["dose"], *band.simultaneous_interval().T, alpha=0.3, label="95% band")
ax.set(xscale="log", xlabel="dose (nM)", ylabel="response (%)")
ax.legend()

# %%
# A question that comes up later
# ------------------------------
# A reviewer asks for the dose that gives 90% of the effect. That is a function of the parameters,
# so ``map`` gives its interval without any new fits.

ec90 = fit.map(lambda p: p["ec50"] * 9 ** (1 / p["slope"]))
print(ec90.estimate.round(1), ec90.interval().round(1))

# %%
# Can we trust the resamples?
# ---------------------------
# A fit of your own can fail, or land on another optimum. So check that no fit failed, that the
# replicates have a single peak, and that the standard errors have settled.

print("Failed fits:", len(model.failures_))
figure, (left, right) = pyplot.subplots(1, 2, figsize=(8, 3), layout="constrained")
ReplicateDisplay.from_result(fit, element="ec50", ax=left)
ConvergenceDisplay.from_result(fit, ax=right)
pyplot.show()

# %%
# What to write in a paper
# ------------------------

ec50, (lower, upper) = table.loc["ec50"], ec90.interval()
paragraph = (
    "We fitted a Hill curve to the pooled readings by least squares. Intervals come from 1,000 "
    f"bootstrap resamples of the 24 donors. The EC50 was {ec50.estimate:.1f} nM (95% CI "
    f"{ec50.lower:.1f} to {ec50.upper:.1f}), and the EC90 was {ec90.estimate:.0f} nM (95% CI "
    f"{lower:.0f} to {upper:.0f})."
)
print(textwrap.fill(paragraph, 80))
