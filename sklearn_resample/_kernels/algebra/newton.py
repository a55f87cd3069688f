"""Newton's method for a block of penalised generalised linear models at once."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Array
from .losses import Loss
from .moments import times
from .products import Products, packed_places
from .solve import SAFE, beyond, solve_checked

_MOST_STEPS, _MOST_HALVINGS = 60, 30
_SETTLED = 1e-5
"""After a step that moves no row's linear predictor by more, the error is about its square."""


class ModelMatrix:
    """Centred columns and a column of ones: one matrix for all the resamples, or one for each."""

    def __init__(self, centred: Array) -> None:
        *lead, n, p = centred.shape
        self.columns = np.ones((*lead, p + 1, n))
        self.columns[..., :-1, :] = centred.swapaxes(-1, -2)
        self.rows, self.width = self.columns.swapaxes(-1, -2), p + 1
        self._products = None if lead else Products(self.rows, np.ones(n))

    @property
    def is_shared(self) -> bool:
        return self._products is not None

    def take(self, which: Array) -> ModelMatrix:
        """Return the design of the resamples at these places."""
        return self if self.is_shared else ModelMatrix(self.rows[which, :, :-1])

    def weighted(self, weights: Array) -> Array:
        """Return D'WD, shape (b, k, width, width), for k sets of weights, (b, k, n_rows)."""
        if self._products is None:
            return (self.columns[:, None] * weights[:, :, None, :]) @ self.rows[:, None]
        found = self._products.weighted(weights.reshape(-1, weights.shape[2]))
        return found.reshape(*weights.shape[:2], self.width, self.width)


def assembled(pairs: Array, n_outputs: int) -> Array:
    """Return whole Hessians from their blocks, which have shape (b, n_pairs, width, width).

    The pairs of outputs are in the order of ``triu_indices``.
    """
    if n_outputs == 1:
        return pairs[:, 0]
    size = n_outputs * pairs.shape[2]
    return pairs[:, packed_places(n_outputs)].swapaxes(2, 3).reshape(len(pairs), size, size)


class Optima(NamedTuple):
    parameters: Array
    """The optimum of each resample, shape (b, n_outputs, n_parameters)."""
    found: Array


@dataclass(frozen=True)
class Problems:
    """Each minimises a weighted sum of losses, plus ``penalty`` times half each squared parameter.

    Arrays lead with the block's axis, which may be shared.
    """

    loss: Loss
    design: ModelMatrix
    y: Array
    weights: Array
    axes: Array
    """Turns a row of parameters into coefficients of the design."""
    penalty: Array

    def solve(self, start: Array) -> Optima:
        """Return the optima, by damped Newton steps from ``start``, (b, n_outputs, n_parameters).

        An optimum at infinity is not ``found``.
        """
        size = len(self.weights)
        parameters, found = start.copy(), np.zeros(size, dtype=bool)
        moving, problems = np.arange(size), self
        eta = self._predict(start)
        for _ in range(_MOST_STEPS):
            old = parameters[moving]
            step, condition = problems._step(old, eta.copy())
            change = problems._predict(step)
            reach = np.maximum(change.max(axis=(1, 2)), -change.min(axis=(1, 2)))
            failed = beyond(condition, 1000 * SAFE) | ~np.isfinite(reach)
            # A step this short is certain to lower a loss that is this smooth.
            long = np.flatnonzero(~failed & (reach > max(1.5 / self.loss.roughness, 0.01)))
            if len(long):
                share = problems._take(long)._share(old[long], step[long], eta[long], change[long])
                step[long] *= share
                change[long] *= share
                failed[long] |= share[:, 0, 0] == 0
            parameters[moving] = old + step
            done = (reach < _SETTLED) & ~failed
            found[moving[done]] = ~beyond(condition[done], 10 * SAFE)
            eta += change
            if (done | failed).all():
                break
            if (done | failed).any():
                rest = np.flatnonzero(~(done | failed))
                moving, problems, eta = moving[rest], problems._take(rest), eta[rest]
        return Optima(parameters, found)

    def _take(self, which: Array) -> Problems:
        """Return the problems at these places."""
        arrays = {k: v for k, v in vars(self).items() if isinstance(v, np.ndarray) and len(v) > 1}
        taken: dict[str, Any] = {name: array[which] for name, array in arrays.items()}
        return replace(self, design=self.design.take(which), **taken)

    def _predict(self, parameters: Array) -> Array:
        """Return the linear predictor, shape (b, n_outputs, n_rows)."""
        return times(parameters @ self.axes, self.design.columns)

    def _step(self, parameters: Array, eta: Array) -> tuple[Array, Array]:
        """Return Newton's step, shaped like the parameters, and the Hessian's condition, (b,)."""
        slope, curvature = self.loss.derivatives(eta, self.y)
        slope *= self.weights[:, None, :]
        curvature *= self.weights[:, None, :]
        back, (size, n_outputs, _) = self.axes.swapaxes(1, 2), parameters.shape
        gradient = times(slope, self.design.rows) @ back + self.penalty[:, None, :] * parameters
        pairs = self.axes[:, None] @ self.design.weighted(curvature) @ back[:, None]
        hessian = assembled(pairs, n_outputs)
        np.einsum("bii->bi", hessian)[...] += np.tile(self.penalty, n_outputs)
        solution = solve_checked(hessian, -gradient.reshape(size, -1, 1))
        return solution.values.reshape(parameters.shape), solution.condition

    def _objective(self, parameters: Array, eta: Array) -> Array:
        losses = np.where(self.weights != 0, self.loss.value(eta, self.y), 0)
        penalties = self.penalty[:, None, :] * parameters**2
        return (self.weights * losses).sum(axis=1) + penalties.sum(axis=(1, 2)) / 2

    def _share(self, parameters: Array, step: Array, eta: Array, change: Array) -> Array:
        """Return the share of each step that lowers the objective, shape (b, 1, 1).

        It is the first of 1, 1/2, 1/4, ... that does so, or else 0.
        """
        before, share = self._objective(parameters, eta), np.ones((len(step), 1, 1))
        for _ in range(_MOST_HALVINGS):
            after = self._objective(parameters + share * step, eta + share * change)
            worse = beyond(after - before, 1e-13 * np.abs(before))
            if not worse.any():
                break
            share[worse] /= 2
        share[worse] = 0
        return share
