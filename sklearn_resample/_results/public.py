"""The results that users get. They shape and label what the formulas give."""

from __future__ import annotations

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from .._checks import check_choice
from .._storage.state import Stored, public
from .._typing import Array
from . import multiplicity
from .base import Inference, failure_table, ratio
from .bootstrap import BootstrapInference
from .html import render
from .jackknife import JackknifeInference


@public()
class ResampleResult(Stored):
    """The error bars of one statistic.

    Results come from ``results_`` of a fitted wrapper, or from the functions; they are not built
    by hand. Every array has the shape of the statistic unless stated otherwise.

    Attributes
    ----------
    estimate : ndarray
        The statistic on the full sample.
    replicates, pseudo_values : ndarray of shape (n_resamples,) + estimate.shape
        NaN where a resample failed or did not have the element.
    bias, corrected, standard_error : ndarray
        ``corrected`` is ``estimate - bias``.
    p_value : ndarray
        For the hypothesis that the element is 0, by the method and alternative of the interval.
    n_valid : ndarray of int
        The number of replicates behind each element.
    df : ndarray
        The degrees of freedom of the standard error.
    monte_carlo_error : Bunch
        The standard deviation of ``bias``, ``standard_error`` and ``interval`` over reruns with
        other random resamples. Zero where the resamples are not random.
    failures : DataFrame
        The resamples that could not be fitted, and why.
    """

    def __init__(self, inference: Inference) -> None:
        self._inference = inference

    @property
    def name(self) -> str:
        return self._inference.estimate.name

    @property
    def estimate(self) -> Array:
        return self._shaped(self._inference.estimate.value.ravel())

    @property
    def bias(self) -> Array:
        return self._shaped(self._inference.bias)

    @property
    def corrected(self) -> Array:
        return self._shaped(self._inference.centre - self._inference.bias)

    @property
    def standard_error(self) -> Array:
        return self._shaped(self._inference.error)

    @property
    def n_valid(self) -> Array:
        return self._shaped(self._inference.n_valid)

    @property
    def df(self) -> Array:
        return self._shaped(self._inference.df)

    @property
    def p_value(self) -> Array:
        return self._shaped(self._inference.p_value(self._inference.options))

    @property
    def replicates(self) -> Array:
        return self._stacked(self._inference.replicates)

    @property
    def pseudo_values(self) -> Array:
        return self._stacked(self._inference.pseudo_values)

    @property
    def failures(self) -> pd.DataFrame:
        return failure_table(self._inference.failures)

    @property
    def monte_carlo_error(self) -> Bunch:
        bias, error, ends = self._inference.monte_carlo_error(self._inference.options)
        return Bunch(
            bias=self._shaped(bias), standard_error=self._shaped(error), interval=self._shaped(ends)
        )

    def interval(
        self,
        confidence_level: float | None = None,
        method: str | None = None,
        *,
        alternative: str | None = None,
    ) -> Array:
        """Return confidence limits, of shape ``estimate.shape + (2,)``.

        Each argument defaults to the one given at fitting. With ``alternative="less"`` the lower
        limit is ``-inf``, and with ``"greater"`` the upper is ``inf``.
        """
        return self._shaped(
            self._inference.limits(self._inference.resolve(confidence_level, method, alternative))
        )

    def simultaneous_interval(self, confidence_level: float | None = None) -> Array:
        """Return two-sided limits that hold for all elements at once.

        They use the largest standardised error over the elements, and so gain from correlation:
        the band over a spectrum is much narrower than Bonferroni's.
        """
        return self._shaped(self._inference.simultaneous_limits(confidence_level))

    def adjusted_p_value(self, method: str = "max_t") -> Array:
        """Return p-values that allow for testing all the elements.

        ``"max_t"`` is two-sided and agrees with :meth:`simultaneous_interval`. ``"holm"`` and
        ``"bonferroni"`` adjust ``p_value`` for the family-wise error, and ``"fdr_bh"`` for the
        false discovery rate.
        """
        check_choice("method", method, ("max_t", *multiplicity.ADJUSTMENTS))
        return self._shaped(self._inference.adjusted(method))

    def covariance(self) -> Array:
        """Return the covariance matrix of ``estimate.ravel()``.

        Its diagonal is ``standard_error ** 2``. A missing replicate adds nothing to a covariance,
        which keeps the matrix positive semi-definite.
        """
        return self._inference.covariance()

    def summary(
        self,
        confidence_level: float | None = None,
        method: str | None = None,
        *,
        alternative: str | None = None,
    ) -> pd.DataFrame:
        """Return a labelled table with one row an element. Arguments are as in :meth:`interval`."""
        return self._inference.summary(
            self._inference.resolve(confidence_level, method, alternative)
        )

    def __repr__(self) -> str:
        table = self.summary().to_string(max_rows=40, float_format="{:.4g}".format)
        return f"{self._inference.title()}\n{table}"

    def _repr_html_(self) -> str:
        return render(self._inference.title(), self.summary())

    def _shaped(self, flat: Array) -> Array:
        return flat.reshape(self._inference.estimate.value.shape + flat.shape[1:]).copy()[()]

    def _stacked(self, rows: Array) -> Array:
        # Replicates can be too large to copy, so the user gets a view that cannot be written to.
        stacked = rows.reshape(rows.shape[:1] + self._inference.estimate.value.shape).view()
        stacked.flags.writeable = not np.may_share_memory(stacked, self._inference.values)
        return stacked

    def _standardized(self, moves: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame(
            ratio(moves.to_numpy(), self._inference.error), moves.index, moves.columns
        )


@public()
class JackknifeResult(ResampleResult):
    """The result of a jackknife. See :class:`ResampleResult` for the common part.

    Attributes
    ----------
    estimate_in_tukey_interval : ndarray of bool
        Whether the estimate lies within the interval about the bias-corrected estimate.
    """

    _inference: JackknifeInference

    @property
    def estimate_in_tukey_interval(self) -> Array:
        lower, upper = self._inference.limits(self._inference.resolve(method="tukey")).T
        return self._shaped((lower <= self._inference.centre) & (self._inference.centre <= upper))

    def influence(self, *, standardize: bool = False) -> pd.DataFrame:
        """Return how much each row, group or block moves each element.

        An entry is the estimate less the estimate without the unit; with ``standardize``, in
        standard errors. The table is labelled by the user's index or groups.
        """
        moves = self._inference.influence()
        return self._standardized(moves) if standardize else moves


@public()
class BootstrapResult(ResampleResult):
    """The result of a bootstrap. See :class:`ResampleResult` for the common part.

    Attributes
    ----------
    probabilities : ndarray of shape (n_resamples,)
        The weight of each replicate: equal, unless the bootstrap is exact.
    """

    _inference: BootstrapInference

    @property
    def probabilities(self) -> Array:
        return self._inference.weights / self._inference.weights.sum()

    def extend(self, n_more: int) -> BootstrapResult:
        """Return the result with ``n_more`` further resamples; it equals one longer run."""
        return BootstrapResult(self._inference.source.extended(self._inference, n_more))

    def influence(self, *, standardize: bool = False) -> pd.DataFrame:
        """Return how much each row or group moves each element, with no new fits.

        An entry is the mean replicate less the mean of those that lack the unit; with
        ``standardize``, in standard errors. Its Monte Carlo error is about
        ``1.3 / sqrt(n_resamples)`` standard errors, so on large samples use a jackknife.
        """
        moves = self._inference.influence()
        return self._standardized(moves) if standardize else moves

    def jackknife_after_bootstrap(self) -> pd.DataFrame:
        """Return the standard error that the bootstrap would give without each row or group.

        It comes from the resamples that happen to lack the unit, with no new fits. A value far
        from ``standard_error`` marks a unit on which the error bar itself depends.
        """
        return self._inference.jackknife_after_bootstrap()


@public()
class DeltaResult(ResampleResult):
    """The result of the delta method. Nothing is resampled, so ``replicates`` has no rows."""


def inference_of(result: ResampleResult) -> Inference:
    """The formulas behind a result, for the rest of the package."""
    return result._inference
