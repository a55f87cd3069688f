"""Whether a function makes any use of its arguments."""

import dis
from collections.abc import Callable, Sequence
from inspect import getclosurevars, isfunction, signature
from typing import Any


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
    try:
        found = getclosurevars(function)
        outside = {**found.globals, **found.nonlocals}
        name = next(k for k, value in outside.items() if any(value is array for array in data))
        function(*[None] * len(data))  # it may reach them in another way, as through eval
    except Exception:
        return
    raise TypeError(
        f"The statistic reads {name!r} from outside and never uses its own arguments, which hold "
        "the resample. Every replicate would be the same. Compute it from the arguments."
    )
