"""The bootstrap wrapper."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import sklearn

from .._checks import check_flag, draw_seed
from .._results.bootstrap import BootstrapResult
from .._sample import Sample
from .._schemes.bootstrap import RandomBootstrap
from .._schemes.classes import build_class_units
from .._schemes.units import Units, build_units
from .._statistics.estimate import Estimate
from .._statistics.selection import check_statistics
from .._typing import Array, Model
from .._wiring.bootstrap_run import BootstrapRun, Plan, check_n_resamples
from .._wiring.study import Study
from .fingerprints import describe_model, digest
from .prediction import Fits, Residuals, out_of_bag_ensembles
from .wrapper import Design, FullFit, Wrapper

_MAY_CHANGE_ON_WARM_START = {
    *("n_resamples", "max_resamples", "method", "confidence_level", "alternative"),
    *("n_jobs", "verbose", "warm_start", "on_error", "engine"),
}


class BootstrapEstimator(Wrapper):
    """Bootstrap error bars for any scikit-learn model.

    Rows are drawn with replacement; with ``groups`` in :meth:`fit`, whole groups. The wrapper
    predicts, transforms and scores as the model fitted on all rows does. It keeps a copy of the
    training data, so that results can make further fits when asked.

    Parameters
    ----------
    estimator : estimator
        The model. It is cloned, and never changed.
    statistics : str, callable, list or dict, optional
        As in :class:`JackknifeEstimator`.
    n_resamples : int or "auto", default=1000
        ``"auto"`` adds 250 at a time until no standard error moves by 1% and no interval end has
        a Monte Carlo error above a tenth of its standard error.
    max_resamples : int, default=10000
        Where ``"auto"`` stops, with a warning.
    scheme : {"multinomial", "half"}, default="multinomial"
        ``"half"`` keeps each row (or group) on the toss of a fair coin, and so makes no copies.
    stratify : bool, default=False
        Resample within each class of ``y``.
    method : str, default="percentile"
        One of ``"percentile"``, ``"expanded"``, ``"basic"``, ``"normal"``, ``"bc"``, ``"bca"`` (up
        to 200 more fits) and ``"studentized"`` (up to ``n_inner`` more for each resample).
    n_inner : int, default=50
        The size of the jackknife within each resample, for ``method="studentized"``.
    on_error : {"raise", "warn"}, default="warn"
        What to do when a resample cannot be fitted.
    warm_start : bool, default=False
        On the same data, keep the resamples already fitted, and add more up to ``n_resamples``.
        The result equals that of one longer run.
    confidence_level, alternative, align, engine, keep_estimators, n_jobs, random_state, verbose
        As in :class:`JackknifeEstimator`.

    Attributes
    ----------
    n_resamples_ : int
        The number of resamples drawn. The other attributes are as in :class:`JackknifeEstimator`.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import LinearRegression
    >>> model = BootstrapEstimator(LinearRegression(), random_state=0)
    >>> model.fit(*load_diabetes(return_X_y=True)).coef_interval_.shape
    (10, 2)
    """

    _methods = BootstrapResult._methods

    def __init__(
        self,
        estimator: Model,
        *,
        statistics: Any = None,
        n_resamples: int | str = 1000,
        max_resamples: int = 10_000,
        scheme: str = "multinomial",
        stratify: bool = False,
        method: str = "percentile",
        n_inner: int = 50,
        confidence_level: float = 0.95,
        alternative: str = "two-sided",
        align: Any = "auto",
        engine: str = "auto",
        on_error: str = "warn",
        keep_estimators: bool = False,
        warm_start: bool = False,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.statistics = statistics
        self.n_resamples = n_resamples
        self.max_resamples = max_resamples
        self.scheme = scheme
        self.stratify = stratify
        self.method = method
        self.n_inner = n_inner
        self.confidence_level = confidence_level
        self.alternative = alternative
        self.align = align
        self.engine = engine
        self.on_error = on_error
        self.keep_estimators = keep_estimators
        self.warm_start = warm_start
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _resample(self, sample: Sample, design: Design, how: FullFit) -> Any:
        check_n_resamples(self.n_resamples, self.max_resamples)
        check_flag("stratify", self.stratify)
        check_flag("warm_start", self.warm_start)
        earlier = self._blank._source if self.warm_start and "_blank" in vars(self) else None
        seed = earlier.plan.seed if earlier else draw_seed(self.random_state)
        plan = Plan(self.scheme, seed, self.n_inner).check()
        template, sample, units = self._template(seed, *self._units(sample, design))
        output = None
        if earlier:
            run = self._continued(earlier, template, sample, units)
            study = Study(run.recipe, run.settings)
        else:
            most = self.max_resamples if isinstance(self.n_resamples, str) else self.n_resamples
            scheme = RandomBootstrap(units, plan.scheme, most, seed)
            recipe, study, output = self._start(
                template, sample.copy(), scheme, seed, how, self._class_remedy(units)
            )
            run = BootstrapRun(recipe, self._settings(), plan, study)
        results = run.complete(study, self.n_resamples, self.max_resamples, self._options())
        blank = run.result(Estimate("", np.empty(0), ()), self._options())
        self._store(run.recipe, study, run.record, results, blank)
        self.n_resamples_ = run.record.n_fits
        self._fitted_with = self._fixed_options()
        if self._kept is not None:
            self.estimators_ = self._kept
        return output

    def _units(self, sample: Sample, design: Design) -> tuple[Sample, Units]:
        if not self.stratify:
            return build_units(sample, **vars(design))
        if design.strata is not None:
            raise ValueError(
                "stratify=True cannot be combined with strata. To use both, pass strata that "
                "cross your own with the classes."
            )
        return build_class_units(sample, design.groups, design.counts)

    def _class_remedy(self, units: Units) -> str:
        if self.scheme == "half":
            return "Use scheme='multinomial' with stratify=True to keep every class."
        if units.groups is None and units.strata is None:
            return "Set stratify=True to keep every class."
        return "Merge the rarest classes, or pass strata that keep every class."

    def _fixed_options(self) -> dict[str, Any]:
        """Those of the simple options that a warm start must share with the run before."""
        simple = (str, bool, int, np.integer, type(None))
        return {
            name: value
            for name, value in self.get_params(deep=False).items()
            if name not in _MAY_CHANGE_ON_WARM_START and isinstance(value, simple)
        }

    def _continued(
        self, earlier: BootstrapRun, template: Model, sample: Sample, units: Units
    ) -> BootstrapRun:
        recipe, now = earlier.recipe, self._fixed_options()
        if recipe is None:
            raise ValueError("warm_start=True needs the statistics, which could not be pickled.")
        changed = [
            name for name in now | self._fitted_with if now.get(name) != self._fitted_with.get(name)
        ]
        changed += ["statistics"] * (check_statistics(self.statistics) != recipe.request)
        changed += ["estimator"] * (describe_model(template) != describe_model(recipe.template))
        if digest(sample.copy(), units) != digest(recipe.sample, recipe.units):
            changed.append("the data")
        if changed:
            raise ValueError(
                f"warm_start=True continues the same bootstrap, but {changed[0]} changed. Set "
                "warm_start=False to start again."
            )
        if not isinstance(self.n_resamples, str) and self.n_resamples < earlier.record.n_fits:
            raise ValueError(
                f"With warm_start=True, n_resamples={self.n_resamples} must be at least the "
                f"{earlier.record.n_fits} already fitted."
            )
        run = earlier.continued()
        run.settings, run.config = self._settings(), sklearn.get_config()
        return run

    def _held_out(self, fits: Fits) -> tuple[Callable[[Any], Array], Residuals]:
        run = self._blank._source
        return out_of_bag_ensembles(fits, run.scheme(len(fits)), run.sample)
