"""The descriptions of the parameters that several public callables share."""

import re
import textwrap
from typing import TypeVar

T = TypeVar("T")

_TEXT = """
statistic : callable
    It takes the arrays, and returns a number, an array, or a pandas object, whose labels are kept.
*data : array-like of shape (n_samples, ...)
    One or more arrays or tables. A resample takes the same rows of each.
estimator : estimator
    The model. It is cloned, and never changed.
statistics : str, callable, list or dict, optional
    What gets error bars. It can be a fitted attribute (``"coef_"``), a path into a pipeline
    (``"pca__components_"``), a derived statistic (``"standardized_coef"``), a callable
    ``f(estimator, X, y)``, a list of these, or a dict from labels to these. The default is the
    model's natural statistic, such as its coefficients. A callable is not given weights, and a
    wrapper that holds a lambda cannot be pickled.
groups : array-like of shape (n_samples,), optional
    Rows with the same label are left out, or drawn, together.
strata : array-like of shape (n_samples,), optional
    Resampling stays within each stratum.
counts : array-like of int, of shape (n_samples,), optional
    Row i stands for ``counts[i]`` identical observations.
sample_weight : array-like of shape (n_samples,), optional
    Survey weights. The statistic is then called with the keyword ``sample_weight``, which holds
    the weights of the rows in the resample.
population_size : array-like of shape (n_samples,), optional
    For each row, the number of units (groups, or else rows) in the population of its stratum. It
    gives the finite population correction.
replicate_weights : array-like of shape (n_samples, n_replicates), optional
    For a jackknife only: the complete replicate weights that come with a survey. They take the
    place of ``groups`` and ``strata``, and need ``replicate_scale``.
replicate_scale : float or array-like of shape (n_replicates,), optional
    What multiplies the squared deviations from the replicates' mean, under ``replicate_weights``.
    With R replicates, it is ``(R - 1) / R`` for JK1, ``1 / R`` for BRR,
    ``1 / (R * (1 - rho) ** 2)`` for Fay's method, and ``4 / R`` for successive differences.
n_blocks : int, optional
    Deal the rows (or groups) at random into this many equal blocks, and leave out each block.
delete : int, default=1
    Leave out this many rows (or groups) at a time.
n_resamples[jackknife] : int, optional
    Use this many random deletions instead of all. With ``delete=1`` this is the random jackknife,
    which makes ``2 * n_resamples + 1`` fits in order to estimate the bias.
method[jackknife] : {"auto", "t", "tukey", "shifted"}, default="auto"
    How the limits are found. ``"t"`` centres them on the estimate, ``"tukey"`` centres them on the
    bias-corrected estimate, and ``"shifted"`` moves one limit outwards by twice the bias.
    ``"auto"`` starts from ``"t"``, and widens each element that rests on few units or is biased.
n_resamples[bootstrap] : int or "auto", default=1000
    The number of resamples. ``"auto"`` adds 250 at a time, until no standard error moves by 1%
    and no limit has a Monte Carlo error above a tenth of its standard error.
max_resamples : int, default=10000
    Where ``n_resamples="auto"`` stops, with a warning.
scheme : str, default="auto"
    How resamples are drawn.

    - ``"multinomial"`` draws rows (or groups) with replacement.
    - ``"rescaled"`` does so with the right variance for small strata, after Rao and Wu.
    - ``"auto"`` is ``"rescaled"`` where a multinomial standard error would be over 5% too low.
    - ``"half"`` keeps each row (or group) on the toss of a fair coin, and so makes no copies.
    - ``"bayesian"`` keeps every row, and draws a ``sample_weight`` for it.
    - ``"circular"`` and ``"stationary"`` draw blocks of consecutive rows from a time series.
    - ``"residual"`` and ``"wild"`` keep X fixed and draw new errors. They need a regressor in a
      :class:`~sklearn_resample.BootstrapEstimator`.
block_length : "auto" or number, default="auto"
    The number of rows (or groups) in a block; for ``"stationary"``, the mean number. ``"auto"``
    chooses it from the influence of the rows on the statistics, with up to 500 more fits.
method[bootstrap] : str, default="auto"
    How the limits are found: ``"percentile"``, ``"expanded"``, ``"student"``, ``"shifted"``,
    ``"basic"``, ``"normal"``, ``"bc"``, ``"bca"`` (up to 200 more fits) or ``"studentized"`` (a
    small jackknife within each resample). ``"auto"`` starts from ``"percentile"``, and widens each
    element that rests on few units, or whose replicates are off centre.
n_inner : int, default=50
    The size of the jackknife within each resample, for ``method="studentized"``.
confidence_level : float, default=0.95
    The share of samples in which an interval should hold the true value.
alternative : {"two-sided", "less", "greater"}, default="two-sided"
    As in scipy: ``"less"`` gives only an upper limit, and ``"greater"`` only a lower one.
align[model] : {"auto", "sign", "permutation", "procrustes"}, Components or None, default="auto"
    How the components of each replicate are matched to those of the full fit.
align[function] : {"sign", "permutation", "procrustes"} or Components, optional
    For an array of components, such as eigenvectors: how each replicate is matched to the
    estimate. A vector is one component, and the components of a matrix lie along its shorter
    axis. To state the axis, pass ``Components({"value": axis})``.
vectorized : bool, optional
    As in scipy: whether to call ``statistic(*data, axis=-1)`` on many resamples at once, with the
    rows along the last axis. By default that is done if the statistic needs ``axis``, or if it
    takes ``axis`` and the data are one-dimensional.
engine : {"auto", "refit", "kernel"}, default="auto"
    ``"auto"`` computes the replicates by matrix algebra (a kernel) where that gives the same
    numbers as refitting, and is faster. ``"refit"`` always refits, and ``"kernel"`` raises an error
    where there is no kernel.
on_error[raise] : {"raise", "warn"}, default="raise"
    What to do when a resample fails. ``"warn"`` leaves it out, and says so.
on_error[warn] : {"raise", "warn"}, default="warn"
    What to do when a resample fails. ``"warn"`` leaves it out, and says so.
keep_estimators : bool, default=False
    Keep the fitted replicates in ``estimators_``. Intervals for the predictions of a model that
    is not linear need them.
n_jobs : int, optional
    The number of joblib workers. The results do not depend on it.
random_state : int, RandomState or Generator, optional
    Fixes the resamples. A wrapper also uses it to seed the model wherever that has no seed.
verbose : int, default=0
    Show a progress bar.
confidence_level[own] : float, optional
    By default, the one that was given for the fit.
method[own] : str, optional
    How the limits are found. By default, the method that was given for the fit.
alternative[own] : {"two-sided", "less", "greater"}, optional
    ``"less"`` gives only an upper limit, and ``"greater"`` only a lower one. By default, the one
    that was given for the fit.
null : float or array-like, optional
    The value that each element is tested against. The default is 0 for most statistics and 1 for
    VIP. A statistic that is known never to be negative has no p-value unless you give this.
tidy : bool, default=False
    Return a flat table with one readable ``term`` column in place of the index.
result : ResampleResult
    The result to plot.
ax : matplotlib Axes, optional
    Where to draw. By default, in a new figure.
element : int, label or tuple of labels, optional
    The element to plot, as a row number of the summary or by its labels.
phi : callable
    It takes an array of proportions, which is shaped like ``counts`` and sums to 1. It returns a
    number, an array, or a pandas object, whose labels are kept.
phi[model] : callable
    The model. It takes the observed proportions, shaped like ``counts``, and returns the fitted
    proportions in the same shape.
counts[table] : array-like of int, of any shape
    The number of observations in each cell. Empty cells stay empty.
X[rows] : array-like of shape (n_samples, n_features)
    The rows, in any form that the model takes.
X[data] : array-like of shape (n_samples, n_features)
    Anything that the model takes.
y[data] : array-like of shape (n_samples,) or (n_samples, n_targets)
    The target.
**params : dict
    Passed to the model's method.
*args : tuple
    Passed to the model's method, such as y for a PLS model.
attributes[display] :
    ax_ : matplotlib Axes
        The axes of the plot.
    figure_ : matplotlib Figure
        The figure that holds them.
example :
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import LinearRegression
    >>> from sklearn_resample import BootstrapEstimator, JackknifeEstimator
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
example[result] :
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import LinearRegression
    >>> from sklearn_resample import JackknifeEstimator
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> result = JackknifeEstimator(LinearRegression()).fit(X, y).results_["coef_"]
example[bootstrap] :
    >>> import numpy as np
    >>> from sklearn_resample import bootstrap
    >>> result = bootstrap(np.mean, np.arange(30.0), random_state=0)
attributes[overals] :
    eigenvalues_ : ndarray of shape (n_components,)
        One minus the mean loss of each dimension. They lie between 0 and 1, in descending order.
    canonical_correlations_ : ndarray of shape (n_components,)
        ``(K * eigenvalues_ - 1) / (K - 1)``, where K is the number of sets. Missing values raise
        both these and the eigenvalues, even if the sets are unrelated.
    loss_ : DataFrame of shape (n_sets, n_components)
        The share of the object scores' variance that each set leaves unexplained.
    quantifications_ : dict
        The value of each category, by variable. A multiple nominal variable has a DataFrame of
        shape (n_categories, n_components). Any other has a Series of shape (n_categories,).
    category_coordinates_ : DataFrame of shape (n_categories, n_components)
        What each category adds to its set's prediction of the object scores. The rows are labelled
        by variable and category.
    centroids_ : DataFrame of shape (n_categories, n_components)
        The mean object score of the rows in each category.
    weights_ : DataFrame of shape (n_variables, n_components)
        The regression weight of each quantified variable within its set. A multiple nominal
        variable is quantified afresh for each dimension.
    component_loadings_ : DataFrame of shape (n_variables, n_components)
        The correlation of each quantified variable with the object scores.
    discrimination_measures_ : DataFrame of shape (n_variables, n_components)
        The share of the object scores' variance that each variable accounts for by itself.
    n_profiles_ : int
        The number of distinct response patterns.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of those columns, if they are all strings.
example[classes] :
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
    >>> from sklearn_resample import JackknifeEstimator
    >>> X, y = load_iris(return_X_y=True)
    >>> model = JackknifeEstimator(LinearDiscriminantAnalysis()).fit(X, y)
example[components] :
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.decomposition import PCA
    >>> from sklearn_resample import JackknifeEstimator
    >>> X = load_iris().data
    >>> model = JackknifeEstimator(PCA(2)).fit(X)
example[search] :
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import Ridge
    >>> from sklearn.model_selection import GridSearchCV
    >>> X, y = load_diabetes(return_X_y=True)
    >>> search = GridSearchCV(Ridge(), {"alpha": [0.01, 0.1, 10]}).fit(X, y)
example[regression] :
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import LinearRegression
    >>> from sklearn_resample import JackknifeEstimator
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = JackknifeEstimator(LinearRegression()).fit(X, y)
attributes[wrapper] :
    estimator_ : estimator
        The model fitted on all rows. Its fitted attributes can also be read from the wrapper.
    results_ : dict of str to ResampleResult
        The result for each statistic.
    coef_interval_ : ndarray of shape ``coef_.shape + (2,)``
        The lower and upper limit of each coefficient.
    bias_ : ndarray
        The bias of the first statistic, in its shape.
    standard_error_ : ndarray
        The standard error of the first statistic, in its shape.
    interval_ : ndarray of shape ``bias_.shape + (2,)``
        The limits of the first statistic.
    replicates_ : ndarray of shape ``(n_replicates,) + bias_.shape``
        The first statistic on each resample.
    pseudo_values_ : ndarray of shape ``(n_replicates,) + bias_.shape``
        The pseudo-values of the first statistic.
    engine_ : {"kernel", "refit"}
        How the replicates were computed.
    engine_reason_ : str or None
        Why no kernel was used.
    n_refitted_ : int
        The number of resamples to which the model itself was fitted.
    alignment_ : DataFrame
        One row for each aligned component, with how often it was reflected and how well it matched.
    failures_ : DataFrame
        One row for each resample that could not be fitted, with the reason.
    estimators_ : list of estimators
        With ``keep_estimators=True``: one for each replicate, and None where the fit failed.
"""


def _entries() -> dict[str, str]:
    entries = {}
    for entry in re.split(r"\n(?=\S)", _TEXT.strip()):
        key, rest = entry.split(" :", 1)
        name = key.partition("[")[0]
        entries[key] = textwrap.dedent(rest).strip() if rest[0] == "\n" else f"{name} :{rest}"
    return entries


_ENTRIES = _entries()


def shared_docs(documented: T) -> T:
    """Replace each docstring line of the form ``{name, other}`` with those descriptions."""

    def expand(line: re.Match[str]) -> str:
        return textwrap.indent("\n".join(_ENTRIES[key] for key in line[2].split(", ")), line[1])

    documented.__doc__ = re.sub(r"(?m)^( *)\{(.+)\}$", expand, documented.__doc__ or "")
    return documented
