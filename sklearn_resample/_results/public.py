"""The results that users get. They shape and label what the formulas give."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from .._checks import check_choice
from .._docstrings import shared_docs
from .._inference import multiplicity
from .._inference.bootstrap_inference import BootstrapInference
from .._inference.inference import Inference, failure_table, ratio
from .._inference.jackknife_inference import JackknifeInference
from .._inference.joint import joint_test
from .._inference.mapping import FunctionScale, mapped
from .._inference.terms import tidied
from .._reliability.examination import assessed, examine
from .._reliability.levels import check_adjustment, checked_options
from .._schemes.blocks import Blocks
from .._storage.state import Stored, public
from .._typing import Array
from .html import render


@public()
@shared_docs
class ResampleResult(Stored):
    """The error bars of one statistic.

    Results come from ``results_`` of a fitted wrapper, or from the functions. They are not built
    by hand. Every array has the shape of the statistic unless stated otherwise.

    Attributes
    ----------
    name : str
        The name of the statistic.
    estimate : ndarray
        The statistic on the full sample.
    bias : ndarray
        How far the estimate lies above the true value, on average, in samples of this size.
    corrected : ndarray
        ``estimate - bias``.
    standard_error : ndarray
        The standard deviation of the estimate from sample to sample. It is NaN, as the limits and
        the p-value are, for an element that has no honest error bar.
    method : str
        The method that gives the default interval. It is ``"auto"`` if some element's interval has
        been widened for its few units or its bias, or kept within its range.
    null : ndarray
        The value that ``p_value`` tests. It is NaN for a statistic that is known never to be
        negative, such as an eigenvalue, and 0 for a function of your own.
    p_value : ndarray
        The smallest significance level at which the interval excludes ``null``.
    df : ndarray
        The degrees of freedom of each element's interval.
    n_valid : ndarray of int
        The number of replicates behind each element; for the delta method, of occupied cells.
    replicates : ndarray of shape ``(n_replicates,) + estimate.shape``
        The statistic on each resample. It is NaN where a resample failed or lacked the element.
    pseudo_values : ndarray of shape ``(n_replicates,) + estimate.shape``
        Tukey's pseudo-values, or for a bootstrap ``2 * estimate - replicates``.
    monte_carlo_error : Bunch
        The standard deviation of ``bias``, ``standard_error`` and ``interval`` over reruns with
        other random resamples. It is 0 where the resamples are not random.
    failures : DataFrame
        One row for each resample that could not be fitted, with the reason.

    Examples
    --------
    {example[result]}
    >>> print(result.estimate[2].round(), result.standard_error[2].round(), result.method)
    520.0 69.0 t
    """

    def __init__(self, inference: Inference) -> None:
        self._inference = assessed(inference)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Earlier releases stored no findings with a result."""
        super().__setstate__(state)
        if isinstance(scale := self._inference.scale, FunctionScale):
            assessed(scale.base)
        assessed(self._inference)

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
        return self._shaped(self._inference.df_of(self._inference.options.method))

    @property
    def method(self) -> str:
        return self._inference.method_name(self._inference.resolve())

    @property
    def null(self) -> Array:
        return self._shaped(self._inference.null())

    @property
    def p_value(self) -> Array:
        inference = self._inference
        options = inference.resolve(alternative=inference.side())
        return self._shaped(inference.p_value(options, inference.null()))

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
        bias, error, ends = self._inference.monte_carlo_error(self._inference.resolve())
        return Bunch(
            bias=self._shaped(bias), standard_error=self._shaped(error), interval=self._shaped(ends)
        )

    @shared_docs
    def interval(
        self,
        confidence_level: float | None = None,
        method: str | None = None,
        *,
        alternative: str | None = None,
    ) -> Array:
        """Return confidence limits.

        Only the first request for ``"bca"`` or ``"studentized"`` makes new fits.

        Parameters
        ----------
        {confidence_level[own], method[own], alternative[own]}

        Returns
        -------
        ndarray of shape ``estimate.shape + (2,)``
            The lower and upper limits. The open end of a one-sided interval is infinite.

        Examples
        --------
        {example[result]}
        >>> result.interval(0.9)[2].round()
        array([407., 633.])
        """
        options = self._inference.resolve(confidence_level, method, alternative)
        return self._shaped(self._inference.limits(checked_options(self._inference, options)))

    @shared_docs
    def simultaneous_interval(self, confidence_level: float | None = None) -> Array:
        """Return two-sided limits that hold for all elements at once.

        They use the largest standardised error over the elements, and so gain from correlation:
        the band over a spectrum is much narrower than Bonferroni's.

        Parameters
        ----------
        {confidence_level[own]}

        Returns
        -------
        ndarray of shape ``estimate.shape + (2,)``
            The lower and upper limits, which contain those of the two-sided :meth:`interval`.

        Examples
        --------
        {example[result]}
        >>> result.simultaneous_interval()[2].round(-1)
        array([330., 710.])
        """
        options = self._inference.resolve(confidence_level, alternative="two-sided")
        checked_options(self._inference, options)
        return self._shaped(self._inference.simultaneous_limits(options))

    @shared_docs
    def adjusted_p_value(self, method: str = "max_t", *, null: Any = None) -> Array:
        """Return p-values that allow for testing all the elements.

        Parameters
        ----------
        method : {"max_t", "holm", "bonferroni", "fdr_bh"}, default="max_t"
            ``"max_t"`` agrees with :meth:`simultaneous_interval`. It, ``"holm"`` and
            ``"bonferroni"`` limit the chance of any false positive. ``"fdr_bh"`` limits the share
            of false positives among the significant elements.
        {null}

        Returns
        -------
        ndarray of shape ``estimate.shape``
            The adjusted p-values, none of which is below its raw p-value.

        Examples
        --------
        {example[result]}
        >>> list(X.columns[result.adjusted_p_value("holm") < 0.05])
        ['sex', 'bmi', 'bp', 's5']
        """
        check_choice("method", method, ("max_t", *multiplicity.ADJUSTMENTS))
        null = self._inference.null(null)
        adjusted = self._inference.adjusted(method, null)
        if method != "max_t":
            check_adjustment(self._inference, adjusted, null)
        return self._shaped(adjusted)

    @shared_docs
    def joint_test(self, select: Any = None, null: Any = None) -> Bunch:
        """Test several elements together, such as all the levels of a factor.

        This is Wald's test, with Hotelling's F distribution, or with the classical one under
        ``scheme="residual"``. It is refused where there are too few units for so many elements.

        Parameters
        ----------
        select : label, int, list of these, or boolean mask, optional
            The elements to test, by their labels or their row numbers in the summary. The name of
            an encoded column selects all its levels. By default, all elements are tested.
        null : float or array-like, optional
            Their values under the hypothesis: one number, one for each selected element, or one
            for each element of the statistic. The default is ``self.null``, which is usually 0.

        Returns
        -------
        Bunch
            The F ``statistic``, its two degrees of freedom ``df``, and the ``p_value``.

        Examples
        --------
        {example[result]}
        >>> print(round(result.joint_test(["age", "s6"]).p_value, 1))
        0.6
        """
        return joint_test(self._inference, select, null)

    @shared_docs
    def map(self, function: Callable[[Any], Any]) -> Any:
        """Return the result for a function of the statistic, without new fits.

        Limits stay within the range of the function, so those of an odds ratio are never
        negative. The null value is put through the function too. Where that gives no value to
        test, as for a ratio, there is no p-value until you pass ``null`` to :meth:`summary`.

        Parameters
        ----------
        function : callable
            It takes the statistic, and returns a number, an array, a dict or a pandas object. A
            labelled statistic arrives as a Series or a DataFrame, so that elements can be picked
            by their labels. A function that cannot use those gets a plain array.

        Returns
        -------
        ResampleResult
            A result of the same class as this one.

        Examples
        --------
        {example[result]}
        >>> result.map(lambda coef: coef["bmi"] - coef["bp"]).interval().round()
        array([-27., 418.])
        """
        return self._followed_by(mapped(self._inference, function))

    @shared_docs
    def covariance(self) -> Array:
        """Return the covariance matrix of ``estimate.ravel()``.

        A missing replicate adds nothing to a covariance, which keeps the matrix positive
        semi-definite.

        Returns
        -------
        ndarray of shape ``(estimate.size, estimate.size)``
            Its diagonal is ``standard_error ** 2``.

        Examples
        --------
        {example[result]}
        >>> result.covariance().shape
        (10, 10)
        """
        return self._inference.covariance()

    @shared_docs
    def summary(
        self,
        confidence_level: float | None = None,
        method: str | None = None,
        *,
        alternative: str | None = None,
        null: Any = None,
        tidy: bool = False,
    ) -> pd.DataFrame:
        """Return a labelled table of the result.

        Parameters
        ----------
        {confidence_level[own], method[own], alternative[own], null, tidy}

        Returns
        -------
        DataFrame
            One row for each element, with its ``estimate``, ``bias``, ``corrected``,
            ``standard_error``, ``lower``, ``upper``, ``p_value`` and ``n_valid``. A jackknife adds
            ``t``, ``df``, ``t_critical``, and ``stable``, which marks a significant element. The
            columns ``null``, ``alternative`` and ``note`` appear where they have something to say.

        Examples
        --------
        {example[result]}
        >>> result.summary(null=500, tidy=True).loc[[2], ["term", "null", "p_value"]].round(2)
          term   null  p_value
        2  bmi  500.0     0.77
        """
        inference = self._inference
        options = inference.resolve(confidence_level, method, alternative)
        checked_options(inference, options)
        table = inference.summary(options, inference.side(alternative), inference.null(null))
        return tidied(table) if tidy else table

    def __repr__(self) -> str:
        table = self.summary().to_string(max_rows=40, float_format="{:.4g}".format)
        return f"{self._inference.title()}\n{table}"

    def _repr_html_(self) -> str:
        return render(self._inference.title(), self.summary())

    def _followed_by(self, inference: Inference) -> Any:
        """A result that comes from this one. It warns only of what this one has not."""
        examine([inference], told=[finding.warning for finding in self._inference.findings or ()])
        return type(self)(inference)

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
@shared_docs
class JackknifeResult(ResampleResult):
    """The result of a jackknife. It also has all that :class:`ResampleResult` has.

    Attributes
    ----------
    estimate_in_tukey_interval : ndarray of bool
        Whether each estimate lies within the interval about its bias-corrected estimate.

    Examples
    --------
    {example[result]}
    >>> print(result.estimate_in_tukey_interval.all())
    True
    """

    _inference: JackknifeInference

    @property
    def estimate_in_tukey_interval(self) -> Array:
        lower, upper = self._inference.limits(self._inference.resolve(method="tukey")).T
        return self._shaped((lower <= self._inference.centre) & (self._inference.centre <= upper))

    @shared_docs
    def influence(self, *, standardize: bool = False) -> pd.DataFrame:
        """Return how much each row, group or block moves each element.

        Parameters
        ----------
        standardize : bool, default=False
            Measure the influence in standard errors.

        Returns
        -------
        DataFrame of shape (n_units, estimate.size)
            The estimate less the estimate without the unit, labelled by your index or groups.

        Examples
        --------
        {example[result]}
        >>> result.influence().shape
        (442, 10)
        """
        moves = self._inference.influence()
        return self._standardized(moves) if standardize else moves


@public()
@shared_docs
class BootstrapResult(ResampleResult):
    """The result of a bootstrap. It also has all that :class:`ResampleResult` has.

    Attributes
    ----------
    probabilities : ndarray of shape (n_resamples,)
        The weight of each replicate. They are equal unless the bootstrap is exact.
    scheme : str
        The scheme that was used. It says what ``scheme="auto"`` chose.
    block_length_ : float
        The length of the blocks, under ``scheme="circular"`` or ``"stationary"``.

    Examples
    --------
    {example[bootstrap]}
    >>> result.scheme, result.method
    ('multinomial', 'percentile')
    """

    _inference: BootstrapInference

    @property
    def probabilities(self) -> Array:
        return self._inference.weights / self._inference.weights.sum()

    @property
    def scheme(self) -> str:
        return self._inference.scheme.name

    @property
    def block_length_(self) -> float:
        if not isinstance(self._inference.scheme, Blocks):
            raise AttributeError(
                f"There is no block_length_: scheme={self.scheme!r} has no blocks."
            )
        return self._inference.scheme.block_length

    @shared_docs
    def extend(self, n_more: int) -> BootstrapResult:
        """Return the result with further resamples. It equals that of one longer run.

        Parameters
        ----------
        n_more : int
            The number of resamples to add.

        Returns
        -------
        BootstrapResult
            A new result. This one stays as it is.

        Examples
        --------
        {example[bootstrap]}
        >>> len(result.extend(500).replicates)
        1500
        """
        return self._followed_by(self._inference.source.extended(self._inference, n_more))

    @shared_docs
    def influence(self, *, standardize: bool = False) -> pd.DataFrame:
        """Return how much each row or group moves each element, with no new fits.

        Its Monte Carlo error is about ``1.3 / sqrt(n_resamples)`` standard errors, so on large
        samples use a jackknife.

        Parameters
        ----------
        standardize : bool, default=False
            Measure the influence in standard errors.

        Returns
        -------
        DataFrame of shape (n_units, estimate.size)
            The mean replicate less the mean of those that lack the unit.

        Examples
        --------
        {example[bootstrap]}
        >>> result.influence().shape
        (30, 1)
        """
        moves = self._inference.influence()
        return self._standardized(moves) if standardize else moves

    @shared_docs
    def jackknife_after_bootstrap(self) -> pd.DataFrame:
        """Return the standard error that the bootstrap would give without each row or group.

        It comes from the resamples that happen to lack the unit, with no new fits.

        Returns
        -------
        DataFrame of shape (n_units, estimate.size)
            A value far from ``standard_error`` marks a unit on which the error bar itself depends.

        Examples
        --------
        {example[bootstrap]}
        >>> result.jackknife_after_bootstrap().shape
        (30, 1)
        """
        return self._inference.jackknife_after_bootstrap()


@public()
@shared_docs
class DeltaResult(ResampleResult):
    """The result of the delta method. It has all that :class:`ResampleResult` has.

    Nothing is resampled, so ``replicates`` has no rows.

    Examples
    --------
    >>> from sklearn_resample.multinomial import delta_method
    >>> print(delta_method(lambda p: p[0], [20, 80]).standard_error.round(4))
    0.04
    """


def inference_of(result: ResampleResult) -> Inference:
    """The formulas behind a result, for the rest of the package."""
    return result._inference
