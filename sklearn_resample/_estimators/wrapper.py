"""What the two wrappers share: checking the options, and making the full fit."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from sklearn.utils import get_tags
from sklearn.utils.metaestimators import available_if

from .._alignment.planning import check_align
from .._checks import check_flag
from .._components import Components
from .._diagnostics.inner_splits import check_inner_splits
from .._messages import catching
from .._model.inner_splits import cross_validators
from .._model.refit import HowToFit
from .._model.template import make_template, routing_enabled
from .._results.base import IntervalOptions
from .._run.account import Account
from .._run.runner import Runner, RunOptions
from .._sample import Sample
from .._schemes.base import Scheme
from .._schemes.units import Units
from .._statistics.selection import check_statistics
from .._tasks.model import ModelTask
from .._typing import Data, Model, Seed
from .attributes import ResampleAttributes
from .delegation import model_has


@dataclass(frozen=True)
class Design:
    """The arguments of ``fit`` that say what is resampled."""

    groups: Data
    strata: Data
    counts: Data


class Wrapper(ResampleAttributes):
    statistics: Any
    method: str
    confidence_level: float
    alternative: str
    align: Components | str | None
    engine: str
    on_error: str
    keep_estimators: bool
    n_jobs: int | None
    random_state: Seed
    verbose: int
    _methods: ClassVar[tuple[str, ...]]

    def fit(
        self,
        X: Data,
        y: Data = None,
        *,
        groups: Data = None,
        strata: Data = None,
        counts: Data = None,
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
    def fit_transform(self, X: Data, y: Data = None, **params: Any) -> Any:
        """Fit, and return X as the model's ``fit_transform`` does. Takes what ``fit`` takes."""
        return self._fit_and("transform", X, y, params)

    @available_if(model_has("fit_predict"))
    def fit_predict(self, X: Data, y: Data = None, **params: Any) -> Any:
        """Fit, and return what the model's own ``fit_predict`` does. Takes what ``fit`` takes."""
        return self._fit_and("predict", X, y, params)

    @abstractmethod
    def _resample(self, sample: Sample, design: Design, how: HowToFit | None) -> Any:
        """Set the fitted attributes, and return the output of the full fit."""

    def _fit(
        self, X: Data, y: Data, design: Design, params: dict[str, Any], how: HowToFit | None
    ) -> Any:
        # Every option is checked before anything slow is done.
        self._options()
        self._run_options()
        check_statistics(self.statistics)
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

    def _fit_and(self, method: str, X: Data, y: Data, params: dict[str, Any]) -> Any:
        design = Design(*(params.pop(name, None) for name in ("groups", "strata", "counts")))

        if design.counts is not None and not hasattr(self, method):
            raise ValueError(
                f"fit_{method} cannot be combined with counts for a model that has no {method}: "
                "it is fitted to other rows than those of X. Use fit."
            )

        def how(model: Model, sample: Sample) -> Any:
            return getattr(model, f"fit_{method}")(sample.X, sample.y, **sample.params)

        # With counts the model is fitted to other rows than those that the caller wants back.
        output = self._fit(X, y, design, params, how if design.counts is None else None)
        output = getattr(self, method)(X) if output is None else output
        # PLS returns the scores of y as well, which the next step of a pipeline cannot take.
        return output[0] if isinstance(output, tuple) else output

    def _options(self) -> IntervalOptions:
        return IntervalOptions(self.method, self.confidence_level, self.alternative).check(
            self._methods
        )

    def _run_options(self) -> RunOptions:
        return RunOptions(self.on_error, self.n_jobs, self.verbose, self.engine)

    def _template(self, seed: int, sample: Sample, units: Units) -> tuple[Model, Sample, Units]:
        template = make_template(self.estimator, sample.X, seed)
        if units.counts.max() > 1 and cross_validators(template):
            # Counted observations are independent, so inner folds must be able to part them.
            sample, units = units.written_out(sample)
        return template, sample, units

    def _start(
        self,
        template: Model,
        sample: Sample,
        scheme: Scheme,
        seed: int,
        how: HowToFit | None,
        remedy: str,
    ) -> tuple[ModelTask, Runner, Any]:
        """Make the full fit, and get ready for the replicates."""
        request, keep = check_statistics(self.statistics), self.keep_estimators
        task = ModelTask(
            template,
            sample,
            scheme.units,
            seed,
            request,
            self.align,
            keep,
            len(scheme),
            remedy,
            scheme.makes_copies,
        )
        with catching() as said:
            output = task.fit_all_rows(how)
        check_inner_splits(template, scheme)
        return task, Runner(task, self._run_options(), Account(said)), output
