"""Aligning the components in the array that a plain function returns.

A vector is one component. ``Components({"any name": axis})`` gives the component axis of any
other array. Where ``align`` is only a word, the components of a matrix are taken to lie along its
shorter axis, or in its rows if it is square. Each replicate puts that to the test: one that is
clearly reflected or swapped along the other axis is aligned along that axis instead.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import orthogonal_procrustes
from scipy.optimize import linear_sum_assignment

from .._checks import check_choice
from .._components import MODES, Components
from .._exceptions import warn
from .._families.matchers import squared_distances
from .._typing import Array

_NAME_THE_AXIS = (
    "Give the component axis: align=Components({{'value': 0}}, align={!r}) for rows, or with 1 "
    "for columns. For components that have no sign, such as cluster centres, write "
    "unsigned={{'value': 0}}."
)


def check_array_align(align: Any) -> None:
    if not isinstance(align, Components):
        check_choice("align", align, (*MODES, None))
    elif len(align.axes) > 1:
        raise ValueError(
            f"A function returns one array, but align declares {len(align.axes)}. Declare one, "
            "under any name, as in Components({'value': 0})."
        )


def array_aligner(
    estimate_value: Array, align: Components | str | None
) -> Callable[[Array], Array]:
    """A function that puts a replicate's components in the order and signs of the estimate's."""
    check_array_align(align)
    if align is None:
        return np.asarray
    value = np.asarray(estimate_value, dtype=float)
    if not value.ndim:
        raise ValueError("align needs an array of components, but the function returns a number.")
    if isinstance(align, Components):
        ((name, axis),) = align.axes.items()
        if not -value.ndim <= axis < value.ndim:
            raise ValueError(
                f"align gives {axis} as the component axis, but the function returns an array of "
                f"shape {value.shape}. Correct the axis."
            )
        whole = value.ndim == 1 and name in align.signed
        return _Along(value, None if whole else axis, align.align, name in align.signed)
    signed = None if align == "permutation" else True
    if value.ndim == 1:
        return _Along(value, None, align, True)
    square = value.shape[0] == value.shape[1]
    if value.ndim > 2 or (square and align == "procrustes"):
        raise ValueError(
            f"The components could lie along any axis of an array of shape {value.shape}. "
            + _NAME_THE_AXIS.format(align)
        )
    shorter = int(value.shape[1] < value.shape[0])
    likely, other = (_Along(value, axis, align, signed) for axis in (shorter, 1 - shorter))
    # Only points, such as cluster centres, can outnumber their dimensions.
    if square or (align == "permutation" and not likely.is_orthogonal):
        return _EitherAxis(likely, other)
    return likely


@dataclass(frozen=True)
class _Along:
    """Brings an array as close to the estimate as ``mode`` allows, along one axis."""

    estimate: Array
    axis: int | None
    """None if the whole array is one component."""
    mode: str
    signed: bool | None
    """None if it is not known whether the components can be reflected."""

    def __call__(self, values: Array) -> Array:
        mine, wanted = (np.nan_to_num(self._rows(array)) for array in (values, self.estimate))
        rows = self._rows(values)
        if self.mode == "procrustes":
            rows = orthogonal_procrustes(mine.T, wanted.T)[0].T @ rows
        else:
            kept, reflected = (squared_distances(sign * mine, wanted) for sign in (1, -1))
            if not self.signed:
                # A point near the origin must not be reflected merely because noise moved it.
                reflected += 0.1 * (wanted**2).sum(axis=1).mean() if self.signed is None else np.inf
            order = places = np.arange(len(rows))
            if self.mode == "permutation":
                order = linear_sum_assignment(np.minimum(kept, reflected).T)[1]
            rows = rows[order] * np.where(reflected < kept, -1, 1)[order, places, None]
        if self.axis is None:
            return rows.reshape(values.shape)
        return rows.reshape(values.swapaxes(0, self.axis).shape).swapaxes(0, self.axis)

    @property
    def is_orthogonal(self) -> bool:
        rows = self._rows(self.estimate)
        products = rows @ rows.T
        lengths = products.diagonal()
        return len(rows) > 1 and np.allclose(products, np.diag(lengths), atol=1e-6 * lengths.min())

    def _rows(self, values: Array) -> Array:
        """Return the array with one row for each component, shape (n_components, n_entries)."""
        values = values[None] if self.axis is None else values.swapaxes(0, self.axis)
        return values.reshape(len(values), -1)


@dataclass(frozen=True)
class _EitherAxis:
    """Aligns along the ``likely`` axis, unless the ``other`` comes far closer to the estimate."""

    likely: _Along
    other: _Along

    def __call__(self, values: Array) -> Array:
        estimate, first, second = self.likely.estimate, self.likely(values), self.other(values)
        left, left_otherwise = (np.nansum((found - estimate) ** 2) for found in (first, second))
        if left_otherwise < left / 5:
            return second
        spread = min(np.nanvar(estimate, axis=axis).mean() for axis in (0, 1)) * estimate.size
        if left_otherwise < left / 2 and left > spread / 4:
            warn(
                "It is unclear whether the components are the rows or the columns of the array. "
                + _NAME_THE_AXIS.format(self.likely.mode)
            )
        return first
