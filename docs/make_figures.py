"""Draw the pictures in docs/images. The gasoline and GALO data are read from ../shared/data."""

from contextlib import contextmanager
from pathlib import Path

import pandas as pd
from matplotlib import pyplot
from sklearn.cross_decomposition import PLSRegression
from sklearn.datasets import load_diabetes, load_iris
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_resample import OVERALS, BootstrapEstimator, JackknifeEstimator, plot
from sklearn_resample.datasets import load_teachers

HERE = Path(__file__).parent
DATA = HERE.parents[1] / "shared" / "data"


@contextmanager
def figure(name, n_panels=1, size=(6.4, 3.6)):
    """Yield the axes to draw on, and then save the figure."""
    canvas, axes = pyplot.subplots(1, n_panels, figsize=size, layout="constrained")
    yield axes
    canvas.savefig(HERE / "images" / f"{name}.png", dpi=100)


gasoline = pd.read_csv(DATA / "gasoline.csv")
spectra = gasoline.drop(columns="octane"), gasoline["octane"]
with figure("band", size=(8, 3.2)) as ax:
    model = JackknifeEstimator(PLSRegression(5, scale=False)).fit(*spectra)
    plot.IntervalDisplay.from_estimator(model, ax=ax)
with figure("press") as ax:
    plot.PressDisplay.from_estimator(PLSRegression(10, scale=False), *spectra, ax=ax)

diabetes = load_diabetes(return_X_y=True, as_frame=True)
jackknife = JackknifeEstimator(PLSRegression(3), statistics="standardized_coef").fit(*diabetes)
bootstrap = BootstrapEstimator(PLSRegression(3), statistics="standardized_coef", random_state=0)
bootstrap.fit(*diabetes)
with figure("forest") as ax:
    plot.IntervalDisplay.from_estimator(jackknife, ax=ax)
with figure("replicates") as ax:
    for model in (bootstrap, jackknife):
        plot.ReplicateDisplay.from_estimator(model, element="bmi", ax=ax)
with figure("convergence") as ax:
    plot.ConvergenceDisplay.from_estimator(bootstrap, ax=ax)

teachers = load_teachers(as_frame=True)
with figure("influence") as ax:
    model = JackknifeEstimator(LinearDiscriminantAnalysis(), statistics="standardized_coef")
    model.fit(teachers.data, teachers.target, groups=teachers.groups)
    plot.InfluenceDisplay.from_estimator(model, ax=ax)

galo = pd.read_csv(DATA / "galo.csv", keep_default_na=False)
overals = OVERALS(sets=[["gender", "IQ"], ["advice", "SES"]], levels={"IQ": "ordinal"})
pupils = BootstrapEstimator(overals, statistics="quantifications_", random_state=0).fit(galo)
with figure("quantifications", 2, (9, 3.6)) as axes:
    for ax, variable in zip(axes, ["IQ", "advice"]):
        plot.QuantificationDisplay.from_estimator(pupils, variable=variable, ax=ax)
with figure("ellipses", 2, (11, 5)) as axes:
    iris = BootstrapEstimator(make_pipeline(StandardScaler(), PCA(2)), random_state=0)
    plot.EllipseDisplay.from_estimator(iris.fit(load_iris(as_frame=True).data), ax=axes[0])
    plot.EllipseDisplay.from_estimator(pupils, select=["gender", "advice"], ax=axes[1])
