"""How often each 95% interval holds the true value: the tables of docs/choosing.md.

Usage: python benchmarks/coverage_study.py [data sets, default 400]
"""

import sys
import warnings

import numpy as np
from joblib import Parallel, delayed
from populations import POPULATIONS
from timing import show

from sklearn_resample import BootstrapEstimator, JackknifeEstimator

JACKKNIFE = ["t", "tukey"]
BOOTSTRAP = ["percentile", "expanded", "basic", "normal", "bc", "bca"]
METHODS = [*JACKKNIFE, *BOOTSTRAP, "studentized"]


def one_data_set(population, seed):
    """For each statistic: the estimate, both standard errors, and each method's limits."""
    warnings.simplefilter("ignore")
    data = population.draw(np.random.default_rng([2024, seed]))

    def fit(wrapper, **options):
        model = wrapper(population.model, statistics=list(population.truth), **options)
        return model.set_params(random_state=seed).fit(**data).results_

    jack, boot = fit(JackknifeEstimator), fit(BootstrapEstimator)
    sources = dict.fromkeys(JACKKNIFE, jack) | dict.fromkeys(BOOTSTRAP, boot)
    if population.studentize:
        sources["studentized"] = fit(BootstrapEstimator, n_resamples=199, n_inner=25)
    found = {}
    for name, truth in population.truth.items():
        signs = np.broadcast_to(population.signs(name, jack[name].estimate, truth), truth.shape)
        limits = np.full((len(METHODS), truth.size, 2), np.nan)
        for row, (method, results) in enumerate(sources.items()):
            limits[row] = np.sort(results[name].interval(method=method) * signs[..., None]).reshape(
                -1, 2
            )
        errors = [np.ravel(results[name].standard_error) for results in (jack, boot)]
        found[name] = np.ravel(jack[name].estimate * signs), errors, limits
    return found


def study(label, population, n_data_sets):
    runs = Parallel(-1)(delayed(one_data_set)(population, seed) for seed in range(n_data_sets))
    for name, truth in population.truth.items():
        estimates, errors, limits = (np.array(part) for part in zip(*(run[name] for run in runs)))
        truth, spread = truth.ravel(), estimates.std(axis=0, ddof=1)
        # Elements of one data set are not independent, so the error is taken over data sets.
        covered = 100 * ((limits[..., 0] <= truth) & (truth <= limits[..., 1])).mean(axis=2)
        noise = covered.std(axis=0, ddof=1) / np.sqrt(n_data_sets)
        width = (np.ptp(limits, axis=3).mean(axis=0) / (2 * 1.96 * spread)).mean(axis=1)
        made = ~np.isnan(limits).all(axis=(0, 2, 3))
        bias = np.abs(estimates.mean(axis=0) - truth) / spread
        yield (
            f"{label}: `{name}`",
            [
                f"{c:.1f} ± {e:.1f}" if m else ""
                for c, e, m in zip(covered.mean(axis=0), noise, made)
            ],
            [f"{w:.2f}" if m else "" for w, m in zip(width, made)],
            [
                f"{v:.2f}"
                for v in (bias.mean(), *(np.sqrt((errors**2).mean(axis=0)) / spread).mean(axis=1))
            ],
        )


if __name__ == "__main__":
    n_data_sets = int(sys.argv[1]) if len(sys.argv) > 1 else 400
    rows = [row for label, make in POPULATIONS.items() for row in study(label, make(), n_data_sets)]
    tables = {
        "Coverage, in percent": METHODS,
        "Mean width, over 3.92 true standard deviations": METHODS,
        "Why, in true standard deviations": ["Absolute bias", "Jackknife error", "Bootstrap error"],
    }
    for column, (title, header) in enumerate(tables.items(), 1):
        show(title, ["Population", *header], ([row[0], *row[column]] for row in rows))
