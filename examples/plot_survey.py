"""
A survey with strata and clusters
=================================

What is the mean income in a country, and how much more do graduates earn? A survey seldom draws
people at random. This one draws a few towns from each region, and then some people from each town.
Both the estimates and their error bars must allow for that. The country is simulated, so we know
the right answers.
"""

# %%
# The country and the sample
# --------------------------
# Ten regions have from 12 to 48 towns of 400 adults, and the larger regions are richer. We draw 4
# towns from every region, and 30 people from each of those. A person's weight is the number of
# adults that they stand for.

import textwrap

import numpy as np
import pandas as pd
from matplotlib import pyplot
from sklearn.linear_model import LinearRegression

from sklearn_resample import BootstrapEstimator, JackknifeEstimator, jackknife
from sklearn_resample.plot import IntervalDisplay

rng = np.random.default_rng(0)
n_towns = np.arange(12, 52, 4)
towns = pd.DataFrame({"region": np.repeat(np.arange(10), n_towns)}).rename_axis("town")
towns["wealth"] = 25 + 1.5 * towns.region + rng.normal(0, 4, len(towns))
country = towns.loc[towns.index.repeat(400)].reset_index()
country["graduate"] = rng.binomial(1, 0.3, len(country))
country["woman"] = rng.binomial(1, 0.5, len(country))
country["decades_worked"] = rng.uniform(0, 4, len(country))
columns = ["graduate", "woman", "decades_worked"]
country["income"] = country.wealth + country[columns] @ [9, -2, 3] + rng.normal(0, 6, len(country))

drawn = towns.groupby("region").sample(4, random_state=rng).index
people = country[country.town.isin(drawn)].groupby("town").sample(30, random_state=rng)
people["towns_in_region"] = n_towns[people.region]
people["weight"] = people.towns_in_region / 4 * 400 / 30
print(people[["region", "town", "weight", "graduate", "income"]].head(3).round(1))

# %%
# The mean income
# ---------------
# We add the parts of the design one at a time. The function must take ``sample_weight``.


def mean(income, sample_weight=None):
    return np.average(income, weights=sample_weight)


steps = {
    "no design": {},
    "+ weights": {"sample_weight": people.weight},
    "+ towns": {"groups": people.town},
    "+ regions": {"strata": people.region},
    "+ finite population": {"population_size": people.towns_in_region},
}
design, means = {}, {}
for step, arguments in steps.items():
    design |= arguments
    means[step] = jackknife(mean, people.income, **design)

figure, ax = pyplot.subplots(figsize=(8, 2.8), layout="constrained")
for step, result in means.items():
    ax.plot(result.interval(), [step, step], color="C0")
    ax.plot(result.estimate, step, "o", color="C0")
ax.axvline(country.income.mean(), color="C1", linestyle=":", label="true mean")
ax.set(xlabel="mean income in thousands, with 95% interval", ylim=(4.5, -0.5))
ax.legend()

# %%
# Without weights, the small, poor regions count too much, and the interval misses the truth.
# Neighbours resemble each other, so naming the towns widens the interval. Naming the regions
# narrows it again, because every region is sure to be in the sample. So does the fact that we have
# seen a fair share of the towns.
#
# A regression
# ------------
# A model takes the same design.

X, y = people[columns], people.income
model = JackknifeEstimator(LinearRegression()).fit(X, y, **design)
effects = model.summary(tidy=True).set_index("term")
print(effects[["estimate", "standard_error", "lower", "upper", "df"]].round(2))

figure, ax = pyplot.subplots(figsize=(8, 2), layout="constrained")
IntervalDisplay.from_estimator(model, ax=ax)
ax.set_xlabel("change in income in thousands, with 95% interval")
pyplot.show()

# %%
# If the survey gives you replicate weights instead
# -------------------------------------------------
# A public file often hides the towns, and has columns of replicate weights in their place. Here we
# make them as an agency would. Each column drops one town, and the other three towns of its region
# make up for it. The survey's documentation gives the scale, which here is 3/4 times the share of
# the region's towns that were not drawn.

region = towns.region[drawn].to_numpy()
same_region = people[["region"]].to_numpy() == region
factors = np.where(same_region, 4 / 3, 1) * (people[["town"]].to_numpy() != drawn.to_numpy())
replicate_weights = people[["weight"]].to_numpy() * factors
scale = 3 / 4 * (1 - 4 / n_towns[region])

public = JackknifeEstimator(LinearRegression(), replicate_scale=scale)
public.fit(X, y, sample_weight=people.weight, replicate_weights=replicate_weights)

# %%
# They give the same standard errors as the design itself. A bootstrap of the design agrees too,
# apart from its own random error.

resampled = BootstrapEstimator(LinearRegression(), random_state=0).fit(X, y, **design)
fits = {"design": model, "replicate weights": public, "bootstrap": resampled}
print(pd.DataFrame({name: fit.standard_error_ for name, fit in fits.items()}, columns).round(3))

# %%
# What to write in a paper
# ------------------------

income, graduate = means["+ finite population"], effects.loc["graduate"]
lower, upper = income.interval()
paragraph = (
    f"We sampled {len(people):,} adults from {len(drawn)} towns, stratified by region. Estimates "
    "are weighted. Standard errors come from a stratified jackknife that leaves out one town at a "
    "time, with a finite population correction for the towns. The mean income was "
    f"{income.estimate:.1f} thousand (95% CI {lower:.1f} to {upper:.1f}). Adjusted for sex and "
    f"years of work, graduates earned {graduate.estimate:.1f} thousand more than others (95% CI "
    f"{graduate.lower:.1f} to {graduate.upper:.1f})."
)
print(textwrap.fill(paragraph, 80))
