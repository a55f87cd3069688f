"""
Calibrating spectra with PLS
============================

Can these spectra predict a concentration, and which wavelengths matter? We preprocess the spectra,
choose the number of components, check that the model is more than chance, find the significant
wavelengths, and see whether keeping only those predicts better.
"""

# %%
# The data
# --------
# We simulate the spectra of 80 mixtures of four substances. The aim is to predict the
# concentration of the first, which absorbs near 1200 nm and 1550 nm. Each spectrum also has a
# sloping baseline and some noise.
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.signal import savgol_filter
from sklearn.cross_decomposition import PLSRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sklearn_resample import JackknifeEstimator, permutation_test
from sklearn_resample.feature_selection import SelectSignificant
from sklearn_resample.model_selection import pls_press
from sklearn_resample.plot import IntervalDisplay, PressDisplay

rng = np.random.default_rng(0)
wavelengths = np.arange(1000, 1700, 4)
peaks = np.array([[1200, 1550], [1235, 1400], [1100, 1585], [1330, 1515]])
pure = np.exp(-0.5 * ((wavelengths - peaks[:, :, None]) / 22) ** 2).sum(axis=1)
concentrations = rng.uniform(0, [1, 3, 2, 2], size=(80, 4))
baselines = rng.normal(size=(80, 2)) @ [np.ones(len(wavelengths)), (wavelengths - 1350) / 700]
spectra = concentrations @ pure + 0.3 * baselines + rng.normal(0, 0.05, (80, len(wavelengths)))

X = pd.DataFrame(spectra, columns=wavelengths.astype(str)).add_suffix(" nm")
y = pd.Series(concentrations[:, 0] + rng.normal(0, 0.03, 80), name="concentration")

_, ax = plt.subplots(layout="constrained")
ax.plot(wavelengths, X[:20].T, linewidth=0.7)
ax.set(xlabel="nm", ylabel="absorbance", title="Twenty of the spectra")

# %%
# Preprocessing, and the number of components
# -------------------------------------------
# Smoothing goes in the pipeline, like any other step. ``pls_press`` fits the whole pipeline afresh
# in each fold, and tries every number of components up to 10. The plot marks two rules for
# choosing that number. We use a third, the one-sigma rule of R's pls package.
smooth = FunctionTransformer(
    savgol_filter, kw_args={"window_length": 9, "polyorder": 2}, feature_names_out="one-to-one"
)
model = make_pipeline(smooth, PLSRegression(10, scale=False))

curve = pls_press(model, X, y)
PressDisplay.from_result(curve)
n_components = curve.best("onesigma")
model.set_params(plsregression__n_components=n_components)
print(f"{n_components} components, with Q² = {curve.table['q2'][n_components]:.3f}")

# %%
# Is the model more than chance?
# ------------------------------
# With the concentrations shuffled, the cross-validated Q² is below 0 and nowhere near the real one.
# The test uses five folds, so its Q² is a little lower than that of leaving one row out.
test = permutation_test(model, X, y, statistics="q2", random_state=0)
test.plot()
print(test)

# %%
# Which wavelengths matter?
# -------------------------
# The band holds for all 175 coefficients at once, and the line is bold where the band excludes 0.
# The two peaks of the substance stand out. The small negative coefficients elsewhere subtract the
# baseline and the other substances.
jackknife = JackknifeEstimator(model).fit(X, y)
IntervalDisplay.from_estimator(jackknife, simultaneous=True)

# %%
# Does it help to keep only those?
# --------------------------------
# The selection is a step of the pipeline, so each fold makes its own, and the held-out rows have
# no say in it. Here the answer is no. A wavelength whose own coefficient is uncertain can still
# help to cancel the baseline and the other substances, and the error grows without it.
pls = PLSRegression(n_components, scale=False)
selector = SelectSignificant(JackknifeEstimator(pls), adjust="fdr_bh")
selected = make_pipeline(smooth, selector, pls).fit(X, y)
print(f"{selector.get_support().sum()} of {X.shape[1]} wavelengths are kept")

scoring = "neg_root_mean_squared_error"
print(f"RMSE with all:      {-cross_val_score(model, X, y, scoring=scoring).mean():.4f}")
print(f"RMSE with selected: {-cross_val_score(selected, X, y, scoring=scoring).mean():.4f}")

# %%
# What to write in a paper
# ------------------------
# "The spectra were smoothed with a Savitzky-Golay filter. Four PLS components were chosen by
# leave-one-out cross-validation and the one-sigma rule (Q² = 0.98). None of 999 permutations of the
# concentrations reached the model's five-fold Q² (p = 0.001). The coefficients are shown with a
# simultaneous 95% jackknife band."
plt.show()
