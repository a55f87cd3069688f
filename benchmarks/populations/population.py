"""What the study needs to know of a population, and the three ways to analyse a sample from it."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from sklearn_resample import BootstrapEstimator, JackknifeEstimator, bootstrap, jackknife
from sklearn_resample.model_selection import score_interval

BOTH = ("jackknife", "bootstrap")
ANY, POSITIVE, SHARE, CORRELATION = (-np.inf, np.inf), (0, np.inf), (0, 1), (-1, 1)
LOWER_TARGET = 88
"""For tied eigenvalues and a small lognormal sample, where no usual interval comes near 95%."""


@dataclass
class Population:
    subject: object
    """The model, the function, or the fitted models that are scored."""
    draw: Callable
    """From a generator to a data set, which is a dict of arguments."""
    truth: dict
    """The true values, by the name of the statistic."""
    _: KW_ONLY
    bounds: tuple | dict = ANY
    """The least and the greatest possible value. A dict gives them by statistic."""
    elements: slice | list | None = None
    """The elements of the flattened statistic whose coverage is measured. None means all."""
    signs: Callable = lambda name, estimate, truth: 1
    """What turns the truth towards an estimate whose signs are arbitrary."""
    function: Callable | None = None
    """What the results and the truth are mapped through."""
    denominator: Callable | None = None
    """Where ``function`` is a ratio, what picks its denominator from the statistic."""
    scheme: str = "auto"
    """The scheme of the bootstrap. With any other than the default, the jackknife is left out."""
    n_resamples: int = 1000
    target: float = 91
    """The least acceptable coverage, in percent."""
    doubtful: tuple = ()
    """The kinds of resampling that deserve a warning here. The others are sound analyses."""
    compared: tuple = ()
    """The kinds whose explicit methods are compared, among which may be ``"studentized"``."""

    @property
    def kinds(self):
        """The kinds of resampling whose default interval is measured."""
        return BOTH if self.scheme == "auto" else ("bootstrap",)

    def bounds_of(self, name):
        return self.bounds.get(name, ANY) if isinstance(self.bounds, dict) else self.bounds

    def options(self, kind, seed):
        """Return the arguments that set up one kind of resampling."""
        by_kind = {
            "jackknife": {},
            "bootstrap": {"scheme": self.scheme, "n_resamples": self.n_resamples},
            "studentized": {"n_resamples": 199, "n_inner": 25},
        }
        return {"random_state": seed, **by_kind[kind]}

    def analyse(self, data, kind, seed):
        """Return the results by statistic, and the fitted wrapper or None."""
        raise NotImplementedError


class OfModel(Population):
    """A model in a wrapper. A data set holds the arguments of ``fit``."""

    def analyse(self, data, kind, seed):
        wrapper = JackknifeEstimator if kind == "jackknife" else BootstrapEstimator
        model = wrapper(self.subject, statistics=list(self.truth), **self.options(kind, seed))
        return model.fit(**data).results_, model


class OfFunction(Population):
    """A plain function, with one entry in ``truth``.

    A data set holds a tuple of the function's ``"arrays"``, beside arguments such as ``groups``.
    """

    def analyse(self, data, kind, seed):
        resample = jackknife if kind == "jackknife" else bootstrap
        design = {name: value for name, value in data.items() if name != "arrays"}
        result = resample(self.subject, *data["arrays"], **design, **self.options(kind, seed))
        return dict.fromkeys(self.truth, result), None


class OfScore(Population):
    """Fitted models on a test set. The one entry in ``truth`` is named after the scorer.

    A data set holds the other arguments of ``score_interval``.
    """

    kinds = ("bootstrap",)

    def analyse(self, data, kind, seed):
        (name,) = self.truth
        result = score_interval(self.subject, **data, scoring=name, **self.options(kind, seed))
        return {name: result}, None


def varied(make, *arguments, **changes):
    """Return a builder of the population ``make(*arguments)``, with some fields changed."""
    return lambda: replace(make(*arguments), **changes)


def first(values):
    return np.asarray(values)[0]


def second(values):
    return np.asarray(values)[1]


FIRST_OVER_SECOND = {"function": lambda v: first(v) / second(v), "denominator": second}
SECOND_OVER_FIRST = {"function": lambda v: second(v) / first(v), "denominator": first}
EVERY_KIND = (*BOTH, "studentized")
