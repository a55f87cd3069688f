"""The one account of what failed and what warned, so that the user is told each thing once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._exceptions import ResampleError, warn
from .._messages import Message, Tally
from .._reliability.thresholds import LEAST_VALID_SHARE
from .._typing import Array
from .batch import Batch


@dataclass
class _Failed:
    count: int = 0
    total: int = 0
    first: str = ""
    cause: BaseException | None = None


class Account:
    def __init__(self, said: Sequence[Message] = ()) -> None:
        """``said`` are the warnings of the full fit."""
        self.said, self._messages, self._n_fits = list(said), Tally(), 0
        self._failed: dict[str, _Failed] = {}

    def add(self, batch: Batch, purpose: str, first: str) -> None:
        """``purpose`` names a run that is not the main one; ``first`` is its first failure."""
        self._messages.merge(batch.messages)
        self._n_fits += len(batch.indices)
        failed = self._failed.setdefault(purpose, _Failed())
        failed.count += len(batch.failures)
        failed.total += len(batch.indices)
        if batch.failures and not failed.first:
            failed.first, failed.cause = first, batch.failures[0].error
        if purpose and failed.count > (1 - LEAST_VALID_SHARE) * failed.total:
            raise ResampleError(
                f"{failed.count} of the {failed.total} further fits for {purpose} failed. Use "
                f"another method. First, {failed.first}"
            ) from failed.cause

    def check_enough(
        self, name: str, n_valid: Array, n_total: float, share: Array | None = None
    ) -> None:
        """Refuse a statistic with too few replicates. ``share`` is for unequal probabilities."""
        most = np.max(n_valid, initial=0)
        valid = most / n_total if share is None else np.max(share, initial=0)
        if most >= min(2, n_total) and valid >= LEAST_VALID_SHARE:
            return
        failed = self._failed.get("", _Failed())
        if not failed.count:  # the elements are missing for a known reason, and are withheld
            return
        raise ResampleError(
            f"Too few valid replicates: {name!r} has {most} of {n_total:.0f}, which cannot give "
            f"an honest error bar. {failed.first[:1].upper()}{failed.first[1:]}"
        ) from failed.cause

    def report(self) -> None:
        """Pass on the warnings gathered so far."""
        self._messages.emit(self._n_fits, self.said)
        failed = {purpose: entry for purpose, entry in self._failed.items() if entry.count}
        if failed:
            counts = " and ".join(
                f"{f.count} of the {f.total} {purpose.removeprefix('the ')} fits"
                if purpose
                else f"{f.count} of {f.total} resamples"
                for purpose, f in failed.items()
            )
            see = " (see n_valid and the table of failures)" * ("" in failed)
            warn(
                f"{counts} failed and are left out{see}, so the rest may not "
                f"represent them. First, {next(iter(failed.values())).first}"
            )
        self.said, self._messages, self._n_fits, self._failed = [], Tally(), 0, {}
