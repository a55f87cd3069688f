"""Jackknife and bootstrap intervals for PLS coefficients on the diabetes data."""

import pandas as pd
from sklearn.cross_decomposition import PLSRegression
from sklearn.datasets import load_diabetes

from sklearn_resample import BootstrapEstimator, JackknifeEstimator

X, y = load_diabetes(return_X_y=True, as_frame=True)
models = {
    "jackknife": JackknifeEstimator(PLSRegression(3)).fit(X, y),
    "bootstrap": BootstrapEstimator(PLSRegression(3), random_state=0).fit(X, y),
}
columns = ["estimate", "standard_error", "lower", "upper"]
table = pd.concat({name: model.summary()[columns] for name, model in models.items()}, axis=1)

print("PLS coefficients (3 components) on the diabetes data, with 95% intervals")
print(", ".join(f"{name} engine: {model.engine_}" for name, model in models.items()), end="\n\n")
print(table.droplevel(["statistic", "target"]).round(1).to_string())
