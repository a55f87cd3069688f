"""Telling a failure of the user's code, which may be passed over, from a bug in ours."""

import dis
import os
import traceback
from collections.abc import Callable
from pathlib import Path
from types import CodeType
from typing import Any, TypeVar

from .._exceptions import describe_error, warn

Function = TypeVar("Function", bound=Callable[..., Any])

STRICT = "SKLEARN_RESAMPLE_STRICT"
"""With this environment variable set, as it is in the tests, a bug of ours is raised."""

_OUR_FOLDER = f"{Path(__file__).parents[1]}{os.sep}"
_OUR_TOOLS = ("numpy", "scipy", "pandas", "dataclasses", "functools", "contextlib")
_GATEWAYS: set[CodeType] = set()


def calls_user_code(function: Function) -> Function:
    """Mark a function that calls one of the user's, which may be numpy's own and have no frame."""
    _GATEWAYS.add(function.__code__)
    return function


def is_our_bug(error: BaseException) -> bool:
    """Whether the error arose in our code, or in a tool that we called, without our meaning it."""
    trace, last = error.__traceback__, None
    while trace is not None:
        frame = trace.tb_frame
        if frame.f_code.co_filename.startswith(_OUR_FOLDER):
            last = trace
        elif not frame.f_globals.get("__name__", "").startswith(_OUR_TOOLS):
            last = None
        trace = trace.tb_next
    lacked_by_model = isinstance(error, AttributeError) and hasattr(error.obj, "get_params")
    if last is None or last.tb_frame.f_code in _GATEWAYS or lacked_by_model:
        return False
    return dis.opname[last.tb_frame.f_code.co_code[last.tb_lasti]] != "RAISE_VARARGS"


def excuse(error: BaseException) -> None:
    """Call this wherever any exception is caught, so that a bug of ours is never hidden."""
    if not is_our_bug(error):
        return
    if os.environ.get(STRICT):
        raise error
    place = traceback.extract_tb(error.__traceback__)[-1]
    warn(
        f"sklearn_resample met an error of its own in {place.name}, and went on in the safe way. "
        f"Please report it: {describe_error(error)}",
        RuntimeWarning,
    )
