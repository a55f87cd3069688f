"""What the compatibility test stores, and what it reads back.

`python tests/storage/stored_fits.py` writes tests/data/stored/format-N-sklearn-VERSION, unless it
exists. Never regenerate an existing folder: it stands for what users have on disk.
"""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import sklearn
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

import sklearn_resample as package
from sklearn_resample import multinomial
from sklearn_resample._storage.state import FORMAT_VERSION
from sklearn_resample.datasets import load_teachers
from sklearn_resample.model_selection import pls_press

FOLDER = Path(__file__).parents[1] / "data" / "stored"
X, y = load_teachers(return_X_y=True, as_frame=True)
CATEGORIES = X // 15


def fit_all():
    overals = package.OVERALS(
        1, levels={"avoidance": "ordinal", "overlooking": "numerical"}, random_state=0
    )
    pcr = make_pipeline(PCA(1), Ridge())
    return {
        "JackknifeEstimator": package.JackknifeEstimator(
            PLSRegression(1), statistics=["coef_", "x_weights_"]
        ).fit(X, y),
        "BootstrapEstimator": package.BootstrapEstimator(pcr, n_resamples=200, random_state=0).fit(
            X, y
        ),
        "OVERALS": overals.fit(CATEGORIES),
        "HomogeneityAnalysis": package.HomogeneityAnalysis().fit(CATEGORIES),
        "jackknife": package.jackknife(np.var, X["avoidance"], n_resamples=20, random_state=0),
        "bootstrap": package.bootstrap(np.mean, X["avoidance"], n_resamples=200, random_state=0),
        "exact": multinomial.bootstrap(np.prod, [4, 6], n_resamples="exact"),
        "delta": multinomial.delta_method(np.prod, [4, 6]),
        "press": pls_press(PLSRegression(), X, y),
    }


def stored_method(result):
    """Today's default widens one of the stored percentile intervals, and then calls it "auto"."""
    return "percentile" if result.method == "auto" and hasattr(result, "extend") else result.method


def read(stored):
    """Numbers that, between them, need every part of the stored object."""
    found = []
    if hasattr(stored, "results_"):
        found += [stored.predict_interval(X[:2], kind) for kind in ("mean", "observation")]
        coef = stored.results_["coef_"]
        found += [stored.alignment_["match"], coef.interval(method=stored_method(coef))]
        found += [read(result) for result in stored.results_.values()]
    elif hasattr(stored, "eigenvalues_"):
        found += [stored.transform(CATEGORIES[:3]), stored.loss_, stored.centroids_]
        found += [stored.component_loadings_, *stored.quantifications_.values()]
    elif hasattr(stored, "table"):
        found += [stored.table, stored.best()]
    else:
        table = stored.summary(0.8, method=stored_method(stored))
        if table.columns[-1] == "null":  # the releases showed it only where it is not 0
            table = table.drop(columns="null")
        found += [table, stored.covariance(), stored.pseudo_values[:3]]
        found += [stored.influence()[:3]] if hasattr(stored, "influence") else []
        if hasattr(stored, "extend") and stored.monte_carlo_error.bias.any():
            found += [stored.extend(10).interval(0.8, "bca")]
    return np.concatenate([np.ravel(np.asarray(part, dtype=float)) for part in found]).tolist()


if __name__ == "__main__":
    folder = FOLDER / f"format-{FORMAT_VERSION}-sklearn-{sklearn.__version__}"
    folder.mkdir(parents=True)
    fits = fit_all()
    for name, fit in fits.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(fit, protocol=5))
    versions = {
        "scikit-learn": sklearn.__version__,
        "pandas": pd.__version__,
        "numpy": np.__version__,
    }
    note = {"written with": versions, "values": {name: read(fit) for name, fit in fits.items()}}
    (folder / "expected.json").write_text(json.dumps(note) + "\n")
