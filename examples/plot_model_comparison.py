"""
Is this model better than that one?
===================================

Three classifiers are scored on one test set. Two of them have almost the same intervals, and yet
the paired difference can tell them apart.
"""

# %%
# The data and the models
# -----------------------
# About one row in eight is a positive case.
import matplotlib.pyplot as plt
from sklearn.datasets import make_classification
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split

from sklearn_resample.model_selection import score_interval
from sklearn_resample.plot import IntervalDisplay

X, y = make_classification(
    2000, n_informative=4, weights=[0.9], flip_y=0.06, class_sep=1.0, random_state=0
)
X_train, X_test, y_train, y_test = train_test_split(X, y, test_size=0.5, random_state=0)
models = {
    "logistic": LogisticRegression().fit(X_train, y_train),
    "discriminant": LinearDiscriminantAnalysis().fit(X_train, y_train),
    "forest": RandomForestClassifier(min_samples_leaf=3, random_state=0).fit(X_train, y_train),
}

# %%
# How sure is each score?
# -----------------------
# Each model predicts once, and the rows of the test set are resampled.
scoring = ["roc_auc", "average_precision"]
scores = score_interval(models, X_test, y_test, scoring=scoring, random_state=0)
columns = ["term", "estimate", "lower", "upper"]
print(scores.summary(tidy=True)[columns].round(3).to_string(index=False))
IntervalDisplay.from_result(scores)

# %%
# Which differences are real?
# ---------------------------
# A test set that happens to be easy is easy for every model. So the difference between two models
# is known more precisely than their separate intervals suggest. The adjusted p-values allow for
# making four comparisons. The forest is far ahead. The discriminant's lead in average precision is
# small but real, while its lead in AUC could be chance.
differences = score_interval(
    models, X_test, y_test, scoring=scoring, baseline="logistic", random_state=0
)
table = differences.summary(tidy=True)[[*columns, "p_value"]]
table["adjusted"] = differences.adjusted_p_value().ravel()
print(table.round(3).to_string(index=False))
display = IntervalDisplay.from_result(differences)
display.ax_.set(xlabel="difference from the logistic model, with 95% interval")

# %%
# By what share is the error cut?
# -------------------------------
# ``map`` gives an interval for any function of the scores, from the same resamples. The function
# gets a table with a row for each model and a column for each score.
brier = score_interval(models, X_test, y_test, scoring="neg_brier_score", random_state=0)
reduction = brier.map(lambda table: 1 - table.loc["forest"] / table.loc["logistic"])
print(reduction.summary(tidy=True)[columns].round(3).to_string(index=False))

# %%
# What to write in a paper
# ------------------------
# "On a test set of 1,000 rows, the forest's AUC exceeded the logistic model's by 0.16 (95% interval
# 0.11 to 0.22, from 1,000 paired bootstrap resamples of the test set)."
#
# These intervals are for the three fits at hand. Another training set would give other fits, and
# might rank the methods differently.
plt.show()
