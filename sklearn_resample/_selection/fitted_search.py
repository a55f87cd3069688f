"""Reading a fitted search: its scores, its parameters and the sizes of its splits."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import is_classifier, is_regressor
from sklearn.metrics import get_scorer, get_scorer_names
from sklearn.model_selection import check_cv
from sklearn.utils.validation import check_is_fitted

from .._checks import check_choice
from .._sample import Sample, check_length, count_rows, indexable
from .._schemes.units import build_units
from .._scoring.score_formulas import standard_name
from .._scoring.split_choice import given_splits, suits_one_row
from .._typing import Array, Data, Model

_SAME_DATA = "Pass the X, y and groups that the search was fitted to."


class SplitSizes(NamedTuple):
    ratio: float
    """The mean size of a test set over that of a training set."""
    n_rows: int
    """The number of rows that are in any test set."""
    n_units: int
    """The number of groups among those rows, or ``n_rows`` if there are none."""
    n_rarest: int
    """The size of the rarest class among those rows, or ``n_rows`` if there are none."""
    df: int


def check_search(search: Model) -> None:
    if not any(hasattr(search, name) for name in ("param_grid", "param_distributions")):
        raise TypeError(
            "search must be a fitted GridSearchCV or RandomizedSearchCV, not a "
            f"{type(search).__name__}. If a pipeline holds the search, pass that step."
        )
    check_is_fitted(search, "cv_results_")
    if "n_resources" in search.cv_results_:
        raise ValueError(
            "A halving search scores its candidates on different resources, so they cannot be "
            "compared. Run a GridSearchCV over its last candidates, and pass that."
        )
    if search.n_splits_ < 2:
        raise ValueError(
            "The search has one split, which cannot show how much a score varies. Search with "
            "cv=5, or use score_interval on the test rows."
        )


def split_scores(search: Model, scoring: str | None) -> tuple[str, Array]:
    """Return the chosen score's key, and its values of shape (n_candidates, n_splits)."""
    results, prefix = search.cv_results_, "split0_test_"
    keys = [key.removeprefix(prefix) for key in results if key.startswith(prefix)]
    if len(keys) == 1 and scoring in (None, score_name(search, keys[0])):
        scoring = keys[0]
    elif scoring is None and isinstance(search.refit, str):
        scoring = search.refit
    elif scoring is None:
        raise ValueError(
            f"The search has several scores, and refit names none. Set scoring to one of {keys}."
        )
    check_choice("scoring", scoring, keys)
    splits = [results[f"split{j}_test_{scoring}"] for j in range(search.n_splits_)]
    return scoring, np.column_stack(splits).astype(float)


def score_name(search: Model, key: str) -> str:
    """Return scikit-learn's name for the score under this key, or an empty one."""
    scoring = search.scoring
    if scoring is None:
        model = getattr(search, "best_estimator_", search.estimator)
        return "accuracy" if is_classifier(model) else "r2" if is_regressor(model) else ""
    if isinstance(scoring, list | tuple | set):
        return key
    scorer = scoring[key] if isinstance(scoring, Mapping) else scoring
    return scorer if isinstance(scorer, str) else standard_name(scorer)


def parameter_table(search: Model) -> pd.DataFrame:
    """Return a column for each parameter, with NaN for a candidate that does not set it."""
    candidates, columns = search.cv_results_["params"], {}
    for name in dict.fromkeys(name for candidate in candidates for name in candidate):
        values = [_cell(candidate.get(name, np.nan)) for candidate in candidates]
        # pandas would turn None into NaN, and the integers beside it into floats.
        mixed = len(set(map(type, values))) > 1
        columns[f"param_{name}"] = pd.Series(values, dtype=object if mixed else None)
    return pd.DataFrame(columns, index=pd.RangeIndex(len(candidates)))


def _cell(value: Any) -> Any:
    """Return a plain value as it is, and any other as text, which prints and pickles."""
    if all(map(pd.api.types.is_scalar, value if isinstance(value, tuple) else [value])):
        return value
    return getattr(value, "__name__", None) or " ".join(repr(value).split())


def split_sizes(search: Model, X: Data, y: Data, groups: Data, name: str) -> SplitSizes:
    """Return the sizes of the search's splits, and refuse those that cannot give an interval.

    ``name`` is scikit-learn's name for the score, if it has one.
    """
    X = indexable("X", X)
    _check_data(search, X, y, groups)
    sample, units = build_units(Sample.of({"X": X, "y": y}), groups)
    one_row = name not in get_scorer_names() or suits_one_row(get_scorer(name))
    splits = given_splits(_splits(search, X, y, groups), sample, units, False, one_row, 0)
    if len(splits) != search.n_splits_:
        raise ValueError(
            f"These data give {len(splits)} splits, but the search had {search.n_splits_}. "
            + _SAME_DATA
        )
    tested = np.unique(np.concatenate(splits.tests))
    n_rarest, n_units = len(tested), len(np.unique(units.of_row[tested]))
    if is_classifier(search.estimator) and np.size(y) == len(sample):
        n_rarest = pd.Series(np.ravel(y)[tested]).value_counts().min()
    return SplitSizes(
        splits.test_to_train, len(tested), n_units, n_rarest, min(len(splits), len(units)) - 1
    )


def _check_data(search: Model, X: Data, y: Data, groups: Data) -> None:
    if y is None and (is_classifier(search.estimator) or is_regressor(search.estimator)):
        raise ValueError(f"y is missing. {_SAME_DATA}")
    for name, values in (("y", y), ("groups", groups)):
        if values is not None:
            check_length(name, count_rows(indexable(name, values)), count_rows(X))
    n_columns = getattr(search, "n_features_in_", None)
    if len(getattr(X, "shape", ())) > 1 and n_columns not in (None, X.shape[1]):
        raise ValueError(f"X has {X.shape[1]} columns instead of {n_columns}. {_SAME_DATA}")


def _splits(search: Model, X: Data, y: Data, groups: Data) -> list[tuple[Array, Array]]:
    """Return each split's training rows and test rows."""
    if isinstance(search.cv, Iterator):
        raise ValueError(
            "The search's cv is a generator, which its fit has used up. Give it the splitter, or "
            "a list of the same splits, with search.set_params(cv=...). It needs no new fit."
        )
    # Splitting would advance a RandomState in the search's own splitter.
    cv = check_cv(deepcopy(search.cv), y, classifier=is_classifier(search.estimator))
    try:
        return list(cv.split(X, y, **({} if groups is None else {"groups": groups})))
    except (IndexError, ValueError) as error:
        raise ValueError(
            f"The search's cv cannot split these data: {str(error).rstrip('.')}. {_SAME_DATA}"
        ) from error
