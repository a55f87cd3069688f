"""Aligning the components of one step, for one fit or for a block of them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._components import Components
from .._families.family import Step
from .._families.matchers import Matcher, Reindex, Scores, is_block
from .._typing import Array, Path
from .entries import labelled_like

MEASURES = ("reflected", "match", "swapped", "ambiguous", "drift")
_HALF_RIGHT_ANGLE = np.sqrt(0.5)
"""The cosine of 45 degrees, beyond which an axis may be nearer to another than to its own."""
_TILT = 1e-10
"""Settles the sign of an axis at a right angle to the full fit's, which rounding would otherwise
decide. That happens whenever the correlation of two standardised columns changes its sign."""


class Deferred(NamedTuple):
    """A value of one resample that is cheaper to compute along with those of many others.

    It stands for ``function(*arrays)[0]``. Each array has a leading axis of length 1.
    """

    function: Callable[..., Array]
    arrays: tuple[Array, ...]


def computed(waiting: Mapping[int, Deferred]) -> Iterator[tuple[list[int], Array]]:
    """Yield some places and their values, with one call for all that are alike."""
    alike: dict[tuple[object, ...], list[int]] = {}
    for place, (function, arrays) in waiting.items():
        alike.setdefault((function, *(array.shape for array in arrays)), []).append(place)
    for places in alike.values():
        stacks = map(np.concatenate, zip(*(waiting[place].arrays for place in places)))
        yield places, waiting[places[0]].function(*stacks)


@dataclass(frozen=True)
class Aligner:
    """Aligns the components of one step with the full fit's."""

    path: Path
    kind: type
    on_analysis: bool
    """Whether the components are the family's own working, rather than the model's attributes."""
    components: Components
    mode: str
    matcher: Matcher
    declared: bool
    """Whether the user declared the components, rather than a family."""
    watched: bool
    """Whether a statistic that the user asked for depends on the alignment."""
    finishes: bool = True
    """Whether the family may settle more than signs and order, such as the components' scale."""

    @property
    def key(self) -> tuple[Any, ...]:
        return ("alignment", self.path, self.on_analysis)

    @property
    def size(self) -> int:
        return len(self.matcher.reference)

    def fits(self, step: Step) -> bool:
        """Whether the step holds the full fit's kind of model. A search may choose another."""
        return isinstance(step.model, self.kind)

    def align(self, step: Step, reindex: Reindex = None) -> Any:
        """Align the step's components in place, and return the ``MEASURES`` of how that went.

        For a block they have shape (n_fits, len(MEASURES), size); for one fit they are
        ``Deferred``. Return None, and change nothing, if the components cannot be put in
        correspondence.
        """
        subject = step.analysis if self.on_analysis else step.model
        matcher = self.matcher
        if reindex is not None and isinstance(matcher, Scores):
            if matcher.fallback is None:
                return None
            matcher = matcher.fallback
        coordinates = matcher.coordinates(subject, reindex)
        if coordinates.shape[-2] != self.size and self.mode != "sign":
            return None
        block = is_block(subject)
        if not (finite := np.isfinite(coordinates)).all():
            coordinates = np.where(finite, coordinates, 0)
        coordinates = coordinates if block else coordinates[None]
        # coordinates is (n_fits, k, width); before and after are (n_fits, k, size).
        before = matcher.similarity(coordinates)
        if self.mode == "procrustes":
            left, _, right = np.linalg.svd(coordinates @ matcher.reference.T)
            mixing = left @ right
            after = matcher.similarity(mixing.swapaxes(1, 2) @ coordinates)
            reflected = np.diagonal(before, 0, 1, 2) < 0
            self._move(step, mixing, block)
        else:
            ramp = np.arange(1, coordinates.shape[-1] + 1) * bool(self.components.signed)
            tilted = before + _TILT * np.sign(coordinates @ ramp)[..., None]
            after, reflected = before, tilted.diagonal(0, 1, 2) < 0
            if block or self.mode == "permutation" or reflected.any():
                mixing, reflected = self._order_and_signs(tilted)
                after = mixing.swapaxes(1, 2) @ before
                self._move(step, mixing, block)
        if self.finishes:
            step.family.alignment.finish(step, matcher)
        arrays = before, after, reflected, matcher.baseline[None]
        return self._measure(*arrays) if block else Deferred(self._measure, arrays)

    def scramble(self, step: Step) -> bool:
        """Reflect the components of one fit and shift their order, to see what depends on them."""
        sign = -1 if self.components.signed else 1
        self._move(step, sign * np.roll(np.eye(self.size), 1, axis=0)[None], False, everything=True)
        return True

    def _move(self, step: Step, mixing: Array, block: bool, everything: bool = False) -> None:
        """Replace the step's components by their combinations in ``mixing``, shape (n_fits, k, k).

        A change of sign leaves the unsigned attributes alone, unless ``everything`` is set.
        """
        if not block and (mixing[0].diagonal() == 1).all():
            return
        everything |= self.mode != "sign"
        if self.on_analysis:
            self._apply(step.analysis, mixing, block, everything, {})
            return
        alignment = step.family.alignment
        if everything and not (block or self.declared):
            alignment.reorder(step.model, np.abs(mixing[0]).argmax(axis=0))
        self._apply(alignment.holder(step.model), mixing, block, everything, step.before_alignment)

    def _order_and_signs(self, similarity: Array) -> tuple[Array, Array]:
        """Return the signed permutations that align each fit, and which components they reflect.

        ``similarity`` has shape (n_fits, k, size). The permutations have shape (n_fits, k, k), and
        column j makes aligned component j. The reflections have shape (n_fits, min(k, size)).
        """
        n, k, _ = similarity.shape
        signed, mixing = bool(self.components.signed), np.eye(k)[None].repeat(n, axis=0)
        if self.mode == "permutation":
            for fit, gain in enumerate(np.abs(similarity) if signed else similarity):
                mixing[fit] = mixing[fit][:, linear_sum_assignment(gain.T, maximize=True)[1]]
            similarity = mixing.swapaxes(1, 2) @ similarity
        reflected = (similarity.diagonal(0, 1, 2) < 0) & signed
        mixing[:, :, : self.size] *= (1 - 2 * reflected)[:, None, :]
        return mixing, reflected

    def _apply(
        self, subject: Any, mixing: Array, block: bool, everything: bool, saved: dict[str, Any]
    ) -> None:
        """Mix the subject's components in place, and put their old values in ``saved``."""
        components = self.components
        moved = components.axes if everything else components.signed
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

    def _measure(self, before: Array, after: Array, reflected: Array, baseline: Array) -> Array:
        """Return the ``MEASURES`` of the components, shape (n_fits, len(MEASURES), size).

        ``before`` and ``after`` hold the similarities to the full fit's components, shape (n_fits,
        k, size), and ``baseline`` holds the full fit's own. A missing component gets NaN.
        """
        shared = reflected.shape[1]
        own, match = np.arange(shared), after.diagonal(0, 1, 2)
        drift = np.abs(after[:, :shared, :shared] - baseline[:, :shared, :shared])
        drift[:, own, own] = 0
        if self.components.signed:
            before, after = np.abs(before), np.abs(after)
        measures = np.full((len(before), len(MEASURES), self.size), np.nan)
        found = measures[:, :, :shared].swapaxes(0, 1)
        found[0], found[1] = reflected, np.maximum(match, 0)
        found[2] = before.argmax(axis=1)[:, :shared] != own
        found[3] = (after.argmax(axis=1)[:, :shared] != own) | (match < _HALF_RIGHT_ANGLE)
        found[4] = drift.max(axis=2)
        return measures


def _mix(value: Any, axis: int, mixing: Array) -> Any:
    """Return the value with its components, along ``axis``, combined by ``mixing``.

    ``mixing`` has shape (n_fits, k, k). The value may have more or fewer than k components, as in
    LDA: further ones are left alone, and one that is made from a missing one is NaN.
    """
    array = np.asarray(value).swapaxes(axis, -1)
    n, k, _ = mixing.shape
    rows = array.reshape(n, -1, array.shape[-1])
    shared = min(k, rows.shape[-1])
    mixed = rows.astype(rows.dtype if rows.dtype.kind == "f" else float)
    mixed[:, :, :shared] = rows[:, :, :shared] @ mixing[:, :shared, :shared]
    if shared < k:
        unknown = np.abs(mixing[:, shared:, :shared]).sum(axis=1, keepdims=True) > 0
        mixed = np.where(unknown, np.nan, mixed)
    return labelled_like(value, np.ascontiguousarray(mixed.reshape(array.shape).swapaxes(axis, -1)))
