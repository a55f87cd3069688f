"""What the two wrappers share: the way from ``fit`` to the fitted attributes."""

from __future__ import annotations

from abc import ABCMeta, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.base import is_regressor
from sklearn.utils import get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._alignment.planning import check_align
from .._alignment.report import alignment_report, alignment_table
from .._checks import check_choice, check_flag, check_level
from .._engines.messages import catching
from .._exceptions import warn
from .._model import tree
from .._model.inner_splits import cross_validators, uncontrolled_splits
from .._model.template import make_template, routing_enabled
from .._results.base import FORMAT_VERSION, IntervalOptions, ResampleResult, failure_table
from .._results.labels import stack_tables
from .._sample import Sample, indexable, to_floats
from .._schemes.blocks import Scheme
from .._schemes.units import Units
from .._statistics.linear_map import OFFSET, SLOPE
from .._statistics.selection import check_statistics
from .._typing import Array, Model
from . import cautions
from .delegation import Delegator, model_has
from .model_job import HIDDEN_COEF, ModelRecipe
from .prediction import Fits, KeptFits, LinearFits, Residuals, mean_limits, observation_limits
from .study import Record, Settings, Study

FullFit = Callable[[Model, Sample], Any] | None


@dataclass(frozen=True)
class Design:
    """The arguments of ``fit`` that say what is resampled."""

    groups: Any
    strata: Any
    counts: Any


class Wrapper(Delegator, metaclass=ABCMeta):
    statistics: Any
    method: str
    confidence_level: float
    alternative: str
    align: Any
    engine: str
    on_error: str
    keep_estimators: bool
    n_jobs: int | None
    random_state: Any
    verbose: int
    _methods: ClassVar[tuple[str, ...]]

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        groups: Any = None,
        strata: Any = None,
        counts: Any = None,
        **fit_params: Any,
    ) -> Any:
        """Fit the model to all rows, and then to each resample.

        Parameters
        ----------
        X, y : array-like
            Anything that the wrapped model takes.
        groups : array-like of shape (n_samples,), optional
            Rows with the same label are left out, or drawn, together.
        strata : array-like of shape (n_samples,), optional
            Resampling stays within each stratum.
        counts : array-like of int, of shape (n_samples,), optional
            Row i stands for ``counts[i]`` identical observations.
        **fit_params
            Passed to the model. Those with one entry a row, such as ``sample_weight``, travel
            with their rows.

        Returns
        -------
        self
        """
        self._fit(X, y, Design(groups, strata, counts), fit_params, None)
        return self

    @available_if(model_has("fit_transform"))
    def fit_transform(self, X: Any, y: Any = None, **params: Any) -> Any:
        """Fit, and return X as the model's ``fit_transform`` does. Takes what ``fit`` takes."""
        return self._fit_and("transform", X, y, params)

    @available_if(model_has("fit_predict"))
    def fit_predict(self, X: Any, y: Any = None, **params: Any) -> Any:
        """Fit, and return what the model's own ``fit_predict`` does. Takes what ``fit`` takes."""
        return self._fit_and("predict", X, y, params)

    def summary(
        self,
        confidence_level: float | None = None,
        method: str | None = None,
        *,
        alternative: str | None = None,
    ) -> pd.DataFrame:
        """Return one labelled table of all the statistics.

        Each argument defaults to the wrapper's own.
        """
        self._first()
        results = self.results_.values()
        return stack_tables(
            [r.summary(confidence_level, method, alternative=alternative) for r in results]
        )

    def predict_interval(
        self, X: Any, kind: str = "mean", *, confidence_level: float | None = None
    ) -> Array:
        """Return two-sided limits for a regressor's predictions.

        Parameters
        ----------
        X : array-like
            New rows.
        kind : {"mean", "observation"}
            ``"mean"`` bounds the fitted mean, by the wrapper's ``method`` (by percentiles in place
            of BCa and studentized). ``"observation"`` bounds a new outcome, by jackknife+, CV+
            (groups or blocks) or jackknife+-after-bootstrap.
        confidence_level : float, optional
            By default, the wrapper's.

        Returns
        -------
        ndarray of shape ``predict(X).shape + (2,)``
        """
        check_is_fitted(self)
        check_choice("kind", kind, ("mean", "observation"))
        level = (
            self._blank._options.confidence_level if confidence_level is None else confidence_level
        )
        check_level(level)
        fits = self._fits_for_prediction()
        # The model checks the new data, and their column names, as it would for predict.
        centre, X = np.asarray(self.predict(X)), indexable("X", X)
        if kind == "mean":
            limits = mean_limits(fits, self._blank, X, to_floats(centre), level)
        else:
            limits = observation_limits(*self._held_out(fits), X, level, len(fits))
        return limits.reshape(*centre.shape, 2)

    @property
    def bias_(self) -> Array:
        return self._first().bias

    @property
    def standard_error_(self) -> Array:
        return self._first().standard_error

    @property
    def interval_(self) -> Array:
        return self._first().interval()

    @property
    def replicates_(self) -> Array:
        return self._first().replicates

    @property
    def pseudo_values_(self) -> Array:
        return self._first().pseudo_values

    @property
    def coef_interval_(self) -> Array:
        result = self._coef()
        if result is None:
            raise AttributeError(
                "There is no coef_interval_: the model has no coef_, or too large a one to keep "
                "unasked. Use interval_ or results_, or add 'coef_' to statistics."
            )
        if result.name == HIDDEN_COEF and np.isnan(result._fits).any(axis=1).sum() > len(
            self._failures
        ):
            warn("Some resamples lack entries of coef_. Add 'coef_' to statistics to see which.")
        return result.interval()

    @property
    def alignment_(self) -> pd.DataFrame:
        check_is_fitted(self)
        return alignment_table(self._alignment)

    @property
    def failures_(self) -> pd.DataFrame:
        check_is_fitted(self)
        return failure_table(self._failures)

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_format_version": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({k: v for k, v in state.items() if k != "_format_version"})

    # What each wrapper defines.

    @abstractmethod
    def _resample(self, sample: Sample, design: Design, how: FullFit) -> Any:
        """Set the fitted attributes, and return the output of the full fit."""

    @abstractmethod
    def _held_out(self, fits: Fits) -> tuple[Callable[[Any], Array], Residuals]:
        """Models that each lack some training rows, and their errors on those rows."""

    # The steps that both take.

    def _fit(self, X: Any, y: Any, design: Design, params: dict[str, Any], how: FullFit) -> Any:
        self._options(), self._settings(), check_statistics(self.statistics)
        check_align(self.align)
        check_flag("keep_estimators", self.keep_estimators)
        if y is None and hasattr(self.estimator, "fit") and get_tags(self).target_tags.required:
            raise ValueError(
                f"{type(self).__name__} around {type(self.estimator).__name__} requires y to be "
                "passed, but the target y is None."
            )
        if routing_enabled():
            # The model gets these too if it asks for them, as a search with a group splitter does.
            asks = self.get_metadata_routing().consumes
            given = {k: v for k, v in vars(design).items() if v is not None and asks("fit", [k])}
            params = self._routed("fit", params | given)
        return self._resample(Sample.of({"X": X, "y": y}, params), design, how)

    def _fit_and(self, method: str, X: Any, y: Any, params: dict[str, Any]) -> Any:
        design = Design(*(params.pop(name, None) for name in ("groups", "strata", "counts")))

        def how(model: Model, sample: Sample) -> Any:
            return getattr(model, f"fit_{method}")(sample.X, sample.y, **sample.params)

        # With counts the model is fitted to other rows than those that the caller wants back.
        output = self._fit(X, y, design, params, how if design.counts is None else None)
        output = getattr(self, method)(X) if output is None else output
        # PLS returns the scores of y as well, which the next step of a pipeline cannot take.
        return output[0] if isinstance(output, tuple) else output

    def _options(self) -> IntervalOptions:
        options = IntervalOptions(self.method, self.confidence_level, self.alternative)
        return options.check(self._methods)

    def _settings(self) -> Settings:
        return Settings(self.on_error, self.n_jobs, self.verbose, self.engine).check()

    def _template(self, seed: int, sample: Sample, units: Units) -> tuple[Model, Sample, Units]:
        template = make_template(self.estimator, seed)
        if units.counts.max() > 1 and cross_validators(template):
            # Counted observations are independent, so inner folds must be able to part them.
            sample, units = units.written_out(sample)
        return template, sample, units

    def _start(
        self, template: Model, sample: Sample, scheme: Scheme, seed: int, how: FullFit, remedy: str
    ) -> tuple[ModelRecipe, Study, Any]:
        """Make the full fit, and plan the replicates from it."""
        recipe = ModelRecipe(
            template,
            sample,
            scheme.units,
            seed,
            check_statistics(self.statistics),
            self.align,
            self.keep_estimators,
            len(scheme),
            remedy,
        )
        with catching() as said:
            recipe, output = recipe.fitted(how)
        if scheme.makes_copies or scheme.units.groups is not None:
            for split in uncontrolled_splits(template, int(scheme.units.counts.sum())):
                warn(
                    "Copies of a row, or rows of a group, can fall on both sides of a split that "
                    f"cannot be controlled, so the replicates may overfit: {split}."
                )
        return recipe, Study(recipe, self._settings(), said), output

    def _store(
        self,
        recipe: ModelRecipe,
        study: Study,
        record: Record,
        results: Mapping[str, ResampleResult],
        blank: Any,
    ) -> None:
        job, sites = study.job, study.job.aligner.sites
        names = ["__".join(site.path) or site.kind.__name__ for site in sites]
        alignment = alignment_report(sites, names, record.values, blank._weights, blank._stretch)
        cautions.about_statistics(job.aligner, recipe.reference, results, self.align is not None)
        for name in job.visible:
            results[name].interval()  # so that the cost and the warnings belong to fit
        self.__dict__.pop("estimators_", None)
        self.estimator_ = recipe.reference
        self.results_ = {name: results[name] for name in job.visible}
        self.engine_ = "refit" if study.kernel is None else "kernel"
        self.engine_reason_, self.n_refitted_ = study.engine_reason or None, record.n_refitted
        self._alignment = alignment
        self._hidden = {name: r for name, r in results.items() if name not in job.visible}
        self._blank, self._failures = blank, record.failures
        self._kept = [record.kept.get(i) for i in range(record.n_fits)] if recipe.keep else None
        self._n_targets = 0
        if recipe.sample.y is not None and is_regressor(self):
            self._n_targets = int(np.prod(np.shape(recipe.sample.y)[1:]))

    def _first(self) -> ResampleResult:
        check_is_fitted(self)
        if not self.results_:
            raise AttributeError("The model has no default statistic. Set statistics, and refit.")
        return next(iter(self.results_.values()))

    def _coef(self) -> ResampleResult | None:
        check_is_fitted(self)
        return self._hidden.get(HIDDEN_COEF, self.results_.get("coef_"))

    @property
    def _linear(self) -> LinearFits | None:
        """The full fit's slope and offset, and then each replicate's."""
        slope, offset = self._hidden.get(SLOPE), self._hidden.get(OFFSET)
        if slope is None and tree.final_path(self.estimator_) == ():
            slope = self._coef()
        if slope is None or offset is None:
            return None
        return LinearFits(slope._values, offset._values, slope._centre, offset._centre)

    def _fits_for_prediction(self) -> Fits:
        if not self._n_targets:
            raise ValueError(
                f"predict_interval is for regressors, which {type(self.estimator).__name__} is "
                "not. For class probabilities, pass a callable that returns them as a statistic."
            )
        if self._linear is not None:
            return self._linear
        if self._kept is None:
            raise ValueError(
                "predict_interval needs the fitted replicates of a model that is not linear in "
                "its input columns. Fit again with keep_estimators=True."
            )
        return KeptFits(self._kept, self._n_targets)
