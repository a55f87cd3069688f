"""Checks of options and callables, shared by everything public."""

import sys
from collections.abc import Callable, Collection, Mapping
from inspect import Parameter, signature
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from ._typing import Array, Data, Seed

ALTERNATIVES = ("two-sided", "less", "greater")


def check_choice(name: str, value: Any, choices: Collection[str | None]) -> None:
    if not (value is None or isinstance(value, str)) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name}={value!r} is not available here. Choose from {listed}.")


def check_integer(name: str, value: Any, minimum: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}, not {value!r}.")
    if int(value) > sys.maxsize and not name.startswith("max_"):  # a ceiling allocates nothing
        raise ValueError(f"{name}={value} is more than any memory can hold. Use a smaller number.")


def check_flag(name: str, value: Any) -> None:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not a value like {value!r:.40}.")


def check_level(value: Any) -> None:
    if isinstance(value, str):
        raise ValueError(
            f"confidence_level must be a number such as 0.95, not {value!r}. For the results of "
            "one statistic, use model.results_[name]."
        )
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(
            f"confidence_level must lie strictly between 0 and 1, such as 0.95, not {value!r}."
        )


def check_counts(counts: Data) -> Array:
    """Return frequencies of any shape as integers."""
    try:
        values = np.asarray(counts, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError("counts must be whole numbers, with none missing.") from error
    if not np.isfinite(values).all():
        raise ValueError("counts has missing or infinite values. Give each a whole number.")
    if (values < 0).any():
        raise ValueError("counts has negative values. A count is a number of observations.")
    if (values != np.round(values)).any():
        raise ValueError(
            "counts has fractional values. A count is a whole number of identical "
            "observations; pass fractional weights to a model as sample_weight."
        )
    if values.sum() >= 2**63:
        raise ValueError("counts add up to more than a 64-bit integer holds. Check their unit.")
    return values.astype(np.int64)


def check_weights(sample_weight: Data, n_rows: int) -> Array:
    """Return a copy of the weights, or ones where there are none."""
    if sample_weight is None:
        return np.ones(n_rows)
    try:
        weights = np.array(sample_weight, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(
            "sample_weight must hold a number for each row, and not a column's name."
        ) from error
    if weights.shape != (n_rows,):
        raise ValueError(
            f"sample_weight has shape {weights.shape}, but the data have {n_rows} rows. Give one "
            "weight for each row."
        )
    if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.any()):
        raise ValueError(
            "sample_weight has missing, infinite or negative values, or only zeros. Give each "
            "row a weight of 0 or more."
        )
    return weights


def parameters_of(function: Callable[..., Any]) -> Mapping[str, Parameter]:
    try:
        return signature(function).parameters
    except (TypeError, ValueError):
        return {}


def takes_keyword(function: Callable[..., Any], name: str) -> bool:
    found = parameters_of(function)
    return name in found or any(p.kind is Parameter.VAR_KEYWORD for p in found.values())


def draw_seed(random_state: Seed) -> int:
    """Reduce any form of ``random_state`` to the one integer that all randomness comes from."""
    top = np.iinfo(np.int32).max
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(top))
    try:
        return int(check_random_state(random_state).randint(top))
    except ValueError as error:
        raise ValueError(
            "random_state must be None, an integer from 0 to 2**32 - 1, a RandomState or a "
            f"Generator, not {random_state!r}."
        ) from error
