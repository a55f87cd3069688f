"""
A trend in a time series
========================

Is a lake's level falling, once we allow for the rain? A wet month tends to follow a wet month, and
the lake remembers both, so the rows are not independent. An ordinary bootstrap ignores that, and
gives intervals that are too narrow. A block bootstrap draws runs of consecutive months instead. The
data are simulated, so we can check both against the truth.
"""

# %%
# The data
# --------
# There are 40 years of monthly readings. The level truly falls by 0.5 cm a year, and rises by 4 cm
# for each unit of a rain index. The errors drift slowly.

import textwrap

import numpy as np
import pandas as pd
from matplotlib import pyplot
from scipy.signal import lfilter
from sklearn.base import clone
from sklearn.linear_model import LinearRegression

from sklearn_resample import BootstrapEstimator
from sklearn_resample.plot import ReplicateDisplay

# sphinx_gallery_thumbnail_number = 3
rng = np.random.default_rng(0)
year, truth = 1980 + np.arange(480) / 12, np.array([-0.5, 4])


def simulate():
    rain, errors = lfilter([1], [1, -0.7], rng.normal(size=(2, len(year))))
    X = pd.DataFrame({"year": year, "rain": rain})
    return X, 1300 + X @ truth + 8 * errors


X, level = simulate()
residuals = level - LinearRegression().fit(X, level).predict(X)

figure, (left, right) = pyplot.subplots(
    1, 2, figsize=(8, 3), width_ratios=[2, 1], layout="constrained"
)
left.plot(year, level, linewidth=0.8)
left.set(xlabel="year", ylabel="level (cm)")
right.bar(range(1, 13), [residuals.autocorr(lag) for lag in range(1, 13)])
right.set(xlabel="lag (months)", ylabel="autocorrelation of residuals")

# %%
# Rows or blocks?
# ---------------
# The residuals are correlated over several months. With ``scheme="circular"``, the length of the
# blocks is chosen from the data. The rows must be in the order of time.

models = {
    "single months": BootstrapEstimator(LinearRegression(), random_state=0),
    "blocks": BootstrapEstimator(LinearRegression(), scheme="circular", random_state=0),
}
tables = {name: model.fit(X, level).summary(tidy=True) for name, model in models.items()}
table = pd.concat({name: rows.set_index("term") for name, rows in tables.items()})
print(table[["estimate", "standard_error", "lower", "upper"]].round(2))
print("Block length:", models["blocks"].block_length_)

# %%
# The estimates are the same, but the blocks give much wider intervals. The dotted line below marks
# the true trend, which the first interval misses.

figure, axes = pyplot.subplots(1, 2, figsize=(8, 3), sharex=True, sharey=True, layout="constrained")
for ax, (name, model) in zip(axes, models.items()):
    ReplicateDisplay.from_estimator(model, element="year", ax=ax)
    ax.axvline(truth[0], color="C1", linestyle=":")
    ax.set(title=name, xlabel="trend (cm a year)")

# %%
# Which interval is right?
# ------------------------
# A 95% interval should hold the true value in 95 of 100 samples. With simulated data we can check
# that, by making more lakes. Each line below is the interval from one lake, and is red if it
# misses. The ordinary bootstrap misses far too often. The blocks come much closer to 95%.

lakes = [simulate() for _ in range(60)]
figure, axes = pyplot.subplots(1, 2, figsize=(8, 4), sharex=True, layout="constrained")
for ax, (name, model) in zip(axes, models.items()):
    lower, upper = np.transpose([clone(model).fit(*lake).coef_interval_[0] for lake in lakes])
    holds = (lower < truth[0]) & (truth[0] < upper)
    ax.hlines(range(len(lakes)), lower, upper, colors=np.where(holds, "C0", "C3"))
    ax.axvline(truth[0], color="black", linestyle=":")
    ax.set(title=f"{name}: {holds.sum()} of {len(lakes)}", xlabel="trend (cm a year)", yticks=[])
pyplot.show()

# %%
# What to write in a paper
# ------------------------

trend, rain = table.loc["blocks", "year"], table.loc["blocks", "rain"]
paragraph = (
    "We regressed the monthly level on time and the rain index by least squares. The residuals "
    f"were autocorrelated ({residuals.autocorr():.2f} at one month), so intervals come from a "
    "circular block bootstrap, with 1,000 resamples and a block length of "
    f"{models['blocks'].block_length_:.0f} months that was chosen from the data. The level changed "
    f"by {trend.estimate:.2f} cm a year (95% CI {trend.lower:.2f} to {trend.upper:.2f}), and by "
    f"{rain.estimate:.1f} cm for each unit of rain (95% CI {rain.lower:.1f} to {rain.upper:.1f})."
)
print(textwrap.fill(paragraph, 80))
