"""What the coverage study records of one data set."""

import warnings
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
from sklearn.base import is_regressor

from sklearn_resample import ResampleError

METHODS = {
    "jackknife": ["t", "tukey"],
    "bootstrap": ["percentile", "expanded", "basic", "normal", "bc", "bca"],
    "studentized": ["studentized"],
}
OUT_OF_RANGE = "An interval that leaves the statistic's range"
BAND_OUT_OF_RANGE = "A simultaneous interval that leaves the statistic's range"
NO_WIDTH = "An interval of no width"
FINITE_RATIO = "A finite interval for a ratio whose denominator may be 0"
NARROW_OBSERVATION = "An observation's interval that does not contain its mean's"
FAULTS = (OUT_OF_RANGE, BAND_OUT_OF_RANGE, NO_WIDTH, FINITE_RATIO, NARROW_OBSERVATION)
ROUNDING = 1e-12
"""The statistics are of order 1, so a smaller difference between two limits is rounding error."""


@dataclass
class Intervals:
    """One method's intervals for one statistic. Each array has shape (n_elements,)."""

    method: str
    errors: np.ndarray
    """The distance of the estimate from the truth."""
    widths: np.ndarray
    """NaN where the interval is withheld."""
    covered: np.ndarray
    notes: np.ndarray

    @classmethod
    def refused(cls, size, reason):
        missing = np.full(size, np.nan)
        return cls("refused", missing, missing, np.zeros(size, bool), np.full(size, reason))


@dataclass
class Trial:
    """The outcome of all the analyses of one data set."""

    intervals: dict = field(default_factory=dict)
    """By statistic, kind of resampling and method."""
    warned: dict = field(default_factory=dict)
    """By kind of resampling."""
    checked: Counter = field(default_factory=Counter)
    """The number of intervals that were examined, by fault."""
    impossible: Counter = field(default_factory=Counter)
    """The number of impossible intervals, by fault and kind of resampling."""


def run_trial(population, seed, every_method=False):
    """Draw the data set with this seed, analyse it in each way, and return the ``Trial``."""
    data, trial = population.draw(np.random.default_rng([2024, seed])), Trial()
    compared = population.compared if every_method else ()
    for kind in dict.fromkeys([*population.kinds, *compared]):
        methods = ["auto", *METHODS[kind]] if kind in compared else ["auto"]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                plain, model = population.analyse(data, kind, seed)
            except ResampleError as error:
                _record_refusal(trial, population, kind, methods, error)
                continue
            function = population.function
            results = {
                n: plain[n].map(function) if function else plain[n] for n in population.truth
            }
            trial.warned[kind] = bool(caught)
            for name, result in results.items():
                for method in methods:
                    trial.intervals[name, kind, method] = _measure(population, name, result, method)
            if kind in population.kinds:
                for fault, found in _faults(population, plain, results, model, data):
                    trial.checked[fault] += found.size
                    trial.impossible[fault, kind] += int(found.sum())
    return trial


def _record_refusal(trial, population, kind, methods, error):
    """An analysis that is refused counts as one that warned and withheld every element."""
    trial.warned[kind] = True
    for name in population.truth:
        size = _chosen(population, _truth(population, name)).size
        for method in methods:
            trial.intervals[name, kind, method] = Intervals.refused(size, str(error))


def _truth(population, name):
    return np.asarray((population.function or np.asarray)(population.truth[name]))


def _chosen(population, values):
    """Return the elements whose coverage is measured, as a flat array."""
    return np.ravel(values)[population.elements or slice(None)]


def _limits(intervals):
    """Return the lower and the upper limits as two flat arrays."""
    return np.reshape(intervals, (-1, 2)).T


def _measure(population, name, result, method):
    """Compare one method's intervals with the truth."""
    truth = _truth(population, name)
    truth = truth * population.signs(name, result.estimate, truth)
    table = result.summary(method=method)
    columns = table["estimate"], table["lower"], table["upper"], truth
    estimate, lower, upper, truth = (_chosen(population, column) for column in columns)
    return Intervals(
        method=result.method if method == "auto" else method,
        errors=np.abs(estimate - truth),
        widths=upper - lower,
        covered=(lower <= truth) & (truth <= upper),
        notes=_chosen(population, table.get("note", [""] * len(table))).astype(str),
    )


def _faults(population, plain, results, model, data):
    """Yield each fault that applies, with a mask of the default intervals that have it.

    ``plain`` holds the results before they were mapped through the population's function.
    """
    for name, result in results.items():
        bounds, intervals = population.bounds_of(name), result.interval()
        lower, upper = _limits(intervals)
        yield NO_WIDTH, upper - lower <= ROUNDING
        if np.isfinite(bounds).any():
            yield OUT_OF_RANGE, _leaves(intervals, *bounds)
            yield BAND_OUT_OF_RANGE, _leaves(result.simultaneous_interval(), *bounds)
        if population.denominator:
            least, most = _limits(plain[name].map(population.denominator).interval())
            yield FINITE_RATIO, np.isfinite(upper - lower)[(least <= 0) & (most >= 0)]
    if model is not None and is_regressor(model):
        yield NARROW_OBSERVATION, _narrow_observations(model, np.asarray(data["X"]))


def _leaves(intervals, least, most):
    """Return a flat mask of the intervals that have a limit below ``least`` or above ``most``."""
    limits = _limits(intervals)
    return ((limits < least - ROUNDING) | (limits > most + ROUNDING)).any(axis=0)


def _narrow_observations(model, X):
    """Return a mask of new rows for which the mean's interval sticks out of the observation's."""
    # Far from the data, the error of the mean outweighs the noise of one observation.
    new = np.vstack([X[:2], X.mean(axis=0) + 6 * (X[:2] - X.mean(axis=0))])
    try:
        mean, observation = (model.predict_interval(new, kind) for kind in ("mean", "observation"))
    except ValueError:
        # Refused for a model that is not linear, and under a scheme that leaves no row out.
        return np.zeros(0, bool)
    return _leaves(mean, *_limits(observation))
