"""Every speed and memory figure in docs/speed.md, as ratios within one run.

Usage: python benchmarks/speed.py [kernels] [others] [refit] [scale] [categorical]
Run it on an otherwise idle machine. Comparisons with software that is not installed are skipped.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import tracemalloc
import warnings
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import scipy
import sklearn
from scipy import stats
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor
from timing import loop_seconds, make_data, ms, products_seconds, seconds, show, side_by_side, times

from sklearn_resample import (
    OVERALS,
    BootstrapEstimator,
    HomogeneityAnalysis,
    JackknifeEstimator,
    bootstrap,
)

GALO = Path(__file__).parents[2] / "shared" / "data" / "galo.csv"
PLS = PLSRegression(10)
SCALED_RIDGE = make_pipeline(StandardScaler(), Ridge())
PCR = make_pipeline(PCA(3), LinearRegression())
# Name, model, n, p, bootstraps or None, floor, and the matrix products that cannot be avoided.
KERNELS = [
    ("PLS", PLS, 500, 200, None, 50, [(200, 500, 200, 0.5), (500, 200, 200, 10)]),
    ("PLS", PLS, 5000, 100, None, 300, [(100, 5000, 100, 0.5), (5000, 100, 100, 10)]),
    ("PLS", PLS, 300, 2000, None, 15, [(300, 2000, 300, 21)]),
    ("PLS", PLS, 500, 200, 1000, 20, [(1000, 200, 500, 23)]),
    ("Least squares", LinearRegression(), 2000, 30, None, 200, [(2000, 30, 30, 1.5)]),
    ("Least squares", LinearRegression(), 2000, 30, 1000, 15, [(1000, 2000, 496, 1)]),
    ("LDA, 3 classes", LinearDiscriminantAnalysis(), 2000, 30, None, 50, [(2000, 30, 30, 4.5)]),
    ("Scaled ridge", SCALED_RIDGE, 2000, 30, None, 30, [(2000, 30, 30, 2.5)]),
    ("PCA, 3 components", PCA(3), 2000, 30, None, 10, [(2000, 30, 30, 4.5)]),
    ("PCR, 3 components", PCR, 2000, 30, None, None, [(2000, 30, 30, 7.5)]),
]


def fit_seconds(model, X, y, n_bootstraps=None, repeats=7, **options):
    wrapper = JackknifeEstimator(model, **options)
    if n_bootstraps:
        wrapper = BootstrapEstimator(model, n_resamples=n_bootstraps, random_state=0, **options)
    return seconds(lambda: wrapper.fit(X, y), repeats)


def kernels():
    def rows():
        for name, model, n, p, n_bootstraps, floor, products in KERNELS:
            X, y = make_data(n, p)
            if sklearn.base.is_classifier(model):
                y = np.digitize(y, np.quantile(y, [1 / 3, 2 / 3]))
            ours, loop = side_by_side(
                partial(fit_seconds, model, X, y, n_bootstraps, 3, engine="kernel"),
                partial(loop_seconds, model, X, y, n_bootstraps),
            )
            scheme = f"{n_bootstraps:,} bootstraps" if n_bootstraps else "leave-one-out"
            figures = ms(loop), ms(ours), ms(products_seconds(products)), times(loop / ours)
            yield name, f"{n:,} x {p:,}", scheme, *figures, f"{floor}x" if floor else ""

    header = ["Model", "Data", "Scheme", "Loop", "`fit`", "Bare products", "Speed-up", "Floor"]
    show("Kernels", header, rows())


def ikpls_seconds(X, y):
    from ikpls.fast_cross_validation.numpy import PLS as FastPLS

    def run(algorithm, n_jobs):
        folds = np.arange(len(X))
        FastPLS(algorithm).cross_validate(X, y, 10, folds, lambda *_: 0, n_jobs=n_jobs, verbose=0)

    with open(os.devnull, "w") as quiet:
        out, sys.stdout = sys.stdout, quiet
        try:
            return min(seconds(lambda a=a, j=j: run(a, j), 3) for a in (1, 2) for j in (1, -1))
        finally:
            sys.stdout = out


def r_seconds(X, y):
    script = """
        library(pls); d <- as.matrix(read.csv(commandArgs(TRUE)[1], header = FALSE))
        X <- d[, -1]; y <- d[, 1]
        cat(system.time(var.jack(
            plsr(y ~ X, ncomp = 10, scale = TRUE, validation = "LOO", jackknife = TRUE)
        ))[["elapsed"]])"""
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(path := Path(folder) / "data.csv", np.column_stack([y, X]), delimiter=",")
        done = subprocess.run(["Rscript", "-e", script, path], capture_output=True, text=True)
    return float(done.stdout) if done.returncode == 0 else None


def others():
    def rows():
        X, y = make_data(500, 200)
        ours = fit_seconds(PLS, X, y, repeats=25)
        found = {
            "`ikpls` fast cross-validation": find_spec("ikpls") and ikpls_seconds(X, y),
            "R `pls`, `var.jack`": shutil.which("Rscript") and r_seconds(X, y),
        }
        for name, theirs in found.items():
            figures = (
                (ms(theirs), ms(ours), times(theirs / ours))
                if theirs
                else ("not installed", "", "")
            )
            yield "PLS, 500 x 200, leave-one-out", name, *figures
        X, y = make_data(2000, 30)

        def coef(rows):
            return LinearRegression().fit(X[rows], y[rows]).coef_

        options = {"n_resamples": 1000, "method": "percentile"}
        for task, statistic, data, ours in (
            (
                "Least squares, 2,000 x 30",
                coef,
                np.arange(2000),
                fit_seconds(LinearRegression(), X, y, 1000),
            ),
            ("Median of 2,000", np.median, y, seconds(lambda: bootstrap(np.median, y))),
        ):
            theirs = seconds(lambda s=statistic, d=data: stats.bootstrap((d,), s, **options), 1)
            yield (
                f"{task}, 1,000 bootstraps",
                "`scipy.stats.bootstrap`",
                ms(theirs),
                ms(ours),
                times(theirs / ours),
            )

    show("Other software", ["Task", "Software", "Its time", "Ours", "Speed-up"], rows())


def refit():
    def rows():
        X, y = make_data(600, 20)
        frame = pd.DataFrame(X).add_prefix("x"), pd.Series(y)
        for name, make, (A, b), pick in (
            ("ridge on arrays", Ridge, (X, y), lambda a, r: a[r]),
            ("ridge on DataFrames", Ridge, frame, lambda a, r: a.iloc[r]),
            ("PCA, which only we align", partial(PCA, 2), (X, y), lambda a, r: a[r]),
        ):

            def loop(make=make, A=A, b=b, pick=pick):
                rng = np.random.default_rng(0)
                draws = (rng.integers(0, 600, 600) for _ in range(500))
                return [make().fit(pick(A, rows), pick(b, rows)) for rows in draws]

            by_hand, ours = side_by_side(
                partial(seconds, loop, 1),
                partial(fit_seconds, make(), A, b, 500, 1, engine="refit"),
                repeats=9,
            )
            yield (
                f"Cost against a hand-written loop, {name}",
                ms(by_hand / 500),
                times(ours / by_hand),
                "at most 1.1x",
            )
        X, y = make_data(2500, 20)
        tree = DecisionTreeRegressor()
        one, two = (fit_seconds(tree, X, y, 120, 2, n_jobs=n_jobs) for n_jobs in (1, 2))
        yield "Gain from two workers", ms(one / 120), times(one / two), "at least 1.6x"

    show("The refit engine", ["Measure", "One fit", "Ratio", "Target"], rows())


def scale():
    def rows():
        for n in (100_000, 1_000_000):
            X, y = make_data(n, 20)
            single = seconds(lambda X=X, y=y: LinearRegression().fit(X, y), 3)
            ours = fit_seconds(LinearRegression(), X, y, repeats=3)
            tracemalloc.start()
            replicates = JackknifeEstimator(LinearRegression()).fit(X, y).replicates_
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            beyond = (peak - replicates.nbytes) / X.nbytes
            yield f"{n:,} x 20", ms(ours), f"{ours / single:.1f}", f"{beyond:.1f}x X + replicates"

    header = ["Data", "`fit`", "In single fits (at most 20)", "Peak memory (at most 4x)"]
    show("Leave-one-out least squares at scale", header, rows())


def categorical():
    def rows():
        if GALO.exists() and find_spec("prince"):
            import prince

            X = pd.read_csv(GALO, keep_default_na=False).iloc[:, :4].astype(str)
            some = seconds(
                lambda: [prince.MCA(2).fit(X.drop(i)).eigenvalues_ for i in range(50)], 2
            )
            loop, ours = some * len(X) / 50, fit_seconds(HomogeneityAnalysis(2), X, None)
            task = "Jackknife of homogeneity analysis, GALO; a loop over `prince.MCA`"
            yield task, ms(loop), ms(ours), f"{times(loop / ours)} faster (at least 100x)"
        for n_variables in (4, 8):
            rng = np.random.default_rng(0)
            latent = rng.normal(size=(10**6, 1)) + rng.normal(size=(10**6, n_variables))
            X = pd.DataFrame(np.digitize(latent, [-1.2, -0.4, 0.4, 1.2]))
            sets = np.array_split(range(n_variables), 2)
            for level in ("multiple_nominal", "ordinal"):
                model = OVERALS(sets=sets, levels=level, random_state=0)
                counting, ours = side_by_side(
                    partial(seconds, X.value_counts, 1), partial(seconds, partial(model.fit, X), 1)
                )
                task = f"OVERALS, {level}, 1,000,000 x {n_variables}; `value_counts`"
                yield (
                    task,
                    ms(counting),
                    ms(ours),
                    f"{times(ours / counting)} its time (at most 3x)",
                )

    show("Categorical data", ["Task; baseline", "Baseline", "Ours", "Ratio"], rows())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sections = {f.__name__: f for f in (kernels, others, refit, scale, categorical)}
    versions = (
        f"scikit-learn {sklearn.__version__}, numpy {np.__version__}, scipy {scipy.__version__}"
    )
    print(f"{os.cpu_count()} cores; {versions}, pandas {pd.__version__}")
    for name in sys.argv[1:] or sections:
        sections[name]()
