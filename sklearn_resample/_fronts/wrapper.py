"""What the two wrappers share: checking the options, and making the full fit."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from sklearn.utils import get_tags
from sklearn.utils.metaestimators import available_if

from .._alignment.planning import check_align
from .._checks import check_flag
from .._engines.messages import catching
from .._exceptions import warn
from .._model.inner_splits import cross_validators, uncontrolled_splits
from .._model.template import make_template, routing_enabled
from .._results.base import IntervalOptions
from .._sample import Sample
from .._schemes.blocks import Scheme
from .._schemes.units import Units
from .._statistics.selection import check_statistics
from .._typing import Model
from .._wiring.model_job import ModelRecipe
from .._wiring.study import Settings, Study
from .delegation import model_has
from .fitted import Fitted

FullFit = Callable[[Model, Sample], Any] | None


@dataclass(frozen=True)
class Design:
    """The arguments of ``fit`` that say what is resampled."""

    groups: Any
    strata: Any
    counts: Any


class Wrapper(Fitted):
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

    @abstractmethod
    def _resample(self, sample: Sample, design: Design, how: FullFit) -> Any:
        """Set the fitted attributes, and return the output of the full fit."""

    def _fit(self, X: Any, y: Any, design: Design, params: dict[str, Any], how: FullFit) -> Any:
        # Every option is checked before anything slow is done.
        self._options()
        self._settings()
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

    def _fit_and(self, method: str, X: Any, y: Any, params: dict[str, Any]) -> Any:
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
