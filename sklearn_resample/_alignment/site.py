"""Aligning the components of one step, for one fit or for a block of them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from .._statistics.part import Part
from .._typing import Array, Path
from .components import Components
from .matchers import Matcher, Reindex, Scores, is_block

MEASURES = ("reflected", "match", "swapped", "ambiguous", "drift")
_HALF_RIGHT_ANGLE = np.sqrt(0.5)


@dataclass(frozen=True)
class Site:
    """A step that has components, and how they are to be aligned."""

    path: Path
    kind: type
    on_analysis: bool
    """Whether the components are the family's own working, rather than the model's attributes."""
    components: Components
    mode: str
    matcher: Matcher
    watched: bool = True
    """Whether a statistic that the user asked for depends on the alignment."""

    @property
    def key(self) -> tuple[Any, ...]:
        return ("alignment", self.path, self.on_analysis)

    @property
    def size(self) -> int:
        return len(self.matcher.reference)

    def fits(self, part: Part) -> bool:
        """A search may choose another kind of model for the step."""
        return isinstance(part.model, self.kind)

    def align(self, part: Part, reindex: Reindex = None) -> Array | None:
        """Transform the part in place. Return the ``MEASURES`` of each component.

        Return None, and change nothing, if the components cannot be put in correspondence.
        """
        subject = part.analysis if self.on_analysis else part.model
        matcher = self.matcher
        if reindex is not None and isinstance(matcher, Scores):
            matcher = matcher.fallback
        coordinates = matcher.coordinates(subject, reindex)
        if coordinates.shape[-2] != self.size and self.mode != "sign":
            return None
        block = is_block(subject)
        coordinates = np.where(np.isfinite(coordinates), coordinates, 0)
        coordinates = coordinates if block else coordinates[None]
        before = matcher.similarity(coordinates, matcher.reference)
        mixing = self._mixing(before, coordinates, matcher.reference)
        self._apply(subject, mixing, block, {} if self.on_analysis else part.before_alignment)
        part.family.finish_alignment(part, matcher)
        after = matcher.similarity(mixing.swapaxes(1, 2) @ coordinates, matcher.reference)
        measures = self._measure(before, after, mixing, matcher)
        return measures if block else measures[0]

    def _mixing(self, similarity: Array, coordinates: Array, reference: Array) -> Array:
        """For each fit, the matrix whose column j makes the aligned component j."""
        n, k, _ = similarity.shape
        if self.mode == "procrustes":
            left, _, right = np.linalg.svd(coordinates @ reference.T)
            return left @ right
        signed = bool(self.components.signed)
        mixing = np.tile(np.eye(k), (n, 1, 1))
        if self.mode == "permutation":
            for fit, gain in enumerate(np.abs(similarity) if signed else similarity):
                mixing[fit] = mixing[fit][:, linear_sum_assignment(gain.T, maximize=True)[1]]
        if signed:
            shared = min(k, self.size)
            matched = (mixing[:, :, :shared] * similarity[:, :, :shared]).sum(axis=1)
            mixing[:, :, :shared] *= np.where(matched < 0, -1, 1)[:, None, :]
        return mixing

    def _apply(self, subject: Any, mixing: Array, block: bool, saved: dict[str, Any]) -> None:
        components = self.components
        if not block and np.array_equal(mixing[0], np.eye(len(mixing[0]))):
            return
        moved = components.signed if self.mode == "sign" else components.axes
        # All are read before any is written, in case one is computed from another.
        saved.update({name: getattr(subject, name) for name in moved if hasattr(subject, name)})
        for name, value in saved.items():
            axis = components.axes[name]
            axis += block if axis >= 0 else 0
            if name in components.signed:
                setattr(subject, name, _mix(value, axis, mixing))
            elif name in getattr(components, "roots", ()):
                setattr(subject, name, np.sqrt(_mix(value**2, axis, mixing**2)))
            else:
                setattr(subject, name, _mix(value, axis, mixing**2))
        for name in getattr(components, "labels", ()):
            if hasattr(subject, name):
                old = getattr(subject, name)
                setattr(subject, name, mixing[0].argmax(axis=1).astype(old.dtype)[old])

    def _measure(self, before: Array, after: Array, mixing: Array, matcher: Matcher) -> Array:
        shared = min(before.shape[1], self.size)
        own = np.arange(shared)
        match = after[:, own, own]
        strength = np.abs if self.components.signed else np.asarray
        baseline = matcher.similarity(matcher.reference, matcher.reference)
        drift = np.abs(after[:, :shared, :shared] - baseline[:shared, :shared])
        drift[:, own, own] = 0
        used = np.abs(mixing).argmax(axis=1)[:, None, :shared]
        values = (
            np.take_along_axis(mixing[:, :, :shared], used, axis=1)[:, 0] < 0,
            np.maximum(match, 0),
            strength(before).argmax(axis=1)[:, :shared] != own,
            (strength(after).argmax(axis=1)[:, :shared] != own) | (match < _HALF_RIGHT_ANGLE),
            drift.max(axis=2),
        )
        measures = np.full((len(before), len(MEASURES), self.size), np.nan)
        measures[:, :, :shared] = np.stack(values, axis=1)
        return measures


def _mix(value: Any, axis: int, mixing: Array) -> Any:
    """Combine the leading entries along an axis. LDA keeps more, or fewer, than are matched."""
    array = np.moveaxis(np.asarray(value), axis, -1)
    n, k, _ = mixing.shape
    rows = array.reshape(n, -1, array.shape[-1])
    shared = min(k, rows.shape[-1])
    mixed = rows.astype(rows.dtype if rows.dtype.kind == "f" else float)
    mixed[:, :, :shared] = rows[:, :, :shared] @ mixing[:, :shared, :shared]
    if shared < k:
        unknown = np.abs(mixing[:, shared:, :shared]).sum(axis=1, keepdims=True) > 0
        mixed = np.where(unknown, np.nan, mixed)
    mixed = np.ascontiguousarray(np.moveaxis(mixed.reshape(array.shape), -1, axis))
    if isinstance(value, pd.DataFrame):
        return pd.DataFrame(mixed, value.index, value.columns)
    return pd.Series(mixed, value.index) if isinstance(value, pd.Series) else mixed
