"""Error bars for the candidates of a fitted search."""

import numpy as np
import pandas as pd
from scipy import stats

from .._checks import check_level
from .._scoring.score_formulas import RANKINGS, facts_of
from .._storage.state import public
from .._typing import Array, Data, Model
from .fitted_search import (
    SplitSizes,
    check_search,
    parameter_table,
    score_name,
    split_scores,
    split_sizes,
)
from .rivals import find_tied, is_flat, optimism, without_disasters


@public("sklearn_resample.model_selection")
def search_report(
    search: Model,
    X: Data,
    y: Data = None,
    *,
    groups: Data = None,
    scoring: str | None = None,
    confidence_level: float = 0.95,
) -> pd.DataFrame:
    """Say which candidates of a fitted search could be the best, and how good the winner is.

    No model is fitted. The report uses the scores of the splits that the search has kept, with
    the variance of Nadeau and Bengio (2003), which allows for the overlap of the training sets.

    Parameters
    ----------
    search : GridSearchCV or RandomizedSearchCV
        A fitted search with at least two splits. Repeated folds tell more candidates apart.
    X : array-like of shape (n_samples, n_features)
        The rows that the search was fitted to. They only give the sizes of the splits.
    y : array-like of shape (n_samples,) or (n_samples, n_targets), optional
        The target that the search was fitted to, if it had one.
    groups : array-like of shape (n_samples,), optional
        The groups that the search was fitted with.
    scoring : str, optional
        Which of the search's scores to report. The default is the one that ``refit`` names.
    confidence_level : float, default=0.95
        The level of each interval, and the chance that the truly best candidate is tied.

    Returns
    -------
    DataFrame
        A row for each candidate, in the order of ``cv_results_``. The best candidate is the one
        with the highest estimate, even where a callable ``refit`` chose another.

        - ``param_<name>``: the parameters. Estimators and other objects are given as text.
        - ``estimate``, ``lower``, ``upper``: the mean score and its interval, which does not
          allow for the choice of a winner.
        - ``difference``: the estimate minus that of the best candidate.
        - ``tied``: whether it could be the best, allowing for the number of candidates.
        - ``corrected``: the best candidate's score, less what it gained by being chosen. It is
          NaN in the other rows.
        - ``note``: why numbers are missing. A candidate that failed in any split has none, and
          is not tied.

    Notes
    -----
    The methods behind ``tied`` and ``corrected`` are our own. The guide to searches has their
    formulas and their measured accuracy.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import Ridge
    >>> from sklearn.model_selection import GridSearchCV
    >>> from sklearn_resample.model_selection import search_report
    >>> X, y = load_diabetes(return_X_y=True)
    >>> search = GridSearchCV(Ridge(), {"alpha": [0.01, 0.1, 10]}).fit(X, y)
    >>> search_report(search, X, y)["tied"].tolist()
    [True, True, False]
    """
    check_level(confidence_level)
    check_search(search)
    key, scores = split_scores(search, scoring)
    name = score_name(search, key)
    sizes = split_sizes(search, X, y, groups, name)
    least, greatest = _range_of(name, scores[scores != search.error_score])
    usable, notes = _failures(search, scores, least, greatest)
    scores = scores[usable]
    means, share = scores.mean(axis=1), 1 / search.n_splits_ + sizes.ratio
    best = int(means.argmax())

    limits = _limits(scores, share, sizes.df, confidence_level)
    least_error = np.zeros_like(means)
    if (least, greatest) == (0, 1):
        limits, least_error = _as_shares(limits, scores, name, sizes, confidence_level)
    notes[usable[np.isnan(limits[0])]] = "no interval: the same score in every split"
    steady = without_disasters(scores, best)
    # A bounded score cannot diverge, and raising it would hide a gap behind the least error.
    compared = scores if np.isfinite(least) else steady
    tied = find_tied(compared, best, share, sizes.df, confidence_level, least_error)
    corrected = max(means[best] - optimism(means, steady, share), least)

    report, rows = parameter_table(search), pd.Index(usable)
    report["estimate"] = pd.Series(means, rows)
    report[["lower", "upper"]] = pd.DataFrame(limits.clip(least, greatest).T, rows)
    report["difference"] = pd.Series(means - means[best], rows)
    report["tied"] = report.index.isin(usable[tied])
    report["corrected"] = pd.Series(corrected, rows[[best]])
    report["note"] = notes.tolist()
    report.attrs = {"scoring": name or key, "confidence_level": confidence_level}
    return report


def _range_of(name: str, scores: Array) -> tuple[float, float]:
    """Return the score's least and greatest values. A model's own ``score`` may belie its name."""
    least, greatest = facts_of(name)[1:]
    finite = scores[np.isfinite(scores)].round(9)
    inside = np.all((least <= finite) & (finite <= greatest))
    return (least, greatest) if inside else (-np.inf, np.inf)


def _failures(search: Model, scores: Array, least: float, greatest: float) -> tuple[Array, Array]:
    """Return the positions of the candidates that never failed, and a note for each candidate."""
    notes = np.full(len(scores), "", dtype=object)
    suspect = scores == search.error_score
    if suspect.any() and -np.inf < least <= search.error_score <= greatest:
        # A real score can have this value too. Only a fit that failed takes no time to score.
        notes[suspect.any(axis=1)] = "a score equals error_score, and may be a failure"
        suspect &= (search.cv_results_["mean_score_time"] == 0)[:, None]
    counts = (suspect | ~np.isfinite(scores)).sum(axis=1)
    notes[counts > 0] = [f"failed in {n} of {scores.shape[1]} splits" for n in counts[counts > 0]]
    if counts.all():
        raise ValueError(
            "No candidate has a score in every split. A fold may lack a class, or be too small "
            "for this score. Search with fewer folds, or see the cause with error_score='raise'."
        )
    return np.flatnonzero(counts == 0), notes


def _limits(scores: Array, share: float, df: int, level: float) -> Array:
    """Return the t limits of each mean, shape (2, n_candidates); NaN where no score differs."""
    errors = np.where(is_flat(scores), np.nan, np.sqrt(share) * scores.std(axis=1, ddof=1))
    critical = stats.t.ppf((1 + level) / 2, df)
    return scores.mean(axis=1) + np.outer([-critical, critical], errors)


def _as_shares(
    limits: Array, scores: Array, name: str, sizes: SplitSizes, level: float
) -> tuple[Array, Array]:
    """Return the limits widened to Wilson's (1927), and the least error of each gap to the best.

    Folds can agree by chance, or by being stratified. A share of the rows varies all the same.
    """
    means, flat = scores.mean(axis=1), is_flat(scores)
    counts_rows = not name.startswith(RANKINGS)
    n_units = sizes.n_units if name == "accuracy" else min(sizes.n_units, sizes.n_rarest)
    pull = stats.norm.ppf((1 + level) / 2) ** 2 / np.where(flat, n_units, sizes.n_rows)
    margins = np.sqrt(pull * means * (1 - means) + pull**2 / 4)
    lower, upper = (means + pull / 2 + np.outer([-1, 1], margins)) / (1 + pull)
    widest = np.fmin(limits[0], lower), np.fmax(limits[1], upper)
    gaps = means.max() - means
    least_error = counts_rows * np.sqrt(gaps * (1 - gaps) / sizes.n_rows)
    return np.where(flat | counts_rows, widest, limits), least_error
