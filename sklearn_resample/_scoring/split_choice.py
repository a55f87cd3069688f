"""The ``cv`` argument: the default folds, and the checks of any other splits."""

from collections.abc import Iterable
from copy import deepcopy
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import GroupKFold, StratifiedGroupKFold, check_cv

from .._exceptions import warn
from .._messages import catching
from .._model.leak_free import is_for_time, named_splits, parts_a_group
from .._reliability.serial import follows_its_past
from .._sample import Sample
from .._schemes.listed_splits import ListedSplits
from .._schemes.units import Units
from .._typing import Array, Data
from .score_formulas import RANKINGS, is_mean_over_rows, standard_name
from .scorers import Scorer, only_predicts

_LEAST_ROWS = 20
"""In a fold, for a score of which nothing is known. It puts an R² about a sixth too far from 1."""
_LEAST_CASES = 5
"""Of each class in such a fold. With fewer, the average precision is clearly too high."""


def can_be_pooled(scorer: Scorer) -> bool:
    """Whether the predictions of several fits may be scored as one set.

    They may if each is only compared with its own y. A ranking or a slope compares the predictions
    with each other, which is fair only within one fit.
    """
    name = standard_name(scorer)
    return bool(name) and not name.startswith((*RANKINGS, "calibration", "explained_variance"))


def dealt_folds(
    units: Units, classes: Array | None, by_fold: bool, most: int, n_repeats: int, seed: int
) -> ListedSplits:
    """Return repeated folds of whole units, with each class spread evenly over them.

    ``classes`` has each row's class as a number. There are ``most`` folds if the data allow it.
    With ``by_fold``, each must be large enough to be scored alone, and hold every class.
    """
    kinds = np.zeros(len(units), dtype=np.intp)
    if classes is not None:
        # A group goes with the rarest class that it holds.
        rarity = np.bincount(classes).argsort(kind="stable").argsort()[classes]
        kinds = pd.Series(rarity).groupby(units.of_row).min().to_numpy()
    if by_fold:
        rarest = len(units.counts) if classes is None else np.bincount(classes).min()
        most = min(most, max(min(len(units.counts) // _LEAST_ROWS, rarest // _LEAST_CASES), 3))
    rng = np.random.default_rng([seed, 5])
    orders = [np.lexsort((rng.random(len(units)), kinds)) for _ in range(n_repeats)]
    for n_folds in range(min(most, len(units)), 1, -1):
        # With one unit in each fold, a repeat would give the same splits again.
        deals = [units.per_row(order.argsort() % n_folds) for order in orders]
        deals = deals[:1] if n_folds == len(units) else deals
        tests = [np.flatnonzero(deal == fold) for deal in deals for fold in range(n_folds)]
        if not by_fold or classes is None or _hold_every_class(tests, classes):
            return ListedSplits(units, tests, None, n_folds)
    raise ValueError(
        f"A class of y occurs in only one {units.noun}, so it cannot be both learnt and tested. "
        "Merge it with another class, or use a score such as the accuracy."
    )


def _hold_every_class(tests: list[Array], classes: Array) -> bool:
    return all(len(np.unique(classes[rows])) > classes.max() for rows in tests)


def warn_of_series(sample: Sample, units: Units) -> None:
    if follows_its_past(sample.y, units):
        warn(
            "The rows have a sorted date index, and neighbouring values of y are correlated. "
            "Random folds let a model learn from a row's neighbours, so the result may be too good "
            "and its interval too narrow. For a time series, pass cv=TimeSeriesSplit()."
        )


def given_splits(
    cv: Any, sample: Sample, units: Units, classify: bool, one_row_will_do: bool, seed: int
) -> ListedSplits:
    """Return the splits of the user's ``cv``, or raise if they cannot give an interval."""
    if isinstance(cv, str) or not (isinstance(cv, Integral | Iterable) or hasattr(cv, "split")):
        raise ValueError(
            f"cv must be None, a number of folds, a splitter or a list of splits, not {cv!r:.40}. "
            "For the score of a fitted model on a test set, use score_interval."
        )
    splits = named_splits(list(_split(cv, sample, units, classify, seed)), sample, units) or []
    if len({np.sort(test).tobytes() for _, test in splits}) < 2:
        raise ValueError(
            "cv must give at least two different test sets, or their scores cannot show an error. "
            "For a single test set, use score_interval."
        )
    for train, test in splits:
        both = np.concatenate([train, test])
        if not (len(train) and len(test)) or both.min() < 0 or both.max() >= len(sample):
            raise ValueError(
                f"Each split of cv needs training rows and test rows, as positions from 0 to "
                f"{len(sample) - 1}. Check that it was made for these data."
            )
    if parts_a_group(splits, np.arange(len(sample))):
        raise ValueError("A split of cv tests on rows that it trains on. Keep the two sides apart.")
    if units.groups is not None and parts_a_group(splits, units.groups) and not is_for_time(splits):
        raise ValueError(
            "The splits of cv put rows of one group on both sides, so the scores would be too "
            "high. Use a splitter that keeps groups whole, such as GroupKFold."
        )
    if min(len(test) for _, test in splits) < 2 and not one_row_will_do:
        raise ValueError(
            "A split of cv tests on a single row, on which only a mean over rows, such as the "
            "accuracy or the mean squared error, keeps its meaning. Use fewer folds."
        )
    trains, tests = map(list, zip(*splits))
    return ListedSplits(units, tests, trains)


def suits_one_row(scorer: Scorer) -> bool:
    """Whether the score of a single row means something, as far as can be told."""
    return is_mean_over_rows(scorer) or not only_predicts(scorer)


def _split(cv: Any, sample: Sample, units: Units, classify: bool, seed: int) -> Iterable:
    """The splits that scikit-learn would make, but with whole groups and a seeded shuffle."""
    if not (isinstance(cv, Integral) or hasattr(cv, "split")):
        return cv
    groups = None if units.groups is None else units.labels[units.groups].to_numpy()
    if isinstance(cv, Integral) and groups is not None:
        cv = (StratifiedGroupKFold if classify else GroupKFold)(cv)
    splitter = seeded_splitter(cv, sample.y, classify, seed)
    with catching():  # a splitter warns that it ignores groups, which the caller checks itself
        return list(splitter.split(sample.X, sample.y, groups))


def seeded_splitter(cv: Any, y: Data, classify: bool, seed: int) -> Any:
    """Return a copy of scikit-learn's splitter for ``cv``, with a seed if it shuffles without."""
    splitter = deepcopy(check_cv(cv, y, classifier=classify))
    if getattr(splitter, "random_state", 0) is None and getattr(splitter, "shuffle", True):
        splitter.random_state = seed
    return splitter
