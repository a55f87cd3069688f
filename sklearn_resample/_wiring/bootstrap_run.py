"""From a study to bootstrap results, and the further fits that a result may ask for later."""

from __future__ import annotations

import copy
import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import sklearn

from .._checks import check_choice, check_integer
from .._exceptions import warn
from .._results.base import IntervalOptions
from .._results.bootstrap import BootstrapResult, Draws
from .._results.jackknife import JackknifeResult
from .._schemes.blocks import chunks
from .._schemes.bootstrap import SCHEMES, Bootstrap, ExactBootstrap, RandomBootstrap
from .._schemes.jackknife import Layout, leave_blocks_out, leave_each_out
from .._schemes.nested import InnerJackknife
from .._statistics.estimate import Estimate
from .._typing import Array
from .study import Record, Settings, Study

_ACCELERATION_FITS = 200
_FIRST_BATCH, _BATCH = 500, 250
_SETTLED_CHANGE, _SETTLED_END = 0.01, 0.1
_ANY = IntervalOptions("t", 0.95)


@dataclass(frozen=True)
class Plan:
    scheme: str
    seed: int
    n_inner: int = 50
    exact: bool = False
    factor: float = 1.0

    def check(self) -> Plan:
        check_choice("scheme", self.scheme, SCHEMES)
        check_integer("n_inner", self.n_inner, 2)
        return self


def check_n_resamples(
    n_resamples: Any, max_resamples: Any, words: tuple[str, ...] = ("auto",)
) -> None:
    if isinstance(n_resamples, str):
        check_choice("n_resamples", n_resamples, words)
    else:
        check_integer("n_resamples", n_resamples, 2)
    check_integer("max_resamples", max_resamples, 2)


class BootstrapRun:
    """Holds a copy of the data, so that BCa, studentizing and extension can be asked for later."""

    def __init__(self, recipe: Any, settings: Settings, plan: Plan, study: Study) -> None:
        self.recipe, self.units, self.settings, self.plan = recipe, recipe.units, settings, plan
        self.sample, self.config = recipe.sample, sklearn.get_config()
        self.estimates, self.visible = study.job.estimates, study.job.visible
        self.record = Record()
        self._accelerations: dict[str, Array] = {}
        self._inner_errors: dict[str, Array] = {}
        self._study: Study | None = None

    def scheme(self, n_resamples: int) -> Bootstrap:
        if self.plan.exact:
            return ExactBootstrap(self.units, self.plan.scheme)
        return RandomBootstrap(self.units, self.plan.scheme, n_resamples, self.plan.seed)

    @contextmanager
    def studying(self, study: Study | None = None) -> Iterator[Study]:
        """Share one study among the runs inside, and report at the end. It is too large to keep."""
        if self._study is not None:
            yield self._study
            return
        if study is None and self.recipe is None:
            raise ValueError(
                "This needs new fits, but the function could not be stored with the result. "
                "Define it at the top level of a module, or ask before pickling."
            )
        # Later fits need the routing and the output format that the first ones had.
        with sklearn.config_context(**self.config):
            self._study = study or Study(self.recipe, self.settings)
            try:
                yield self._study
                self._study.report()
            finally:
                self._study = None

    def complete(
        self, study: Study | None, n_resamples: Any, most: int, options: IntervalOptions
    ) -> dict[str, BootstrapResult]:
        """Add resamples until there are ``n_resamples``, or until the results have settled."""
        with self.studying(study) as study:
            if n_resamples == "auto":
                self._grow_until_settled(study, most, options)
            else:
                self._grow(study, n_resamples)
            results = self._checked_results(study, options)
            for name in self.visible:
                results[name].interval()  # makes any further fits now, and warns now
        return results

    def result(self, estimate: Estimate, options: IntervalOptions) -> BootstrapResult:
        units, scheme = self.units, self.scheme(self.record.n_fits)
        draws = Draws(
            units.total,
            len(units.stratum_sizes),
            of_groups=units.groups is not None,
            probabilities=scheme.probabilities() if isinstance(scheme, ExactBootstrap) else None,
            factor=self.plan.factor,
        )
        values = self.record.values.get(estimate.name, np.empty((self.record.n_fits, 0)))
        return BootstrapResult(estimate, values, options, draws, self, self.record.failures)

    def extended(self, result: BootstrapResult, n_more: int) -> BootstrapResult:
        check_integer("n_more", n_more, 1)
        if self.plan.exact:
            raise ValueError("An exact bootstrap already has every resample.")
        total = self.record.n_fits + n_more
        return self.continued().complete(None, total, total, result._options)[result.name]

    def continued(self) -> BootstrapRun:
        """A copy to grow, so that the results already handed out stay as they are."""
        run = BootstrapRun.__new__(BootstrapRun)
        vars(run).update(vars(self), _inner_errors=copy.copy(self._inner_errors))
        return run

    def acceleration(self, name: str) -> Array:
        """From a jackknife of the units: each in turn, or on large samples random blocks."""
        if not self._accelerations:
            with self.studying() as study:
                scheme = leave_each_out(self.units, self.sample.row_codes)
                if len(scheme) > _ACCELERATION_FITS:
                    scheme = leave_blocks_out(self.units, _ACCELERATION_FITS, self.plan.seed + 1)
                values = study.run(scheme, purpose="the BCa acceleration").values
            self._accelerations = {
                key: JackknifeResult(estimate, values[key], _ANY, scheme.layout)._acceleration()
                for key, estimate in self.estimates.items()
            }
        return self._accelerations[name]

    def inner_errors(self, name: str, n_resamples: int) -> Array:
        """The jackknife standard error of the sample, and then of each resample."""
        done = len(self._inner_errors.get(name, ()))
        if done <= n_resamples:
            scheme = InnerJackknife(self.scheme(n_resamples), self.plan.n_inner, self.plan.seed)
            size = sum(estimate.value.size for estimate in self.estimates.values())
            with self.studying() as study:
                for outer in chunks(
                    np.arange(done, n_resamples + 1), 2**24 // (scheme.size * size)
                ):
                    self._add_inner_errors(study, scheme, outer)
        return self._inner_errors[name][: n_resamples + 1]

    def _add_inner_errors(self, study: Study, scheme: InnerJackknife, outer: Array) -> None:
        indices = np.arange(outer[0] * scheme.size, (outer[-1] + 1) * scheme.size)
        values = study.run(scheme, indices, purpose="the studentized interval").values
        found: dict[str, list[Array]] = {name: [] for name in self.estimates}
        for place, i in enumerate(outer):
            strata = scheme.strata_of_parts(i)
            layout = Layout(len(strata), len(strata), strata=strata if strata.any() else None)
            # Half a sample varies about the sample by 1/sqrt(2) of its own standard error.
            share = np.sqrt(0.5) if i and scheme.outer.halves else 1.0
            for name, estimate in self.estimates.items():
                fits = values[name][place * scheme.size :][: len(strata)]
                with np.errstate(all="ignore"):  # an empty half has no parts
                    found[name].append(share * JackknifeResult(estimate, fits, _ANY, layout)._error)
        for name, errors in found.items():
            self._inner_errors[name] = np.array([*self._inner_errors.get(name, ()), *errors])

    def _grow(self, study: Study, total: int) -> None:
        indices = None if not self.record.n_fits else np.arange(self.record.n_fits, total)
        if indices is None or len(indices):
            self.record = self.record.followed_by(study.run(self.scheme(total), indices))

    def _checked_results(
        self, study: Study, options: IntervalOptions
    ) -> dict[str, BootstrapResult]:
        results = {
            name: self.result(estimate, options) for name, estimate in self.estimates.items()
        }
        for name in self.visible:
            share = results[name]._spread.count if self.plan.exact else None
            study.check_enough(name, results[name].n_valid, self.record.n_fits, share)
        return results

    def _grow_until_settled(self, study: Study, most: int, options: IntervalOptions) -> None:
        """Borsboom and Van Pelt's rule, on a relative scale, and a bound on the ends' error."""
        before, total = None, max(_FIRST_BATCH, self.record.n_fits)
        while True:
            self._grow(study, min(total, most))
            results = self._checked_results(study, options)
            errors = np.concatenate([results[name]._error for name in self.visible])
            if (
                before is not None
                and not (np.abs(errors - before) > _SETTLED_CHANGE * errors).any()
            ):
                ends = [results[name]._monte_carlo_error(options)[2] for name in self.visible]
                if not (np.concatenate(ends).max(axis=1) > _SETTLED_END * errors).any():
                    return
            if total >= most:
                warn(
                    f"The bootstrap had not settled at max_resamples={most}. See the results' "
                    "monte_carlo_error, and raise max_resamples if it is too large."
                )
                return
            before, total = errors, total + _BATCH

    def __deepcopy__(self, memo: dict[int, Any]) -> BootstrapRun:
        run = memo[id(self)] = BootstrapRun.__new__(BootstrapRun)
        vars(run).update(copy.deepcopy(vars(self), memo))
        return run

    def __getstate__(self) -> dict[str, Any]:
        """A lambda cannot be pickled. The result then goes without the means to make new fits."""
        recipe = self.recipe
        try:
            pickle.dumps(
                [getattr(recipe, name, None) for name in ("function", "request", "template")]
            )
        except (pickle.PicklingError, AttributeError, TypeError):
            recipe = None
        return {**vars(self), "recipe": recipe, "_study": None}
