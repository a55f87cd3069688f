"""Catching the warnings of many fits, in any thread or process, to pass each on once."""

from __future__ import annotations

import pickle
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from ._exceptions import ResampleWarning, warn

Message = tuple[type[Warning], str]
_NUMBER = re.compile(r"[-+]?\d[\d.]*(e[-+]?\d+)?")


class _Trap:
    """One ``catch_warnings`` for the whole process, since several would undo each other."""

    def __init__(self) -> None:
        self.lock, self.local = threading.Lock(), threading.local()
        self.users, self.installed = 0, ExitStack()

    @contextmanager
    def catch(self) -> Iterator[list[Message]]:
        outer = getattr(self.local, "caught", None)
        caught: list[Message] = []
        with self.lock:
            if not self.users:
                self.installed.enter_context(warnings.catch_warnings())
                warnings.simplefilter("always")
                self.show, warnings.showwarning = warnings.showwarning, self.route
            self.users += 1
        self.local.caught = caught
        try:
            yield caught
        finally:
            self.local.caught = outer
            with self.lock:
                self.users -= 1
                if not self.users:
                    self.installed.close()

    def route(self, message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
        caught = getattr(self.local, "caught", None)
        if caught is None:
            self.show(message, category, *where, **more)
        else:
            caught.append((category, str(message)))


_trap = _Trap()


def catching() -> Any:
    """Collect this thread's warnings into a list, rather than show them."""
    return _trap.catch()


class Tally:
    """How many fits gave each warning. Messages that differ only in their figures are one."""

    def __init__(self) -> None:
        self.seen: dict[Message, tuple[str, int]] = {}

    def add(self, messages: list[Message]) -> None:
        """Count the warnings of one fit."""
        for key, text in {_key(*message): message[1] for message in messages}.items():
            self._count(key, text, 1)

    def add_note(self, text: str, n_fits: int) -> None:
        if n_fits:
            self._count((ResampleWarning, text), text, n_fits)

    def merge(self, other: Tally) -> None:
        for key, (text, count) in other.seen.items():
            self._count(key, text, count)

    def emit(self, n_fits: int, of_full_fit: list[Message] | None = None) -> None:
        full = {_key(*message): message[1] for message in of_full_fit or ()}
        for key, text in full.items():
            if key not in self.seen:
                warn(text, key[0])
        for key, (text, count) in self.seen.items():
            also = " and the full fit" if key in full else ""
            warn(f"{text.rstrip()} [in {count} of {n_fits} resamples{also}]", key[0])

    def _count(self, key: Message, text: str, count: int) -> None:
        text, before = self.seen.get(key, (text, 0))
        self.seen[key] = text, before + count


def _key(category: type[Warning], text: str) -> Message:
    if category is ResampleWarning:
        return category, text
    return _portable(category), "".join(_NUMBER.sub("#", text).split())


def _portable(category: type[Warning]) -> type[Warning]:
    """The nearest class that can be sent home and raised from a message alone."""
    for candidate in category.__mro__:
        try:
            pickle.dumps(candidate)
            if issubclass(candidate, Warning) and str(candidate("text")) == "text":
                return candidate
        except (TypeError, AttributeError, pickle.PicklingError):
            continue
    return Warning
