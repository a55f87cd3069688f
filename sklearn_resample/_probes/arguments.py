"""Whether a function makes any use of its arguments."""

import dis
from collections.abc import Callable, Sequence
from functools import partial
from inspect import getclosurevars, isfunction, signature
from typing import Any

import numpy as np

from .._labelled import as_labelled
from .._sample import Sample
from .._typing import Array
from .blame import calls_user_code
from .verdict import Verdict, attempt, compare


def never_reads(function: Callable[..., Any], name: str) -> bool:
    """Whether a plain function has this parameter, and its code makes no use of it."""
    code = getattr(function, "__code__", None)
    if code is None or name not in code.co_varnames or "locals" in code.co_names:
        return False
    used = (step.argval for step in dis.get_instructions(code))
    return not any(name in (each if isinstance(each, tuple) else [each]) for each in used)


def check_reads_arguments(function: Callable[..., Any], data: Sequence[Any]) -> None:
    """Refuse a statistic that takes the data from outside, and so never sees a resample."""
    if not isfunction(function) or not all(
        never_reads(function, p) for p in signature(function).parameters
    ):
        return
    found = attempt(partial(getclosurevars, function))
    outside = {} if found is None else {**found.globals, **found.nonlocals}
    names = [name for name, value in outside.items() if any(value is array for array in data)]
    # It may reach its arguments in another way, as through eval, and then fails without them.
    if names and attempt(lambda: [function(*[None] * len(data))]):
        raise TypeError(
            f"The statistic reads {names[0]!r} from outside and never uses its own arguments, "
            "which hold the resample. Every replicate would be the same. Compute it from the "
            "arguments."
        )


def reads_rows(function: Callable[..., Any], sample: Sample) -> bool:
    """Whether a function of the arrays may change when it is shown some of the rows twice."""

    @calls_user_code
    def on(rows: Array) -> Array:
        return as_labelled("", function(*sample.take(rows).arrays))[0]

    rows = np.arange(len(sample))
    longer = np.append(rows, rows[len(rows) // 2 :])
    return compare(partial(on, longer), attempt(partial(on, rows))) is not Verdict.SAME
