"""
OVERALS for a questionnaire
===========================

Does a person's background go with the way that they follow the news? All the answers are
categories, so there is no correlation to compute until each category has a number. OVERALS finds
the numbers that make two sets of questions agree best. The bootstrap then shows which differences
between the categories are real, as in van der Burg and de Leeuw (1987). The data are simulated.
"""

# %%
# The data
# --------
# Two hidden traits, status and age, lie behind the answers of 1,200 people. Status does not rise in
# equal steps with schooling: we give the two middle levels the same status.

import textwrap

import numpy as np
import pandas as pd
from matplotlib import pyplot

from sklearn_resample import OVERALS, BootstrapEstimator
from sklearn_resample.plot import EllipseDisplay, QuantificationDisplay

rng = np.random.default_rng(0)
n = 1200
school, age = rng.integers(4, size=n), rng.integers(3, size=n)
status = np.array([-1.3, 0, 0, 1.3])[school] + 0.4 * rng.normal(size=n)


def choose(appeal):
    """Each person gives the answer that appeals most, after some noise is added."""
    return (pd.DataFrame(appeal) + rng.gumbel(size=(n, len(appeal)))).idxmax(axis=1)


schools = ["primary", "vocational", "secondary", "university"]
answers = pd.DataFrame(
    {
        "school": pd.Categorical.from_codes(school, schools, ordered=True),
        "age": pd.Categorical.from_codes(age, ["young", "middle", "old"], ordered=True),
        "paper": choose({"tabloid": -1.5 * status, "local": 0.4 * age, "national": 1.5 * status}),
        "medium": choose({"phone": 1 - age, "radio": 0.5 * status, "television": age - 1}),
    }
)
print(answers.head())

# %%
# How strongly are the two sets related?
# --------------------------------------
# Schooling and age are ordinal, so their categories must stay in order. The other two questions
# keep the default level, which lets each category lie anywhere on each dimension.

overals = OVERALS(
    n_components=2,
    sets=[["school", "age"], ["paper", "medium"]],
    levels={"school": "ordinal", "age": "ordinal"},
)
statistics = ["canonical_correlations_", "quantifications_", "category_coordinates_"]
model = BootstrapEstimator(overals, statistics=statistics, random_state=0).fit(answers)

correlations = model.results_["canonical_correlations_"]
print(correlations.summary()[["estimate", "bias", "lower", "upper"]].round(3))

# %%
# The fit makes these correlations as large as it can, so they are biased upwards. The default
# interval allows for that.
#
# Which categories go together?
# -----------------------------
# Categories that lie in the same direction from the origin tend to be chosen by the same people.
# Schooling and the newspaper make up the first dimension, and age and the medium the second. Each
# ellipse shows how far its point could move in another sample.

figure, ax = pyplot.subplots(figsize=(8, 5.5), layout="constrained")
EllipseDisplay.from_estimator(model, "category_coordinates_", ax=ax)

# %%
# Are the steps between the categories equal?
# -------------------------------------------
# Each dash is the quantification from one resample. Age rises evenly, but schooling has a plateau.

figure, axes = pyplot.subplots(1, 2, figsize=(8, 3.2), sharey=True, layout="constrained")
for ax, variable in zip(axes, ["school", "age"]):
    QuantificationDisplay.from_estimator(model, "quantifications_", variable=variable, ax=ax)
pyplot.show()

# %%
# To compare two categories, do not look at whether their intervals overlap. Ask for the interval of
# their difference, which needs no new fits. Here we compare the middle step of schooling with the
# mean of the other two steps.


def plateau(quantifications):
    low, middle, high = np.diff(np.asarray(quantifications)[:4])  # schooling comes first
    return (low + high) / 2 - middle


shortfall = model.results_["quantifications_"].map(plateau)
print(shortfall.estimate.round(2), shortfall.interval().round(2))

# %%
# What to write in a paper
# ------------------------

first, second = (
    f"{value:.2f} (95% CI {lower:.2f} to {upper:.2f})"
    for value, (lower, upper) in zip(correlations.estimate, correlations.interval())
)
lower, upper = shortfall.interval()
paragraph = (
    "We related background (schooling and age, both ordinal) to news habits (newspaper and medium, "
    "both multiple nominal) with OVERALS. Intervals come from 1,000 bootstrap resamples. The "
    f"canonical correlations, whose intervals allow for their upward bias, were {first} and "
    f"{second}. The first dimension linked schooling with the newspaper, and the second linked age "
    "with the medium. The step from vocational to secondary schooling was smaller than the mean of "
    f"the other steps, by {shortfall.estimate:.2f} standard deviations (95% CI {lower:.2f} to "
    f"{upper:.2f})."
)
print(textwrap.fill(paragraph, 80))
