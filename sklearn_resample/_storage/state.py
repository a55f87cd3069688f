"""The stored format: plain state under a version number.

A pickle names public classes only. Each private object inside is a dataclass, which is stored as a
dict of its fields under a name that never changes. So its class can move, and it can gain a field
that has a default, without a new format.
"""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import fields
from inspect import signature
from typing import Any, TypeVar

from . import format1

FORMAT_VERSION = 2
_TAG = "sklearn_resample record"
_BUILDERS: dict[str, Callable[[dict[str, Any]], Any]] = {}
_NAMES: dict[type, str] = {}

Class = TypeVar("Class", bound=type)
Named = TypeVar("Named")
Upgrade = Callable[[dict[str, Any]], dict[str, Any]]


def stored(name: str, upgrade: Upgrade = dict) -> Callable[[Class], Class]:
    """Register a private dataclass under the name that it has in the stored format.

    ``upgrade`` turns the stored fields, which an earlier release may have written, into today's.
    """

    def register(cls: Class) -> Class:
        _BUILDERS[name], _NAMES[cls] = lambda state: cls(**upgrade(state)), name
        return cls

    return register


def public(module: str = "sklearn_resample") -> Callable[[Named], Named]:
    """Give a class or function the module that users import it from, for pickles to name."""

    def rename(named: Named) -> Named:
        named.__module__ = module
        return named

    return rename


class Stored:
    """A public class that holds private objects."""

    def __getstate__(self) -> dict[str, Any]:
        return {**_plain(vars(self), copying=False), "_format_version": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop("_format_version", 1)
        if version > FORMAT_VERSION:
            raise ValueError("This was stored by a newer sklearn_resample. Upgrade to open it.")
        if version == 1:
            state = format1.migrate(state, _TAG)
        # An option that is newer than the stored object takes its default.
        for name, option in signature(type(self).__init__).parameters.items():
            if option.default is not option.empty:
                state.setdefault(name, option.default)
        vars(self).update(_restored(state))

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        """A copy keeps what a pickle may have to leave out."""
        copy = memo[id(self)] = object.__new__(type(self))
        vars(copy).update(_restored(deepcopy(_plain(vars(self), copying=True), memo)))
        return copy

    def __copy__(self) -> Any:
        copy = object.__new__(type(self))
        vars(copy).update(vars(self))
        return copy


def _plain(value: Any, copying: bool) -> Any:
    """Return the value with each stored dataclass in it turned into a record, a tagged dict.

    Unless ``copying``, a field that cannot be pickled becomes None.
    """
    if type(value) in _NAMES:
        state = {field.name: getattr(value, field.name) for field in fields(value)}
        if not copying and hasattr(value, "unpicklable"):
            state.update(dict.fromkeys(value.unpicklable()))
        return {_TAG: _NAMES[type(value)], **_plain(state, copying)}
    return _mapped(value, lambda item: _plain(item, copying), lambda item: type(item) in _NAMES)


def _restored(value: Any) -> Any:
    """Return the value with each record in it turned back into its dataclass."""
    if _is_record(value):
        return _BUILDERS[value[_TAG]]({k: _restored(v) for k, v in value.items() if k != _TAG})
    return _mapped(value, _restored, _is_record)


def _is_record(value: Any) -> bool:
    return type(value) is dict and _TAG in value


def _mapped(value: Any, convert: Callable[[Any], Any], is_record: Callable[[Any], bool]) -> Any:
    """Return a dict, or a list of records, with its items converted, and anything else as it is.

    A container without records stays the same object, so that its holders still share it.
    """
    if type(value) is list and value and is_record(value[0]):
        return [convert(item) for item in value]
    if type(value) is dict:
        converted = {key: convert(item) for key, item in value.items()}
        return converted if any(converted[key] is not value[key] for key in value) else value
    return value
