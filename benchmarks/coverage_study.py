"""How often each 95% interval holds the true value: the tables of docs/coverage.md.

Usage: python benchmarks/coverage_study.py [data sets, default 400] [part of a population's name]
"""

import sys
import warnings

import numpy as np
from joblib import Parallel, delayed
from populations import DEFAULTS_ONLY, EVERY_METHOD
from timing import show

from sklearn_resample import BootstrapEstimator, JackknifeEstimator

METHODS = {
    "jackknife": ["t", "tukey"],
    "bootstrap": ["percentile", "expanded", "basic", "normal", "bc", "bca"],
    "studentized": ["studentized"],
}


def fit(population, data, seed, kind):
    """The results by statistic, and whether the fit warned."""
    wrapper, options = BootstrapEstimator, population.bootstrap
    if kind == "jackknife":
        wrapper, options = JackknifeEstimator, {}
    elif kind == "studentized":
        options = {"n_resamples": 199, "n_inner": 25}
    model = wrapper(
        population.model, statistics=list(population.truth), random_state=seed, **options
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = model.fit(**data).results_
    if population.function:
        results = {name: result.map(population.function) for name, result in results.items()}
    return results, bool(caught)


def one_data_set(population, seed, every_method):
    """By statistic, wrapper and method: the share covered, the method used, and any warning."""
    warnings.simplefilter("ignore")
    data, found = population.draw(np.random.default_rng([2024, seed])), {}
    kinds = ["jackknife"] * (not population.bootstrap) + ["bootstrap"]
    for kind in kinds + ["studentized"] * (every_method and population.studentize):
        results, warned = fit(population, data, seed, kind)
        for name, truth in population.truth.items():
            result, truth = results[name], (population.function or np.asarray)(truth)
            truth = truth * population.signs(name, result.estimate, truth)
            for method in ["auto", *METHODS[kind] * every_method]:
                lower, upper = np.moveaxis(result.interval(method=method), -1, 0)
                given = ~np.isnan(lower)
                covered = ((lower <= truth) & (truth <= upper)).sum() / given.sum()
                found[name, kind, method] = covered, result.method, warned
    return found


def coverage(runs, key, with_error=False):
    if key not in runs[0]:
        return ""
    # The elements of one data set are not independent, so the error is taken over data sets.
    covered = 100 * np.array([run[key][0] for run in runs])
    covered = covered[~np.isnan(covered)]
    error = covered.std(ddof=1) / np.sqrt(len(covered))
    return f"{covered.mean():.1f}" + f" ± {error:.1f}" * with_error


def default(runs, key):
    if key not in runs[0]:
        return ""
    methods = [run[key][1] for run in runs]
    return f"{coverage(runs, key, with_error=True)} ({max(methods, key=methods.count)})"


def main(n_data_sets=400, only=""):
    defaults, every, alarms = [], [], {}
    for label, make in (EVERY_METHOD | DEFAULTS_ONLY).items():
        if only not in label:
            continue
        population, study = make(), delayed(one_data_set)
        runs = Parallel(-1)(
            study(population, s, label in EVERY_METHOD) for s in range(int(n_data_sets))
        )
        for name in population.truth:
            row = f"{label}: `{name}`" if label in EVERY_METHOD else label
            keys = [(name, kind, "auto") for kind in ("jackknife", "bootstrap")]
            defaults.append([row, *(default(runs, key) for key in keys)])
            if label in EVERY_METHOD:
                every.append(
                    [row, *(coverage(runs, (name, k, m)) for k in METHODS for m in METHODS[k])]
                )
        if population.clean:
            alarms[label] = [run[key][2] for run in runs for key in keys if key in run]
        print(
            *defaults[-len(population.truth) :], np.mean(alarms.get(label, np.nan)), file=sys.stderr
        )
    show("Coverage of the defaults, in percent", ["Population", "Jackknife", "Bootstrap"], defaults)
    show(
        "Coverage of each method", ["Population", *(m for k in METHODS.values() for m in k)], every
    )
    alarms["All"] = np.concatenate([[], *alarms.values()])
    rows = [
        [label, f"{100 * np.mean(warned):.1f}"] for label, warned in alarms.items() if any(warned)
    ]
    show("Fits that warned, in percent", ["Population", "Warned"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
