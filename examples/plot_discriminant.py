"""
Daniel's discriminant analysis
==============================

Do experienced teachers and novices differ in how much they trust a beginning teacher? Daniel (1989)
had 69 teachers rate a typical beginner on three scales, and used discriminant analysis to find the
scales that tell the two groups apart. With so few cases, he doubted that the coefficients would
hold in another sample, so he checked them with the jackknife. This study repeats his analysis on
the data printed in his paper, which come with the package.
"""

# %%
# The data
# --------
# The groups overlap a great deal on every scale.

import textwrap

from matplotlib import pyplot
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from sklearn_resample import JackknifeEstimator, permutation_test
from sklearn_resample.datasets import load_teachers
from sklearn_resample.model_selection import validation_report
from sklearn_resample.plot import InfluenceDisplay, IntervalDisplay

# sphinx_gallery_thumbnail_number = 2
teachers = load_teachers(as_frame=True)
X, y = teachers.data, teachers.target

figure, axes = pyplot.subplots(1, 3, figsize=(8, 2.6), sharey=True, layout="constrained")
for ax, scale in zip(axes, X):
    ax.hist([X[scale][y == 1], X[scale][y == 2]], bins=8, label=list(teachers.target_names))
    ax.set_xlabel(scale)
axes[0].set(ylabel="teachers", yticks=[0, 5, 10])
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)

# %%
# Which coefficients are stable?
# ------------------------------
# Daniel dealt the teachers into 23 random groups, and left out each group in turn. Passing those
# ``groups`` does the same. ``method="tukey"`` centres each interval on the bias-corrected
# coefficient, as he did.

lda = LinearDiscriminantAnalysis()
model = JackknifeEstimator(lda, statistics=["standardized_coef", "structure_coef"], method="tukey")
model.fit(X, y, groups=teachers.groups)

weights = model.results_["standardized_coef"].summary().droplevel(["statistic", "component"])
print(weights[["estimate", "corrected", "standard_error", "t", "t_critical", "stable"]].round(2))

# %%
# Only avoidance is stable. A standardized coefficient says what a scale adds to the other two. A
# structure coefficient is the scale's own correlation with the discriminant function. The second
# plot shows that professionalism does go with the function, although its unique part is uncertain.

figure, axes = pyplot.subplots(1, 2, figsize=(8, 2.2), sharey=True, layout="constrained")
for ax, statistic in zip(axes, model.results_):
    IntervalDisplay.from_estimator(model, statistic, ax=ax)

# %%
# Does one group of teachers decide the result?
# ---------------------------------------------
# Each stem shows how far the coefficient of avoidance depends on one group. None moves it by as
# much as half a standard error.

figure, ax = pyplot.subplots(figsize=(8, 3), layout="constrained")
InfluenceDisplay.from_estimator(model, element="avoidance", ax=ax)

# %%
# How well does it classify new teachers?
# ---------------------------------------
# The apparent accuracy is measured on the very teachers that the model was fitted to, so it
# flatters the model. Even with the labels assigned at random, it is well above one half. We
# classify with equal priors, as SPSS does by default.

methods = ["apparent", "random_assignment", "leave_one_out", ".632+"]
classifier = LinearDiscriminantAnalysis(priors=[0.5, 0.5])
accuracy = validation_report(classifier, X, y, methods=methods, random_state=0)["score"]
print(accuracy.round(2).to_string())

# %%
# A permutation test asks whether the groups differ at all.

test = permutation_test(lda, X, y, statistics="canonical_correlations", random_state=0)
figure, ax = pyplot.subplots(figsize=(8, 3), layout="constrained")
test.plot(ax=ax)
pyplot.show()

# %%
# What to write in a paper
# ------------------------
# These figures come from the data as printed, which do not quite give the coefficients that Daniel
# reports. The :doc:`guide to discriminant analysis </discriminant>` compares the two.

avoidance, professionalism, overlooking = (
    "{0.estimate:.2f}, 95% CI {0.lower:.2f} to {0.upper:.2f}".format(weights.loc[scale])
    for scale in ["avoidance", "professionalism", "overlooking"]
)
paragraph = (
    "A linear discriminant function separated experienced from novice teachers (canonical "
    f"correlation {test.estimate[0]:.2f}, p = {test.p_value[0]:.3f} from 999 permutations). We "
    "assessed its standardized coefficients with Tukey's jackknife, leaving out each of 23 random "
    f"groups. Only the coefficient of avoidance was stable ({avoidance}). Those of professionalism "
    f"({professionalism}) and overlooking ({overlooking}) could not be told from 0. The "
    f"leave-one-out accuracy was {accuracy['leave_one_out']:.0%}."
)
print(textwrap.fill(paragraph, 80))
