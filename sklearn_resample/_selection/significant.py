"""A feature selector that keeps the columns whose statistic is significant."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import get_tags
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.validation import check_is_fitted, validate_data

from .._checks import check_choice
from .._estimators.wrapper import Wrapper
from .._exceptions import warn
from .._inference.multiplicity import ADJUSTMENTS
from .._model.inner_splits import ChoosesByResampling
from .._model.template import routing_enabled
from .._results.public import ResampleResult, inference_of
from .._sample import column_names, indexable
from .._statistics.request import check_statistics
from .._storage.state import public
from .._typing import Array, Data


@public("sklearn_resample.feature_selection")
class SelectSignificant(ChoosesByResampling, MetaEstimatorMixin, SelectorMixin, BaseEstimator):
    """Keep the columns whose statistic is significant, as in Martens' uncertainty test.

    Intervals and scores that are computed from the same rows after the selection are too
    optimistic. Put the selector in a pipeline, and cross-validate the whole of it.

    Parameters
    ----------
    estimator : JackknifeEstimator or BootstrapEstimator
        Its first statistic is tested, by its own method and alternative. That statistic must have
        an entry for each input column, as ``"coef_"``, ``"vip"`` and ``"input_coef"`` do. A column
        with several entries, for several targets or classes, is kept if any is significant.
    alpha : float, default=0.05
        A column is kept if its p-value is below this.
    adjust : {"max_t", "holm", "bonferroni", "fdr_bh"}, optional
        How to allow for testing all the entries, as in ``adjusted_p_value``. By default no
        allowance is made.

    Attributes
    ----------
    estimator_ : JackknifeEstimator or BootstrapEstimator
        The fitted wrapper.
    pvalues_ : ndarray of shape (n_features_in_,)
        The least p-value of each column, after any adjustment. It is NaN for a column that could
        not be tested, which is not kept.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, where X has names that are all strings.

    Examples
    --------
    >>> from sklearn.cross_decomposition import PLSRegression
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_resample import JackknifeEstimator
    >>> from sklearn_resample.feature_selection import SelectSignificant
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> selector = SelectSignificant(JackknifeEstimator(PLSRegression(3))).fit(X, y)
    >>> selector.get_feature_names_out().tolist()
    ['sex', 'bmi', 'bp', 's2', 's3', 's4', 's5']
    """

    pvalues_: Array

    def __init__(self, estimator: Wrapper, *, alpha: float = 0.05, adjust: str | None = None):
        self.estimator = estimator
        self.alpha = alpha
        self.adjust = adjust

    def fit(self, X: Data, y: Data = None, **params: Any) -> SelectSignificant:
        """Fit the wrapper, and test each column. A warning tells if none is significant.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Anything that the wrapped model takes.
        y : array-like of shape (n_samples,) or (n_samples, n_targets), optional
            The target.
        **params : dict
            Passed to the wrapper's ``fit``, such as ``groups`` or ``sample_weight``.

        Returns
        -------
        self : SelectSignificant
            The fitted selector.

        Examples
        --------
        >>> from sklearn.cross_decomposition import PLSRegression
        >>> from sklearn.datasets import load_diabetes
        >>> from sklearn_resample import JackknifeEstimator
        >>> from sklearn_resample.feature_selection import SelectSignificant
        >>> X, y = load_diabetes(return_X_y=True)
        >>> SelectSignificant(JackknifeEstimator(PLSRegression(3))).fit(X, y).transform(X).shape
        (442, 7)
        """
        if not isinstance(self.estimator, Wrapper):
            raise TypeError(
                f"SelectSignificant needs error bars, which {self.estimator!r:.60} does not give. "
                "Wrap it in a JackknifeEstimator or a BootstrapEstimator."
            )
        if not isinstance(self.alpha, Real) or not 0 < self.alpha <= 1:
            raise ValueError(f"alpha must be above 0 and at most 1, not {self.alpha!r}.")
        check_choice("adjust", self.adjust, (None, "max_t", *ADJUSTMENTS))
        if routing_enabled():
            params = process_routing(self, "fit", **params).estimator.fit
        fitted = clone(self.estimator).fit(X, y, **params)
        if not fitted.results_:
            raise ValueError("The wrapped model has no default statistic to test. Set statistics.")
        validate_data(self, X, skip_check_array=True)
        self.pvalues_ = self._by_column(next(iter(fitted.results_.values())), indexable("X", X))
        self.estimator_ = fitted
        if not self.get_support().any():
            warn(
                f"No column is significant at alpha={self.alpha:g}, so none is kept (see "
                "pvalues_). The data may hold no signal. If you want a selection regardless, "
                f"raise alpha{' or drop adjust' * bool(self.adjust)}."
            )
        return self

    def _by_column(self, result: ResampleResult, X: Data) -> Array:
        names = column_names(X) or [f"x{j}" for j in range(self.n_features_in_)]
        request = check_statistics(self.estimator.statistics) or {result.name: result.name}
        p_values = result.p_value if self.adjust is None else result.adjusted_p_value(self.adjust)
        axis, columns = _find_columns(result, names, callable(next(iter(request.values()))))
        least = np.fmin.reduce(np.moveaxis(p_values, axis, 0).reshape(len(columns), -1), axis=1)
        if np.isnan(least).all():
            raise ValueError(
                f"{result.name!r} has no p-values, so nothing can be selected by it. Choose a "
                "statistic that is 0 for a useless column, such as 'coef_'."
            )
        found = np.full(len(names), np.nan)
        found[columns] = least
        return found

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        return self.pvalues_ < self.alpha

    def get_metadata_routing(self) -> MetadataRouter:
        """Return the routing, which hands the parameters of ``fit`` to the wrapper.

        Returns
        -------
        MetadataRouter
            The routing.

        Examples
        --------
        >>> from sklearn.linear_model import Ridge
        >>> from sklearn_resample import JackknifeEstimator
        >>> from sklearn_resample.feature_selection import SelectSignificant
        >>> routing = SelectSignificant(JackknifeEstimator(Ridge())).get_metadata_routing()
        >>> routing.consumes("fit", ["groups"])  # not until the wrapper requests them
        set()
        """
        # A pipeline calls fit_transform, for which scikit-learn 1.6 ignores the route of fit.
        mapping = MethodMapping().add(caller="fit", callee="fit")
        mapping.add(caller="fit_transform", callee="fit")
        router = MetadataRouter(type(self).__name__)
        return router.add(estimator=self.estimator, method_mapping=mapping)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        if isinstance(self.estimator, Wrapper):
            inner = get_tags(self.estimator)
            tags.target_tags.required = inner.target_tags.required
            for name in ("sparse", "allow_nan", "positive_only"):
                setattr(tags.input_tags, name, getattr(inner.input_tags, name))
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _find_columns(result: ResampleResult, names: list[Any], is_function: bool) -> tuple[int, Array]:
    """Return the axis of the statistic that runs over input columns, and their positions in X.

    The axes of a function's output are named by the user, so their names say nothing.
    """
    inputs = pd.Index([str(name) for name in names])
    unlabelled: list[int] = []
    for number, axis in reversed(list(enumerate(inference_of(result).estimate.axes))):
        labels = pd.Index([str(label) for label in axis])
        if isinstance(axis, pd.RangeIndex) and axis.name == "index":
            unlabelled += [number] * (len(axis) == len(inputs))
        elif axis.name in ("component", "target") and not is_function:
            continue
        elif labels.equals(inputs):
            return number, np.arange(len(inputs))
        elif inputs.is_unique and labels.is_unique and labels.isin(inputs).all():
            return number, inputs.get_indexer(labels)
    # The array of a callable has no labels, so only its length can tell.
    if len(unlabelled) == 1:
        return unlabelled[0], np.arange(len(inputs))
    raise ValueError(
        f"{result.name!r} does not have an entry for each of the {len(names)} input columns, so it "
        "cannot select among them. For a linear pipeline, set statistics='input_coef'; or put the "
        "steps that make new columns before the selector."
    )
