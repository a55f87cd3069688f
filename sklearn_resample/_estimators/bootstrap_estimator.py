"""The bootstrap wrapper."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, cast

import sklearn
from sklearn.utils.validation import check_is_fitted

from .._checks import check_flag, draw_seed
from .._components import Components
from .._docstrings import shared_docs
from .._estimate import NOTHING
from .._inference.bootstrap_inference import BootstrapInference
from .._inference.out_of_bag import check_leaves_rows_out
from .._model.refitter import HowToFit
from .._model.weights import takes_weights, unweighted_steps
from .._results.public import BootstrapResult, inference_of
from .._run.bootstrap_run import BootstrapRun, most_resamples
from .._run.runner import Runner
from .._run.scheme_choice import SchemeChoice, scheme_named
from .._sample import Sample
from .._schemes.units import Units, build_class_units
from .._statistics.request import check_statistics
from .._storage.state import public
from .._tasks.model_task import ModelTask, has_callable
from .._tasks.residuals import check_fixed_design, corrected_residuals
from .._typing import Array, Data, Model, Seed
from .prediction import Predictors, Residuals, out_of_bag_ensembles
from .sampling_design import SamplingDesign
from .warm_start import Setup, changes
from .wrapper import Wrapper, check_weighted


@public()
@shared_docs
class BootstrapEstimator(Wrapper):
    """Bootstrap error bars for any scikit-learn model.

    Rows are drawn with replacement; with ``groups`` in :meth:`fit`, whole groups. The wrapper
    predicts, transforms and scores as the model fitted on all rows does. It keeps a copy of the
    training data, so that results can make further fits when asked.

    Parameters
    ----------
    {estimator, statistics, n_resamples[bootstrap], max_resamples, scheme, block_length}
    stratify : bool, default=False
        Resample within each class of ``y``, so that no class is lost.
    {method[bootstrap], n_inner, confidence_level, alternative, align[model], engine}
    {on_error[warn], keep_estimators}
    warm_start : bool, default=False
        On the same data, keep the resamples already fitted, and add more up to ``n_resamples``.
        The result equals that of one longer run.
    {n_jobs, random_state, verbose}

    Attributes
    ----------
    n_resamples_ : int
        The number of resamples drawn.
    scheme_ : str
        The scheme that was used.
    block_length_ : float
        The length of the blocks, under ``scheme="circular"`` or ``"stationary"``.
    {attributes[wrapper]}

    See Also
    --------
    JackknifeEstimator : The same for the jackknife, which needs no random numbers.
    bootstrap : The bootstrap of a plain function.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import LinearRegression
    >>> from sklearn_resample import BootstrapEstimator
    >>> model = BootstrapEstimator(LinearRegression(), random_state=0)
    >>> model.fit(*load_diabetes(return_X_y=True)).coef_interval_.shape
    (10, 2)
    """

    _methods, _result = BootstrapInference.methods, BootstrapResult

    def __init__(
        self,
        estimator: Model,
        *,
        statistics: Any = None,
        n_resamples: int | str = 1000,
        max_resamples: int = 10_000,
        scheme: str = "auto",
        block_length: float | str = "auto",
        stratify: bool = False,
        method: str = "auto",
        n_inner: int = 50,
        confidence_level: float = 0.95,
        alternative: str = "two-sided",
        align: Components | str | None = "auto",
        engine: str = "auto",
        on_error: str = "warn",
        keep_estimators: bool = False,
        warm_start: bool = False,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.statistics = statistics
        self.n_resamples = n_resamples
        self.max_resamples = max_resamples
        self.scheme = scheme
        self.block_length = block_length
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

    def _resample(self, sample: Sample, design: SamplingDesign, how: HowToFit | None) -> Any:
        most = most_resamples(self.n_resamples, self.max_resamples)
        check_flag("stratify", self.stratify)
        check_flag("warm_start", self.warm_start)
        if design.replicate_weights is not None:
            raise ValueError(
                "BootstrapEstimator draws its own resamples, and cannot take replicate_weights. "
                "Use JackknifeEstimator for them, even if they come from a bootstrap."
            )
        earlier = self._run if self.warm_start and "_blank" in vars(self) else None
        seed = earlier.scheme.seed if earlier else draw_seed(self.random_state)
        sample, units = self._units(sample, design)
        choice = SchemeChoice(self.scheme, units, most, seed, self.method, self.block_length)
        units = choice.units_of(sample)
        template, sample, units = self._template(seed, sample, units, choice.kind.keeps_design)
        sample, output = sample.copy(), None
        setup = self._setup(template, sample)
        if earlier:
            task = self._same_task(earlier, setup, sample, units)
            run = earlier.continued(
                options=self._run_options(), config=sklearn.get_config(), told=()
            )
            runner = Runner(task, run.options)
            self._check_same_fits(run, replace(choice, units=units), task, runner)
        else:
            if choice.kind.keeps_design:
                check_fixed_design(choice.kind, template, sample)
            task, runner, output = self._start(
                template,
                sample,
                units,
                seed,
                how,
                n_fits=most,
                makes_copies=choice.kind.makes_copies,
                class_remedy=self._class_remedy(units),
                scheme=choice.kind.name,
            )
            run = self._first_run(replace(choice, units=units), task, runner)
        inferences = run.complete(self.n_resamples, most, self._options(), runner)
        blank = run.inference(NOTHING, self._options())
        self._store(task, runner, run.replicates, inferences, blank)
        self.n_resamples_ = run.replicates.n_fits
        if not earlier:
            self._fitted_with = setup.without_changes(self._setup(template, sample))
        if self._kept is not None:
            self.estimators_ = self._kept
        return output

    @property
    def scheme_(self) -> str:
        check_is_fitted(self)
        return self._run.scheme.name

    @property
    def block_length_(self) -> float:
        check_is_fitted(self)
        return cast(BootstrapResult, self._blank).block_length_

    def _first_run(self, choice: SchemeChoice, task: ModelTask, runner: Runner) -> BootstrapRun:
        template, sample, weighted = task.template, task.sample, False
        if choice.kind.needs_weights:
            check_weighted(task, f"scheme={self.scheme!r}", "use the default scheme")
        elif task.units.strata is not None and not has_callable(task.request):
            # A callable is not given the weights, so it gets whole copies of units instead.
            weighted = takes_weights(template) and not unweighted_steps(template, task.full_fit)
        residuals = partial(corrected_residuals, task, runner.options, choice.kind.pools_errors)
        return choice.start(runner, sample, self.n_inner, weighted, residuals)

    def _units(self, sample: Sample, design: SamplingDesign) -> tuple[Sample, Units]:
        if not self.stratify:
            return design.units(sample)
        if design.strata is not None:
            raise ValueError(
                "stratify=True cannot be combined with strata. To use both, pass strata that "
                "cross your own with the classes."
            )
        return build_class_units(sample, design.groups, design.counts, design.population_size)

    def _class_remedy(self, units: Units) -> str:
        if scheme_named(self.scheme).halves:
            return "Use scheme='multinomial' with stratify=True to keep every class."
        if units.groups is None and units.strata is None:
            return "Set stratify=True to keep every class."
        return "Merge the rarest classes, or pass strata that keep every class."

    def _setup(self, template: Model, sample: Sample) -> Setup:
        options = self.get_params(deep=False) | {"statistics": check_statistics(self.statistics)}
        return Setup.of(options, template, sample)

    def _same_task(
        self, earlier: BootstrapRun, setup: Setup, sample: Sample, units: Units
    ) -> ModelTask:
        """Return the earlier run's task, or refuse a warm start that cannot continue that run."""
        task = earlier.task
        if not isinstance(task, ModelTask):
            raise ValueError("warm_start=True needs the statistics, which could not be pickled.")
        if changed := changes(self._fitted_with, setup, earlier, sample, units):
            raise _not_the_same(changed[0])
        if earlier.replicates.failures and self.on_error == "raise":
            raise _not_the_same("on_error")
        if not isinstance(self.n_resamples, str) and self.n_resamples < earlier.replicates.n_fits:
            raise ValueError(
                f"With warm_start=True, n_resamples={self.n_resamples} must be at least the "
                f"{earlier.replicates.n_fits} already fitted."
            )
        return task

    def _check_same_fits(
        self, run: BootstrapRun, choice: SchemeChoice, task: ModelTask, runner: Runner
    ) -> None:
        """Refuse a change that only the fits show: in the user's code, or in the chosen scheme."""
        if run.changed_task() is not None:
            raise _not_the_same("what the estimator or the statistics compute")
        if self.scheme == "auto" and self.method != inference_of(self._blank).options.method:
            fresh = self._first_run(choice, task, runner)
            if type(fresh.scheme) is not type(run.scheme):
                raise _not_the_same("method, which decides the scheme here,")

    @property
    def _run(self) -> BootstrapRun:
        return cast(BootstrapRun, cast(BootstrapInference, inference_of(self._blank)).source)

    def _held_out(self, fits: Predictors) -> tuple[Callable[[Data], Array], Residuals]:
        check_leaves_rows_out(self._run.scheme, "kind='observation'")
        return out_of_bag_ensembles(fits, self._run.scheme, self._run.sample)


def _not_the_same(what: str) -> ValueError:
    return ValueError(
        f"warm_start=True continues the same bootstrap, but {what} changed. Set "
        "warm_start=False to start again."
    )
