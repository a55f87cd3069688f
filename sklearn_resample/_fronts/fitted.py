"""What a fitted wrapper keeps, and what can be read from it."""

from __future__ import annotations

from abc import ABCMeta, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import is_regressor
from sklearn.utils.validation import check_is_fitted

from .._alignment.report import alignment_report, alignment_table
from .._cautions.statistics import check_replicates
from .._checks import check_choice, check_level
from .._exceptions import warn
from .._model import tree
from .._results.base import (
    FORMAT_VERSION,
    ResampleResult,
    checked_state,
    failure_table,
)
from .._results.labels import stack_tables
from .._sample import indexable, to_floats
from .._statistics.linear_map import OFFSET, SLOPE
from .._typing import Array
from .._wiring.model_job import HIDDEN_COEF, ModelRecipe
from .._wiring.study import Record, Study
from .delegation import Delegator
from .prediction import Fits, KeptFits, LinearFits, Residuals, mean_limits, observation_limits


class Fitted(Delegator, metaclass=ABCMeta):
    align: Any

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
        super().__setstate__(checked_state(state))

    @abstractmethod
    def _held_out(self, fits: Fits) -> tuple[Callable[[Any], Array], Residuals]:
        """Models that each lack some training rows, and their errors on those rows."""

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
        check_replicates(job.aligner, recipe.reference, results, self.align is not None)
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
        if np.isnan(offset._fits).any(axis=1).sum() > len(self._failures):
            return None  # a search chose a model that is not linear, on some resamples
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
