"""The losses of the generalised linear models, as functions of the linear predictor.

The predictor ``eta`` and the targets ``y`` are indexed by resample, output and row. Derivatives
may overwrite ``eta``, since passes over such arrays are most of the work.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy.linalg import helmert
from scipy.special import log_softmax, xlogy

from ..._typing import Array


class Loss(ABC):
    n_outputs = 1
    contrasts: Array = np.ones((1, 1))
    """Turns a row for each of the model's outputs into a row for each of the loss's."""
    roughness = 1.0
    """Bounds the third and fourth derivatives, as multiples of the second."""

    @abstractmethod
    def value(self, eta: Array, y: Array) -> Array:
        """Return each row's loss up to a constant, shape (b, n_rows)."""

    @abstractmethod
    def derivatives(self, eta: Array, y: Array) -> tuple[Array, Array]:
        """Return the first derivatives, shaped like ``eta``, and the second, (b, n_pairs, n_rows).

        The pairs of outputs are in the order of ``triu_indices``.
        """

    def slope(self, eta: Array, y: Array) -> Array:
        return self.derivatives(eta, y)[0]

    def coded(self, y: Array) -> Array:
        """Return the targets in the form that the other methods take."""
        return y

    def is_valid(self, y: Array) -> Array:
        """Return whether scikit-learn would accept each resample's targets, shape (b,)."""
        return np.ones(len(y), dtype=bool)


class BinomialLoss(Loss):
    def coded(self, y: Array) -> Array:
        return y[:, 1:] - y[:, :1]

    def value(self, eta: Array, y: Array) -> Array:
        return np.logaddexp(0, -eta * y)[:, 0]

    def slope(self, eta: Array, y: Array) -> Array:
        # In this form a tiny slope keeps its digits, so separation does not pass for convergence.
        eta *= y
        np.exp(eta, out=eta)
        eta += 1
        return np.divide(-y, eta, out=eta)

    def derivatives(self, eta: Array, y: Array) -> tuple[Array, Array]:
        slope = self.slope(eta, y)
        curvature = -y - slope
        curvature *= slope
        return slope, curvature


class MultinomialLoss(Loss):
    """The softmax loss. Its outputs are orthonormal contrasts of the classes' scores."""

    roughness = 4.0

    def __init__(self, n_classes: int) -> None:
        self.n_outputs, self.contrasts = n_classes - 1, helmert(n_classes)

    def value(self, eta: Array, y: Array) -> Array:
        return -(log_softmax(self.contrasts.T @ eta, axis=1) * y).sum(axis=1)

    def slope(self, eta: Array, y: Array) -> Array:
        return self.contrasts @ (self._probabilities(eta) - y)

    def derivatives(self, eta: Array, y: Array) -> tuple[Array, Array]:
        contrasts, chances = self.contrasts, self._probabilities(eta)
        (a, b), means = np.triu_indices(self.n_outputs), contrasts @ chances
        curvature = (contrasts[a] * contrasts[b]) @ chances
        for pair in range(len(a)):
            curvature[:, pair] -= means[:, a[pair]] * means[:, b[pair]]
        return contrasts @ (chances - y), curvature

    def _probabilities(self, eta: Array) -> Array:
        scores = self.contrasts.T @ eta
        scores -= scores.max(axis=1, keepdims=True)
        np.exp(scores, out=scores)
        scores /= scores.sum(axis=1, keepdims=True)
        return scores


class SquaredLoss(Loss):
    def value(self, eta: Array, y: Array) -> Array:
        return ((eta - y) ** 2)[:, 0] / 2

    def derivatives(self, eta: Array, y: Array) -> tuple[Array, Array]:
        return eta - y, np.ones_like(eta)


class TweedieLoss(Loss):
    """The Tweedie loss with the log link. A power of 1 is Poisson's, and 2 is the gamma's."""

    def __init__(self, power: float) -> None:
        self.power = power
        self.roughness = 1.0 if 1 <= power <= 2 else np.inf

    def is_valid(self, y: Array) -> Array:
        least = y.min(axis=(1, 2))
        return (self.power <= 0) | (least > 0) | ((least == 0) & (self.power < 2))

    def deviance(self, y: Array, mean: Array) -> Array:
        power = self.power
        if power == 1:
            return 2 * (xlogy(y, y / mean) - y + mean)
        if power == 2:
            return 2 * (np.log(mean / y) + y / mean - 1)
        best = y ** (2 - power) / ((1 - power) * (2 - power))
        rising, falling = mean ** (2 - power) / (2 - power), mean ** (1 - power) / (1 - power)
        return 2 * (best - y * falling + rising)

    def value(self, eta: Array, y: Array) -> Array:
        def integral(rate: float) -> Array:
            return np.exp(rate * eta) / rate if rate else eta

        return (integral(2 - self.power) - y * integral(1 - self.power))[:, 0]

    def derivatives(self, eta: Array, y: Array) -> tuple[Array, Array]:
        if self.power == 1:
            mean = np.exp(eta, out=eta)
            return mean - y, mean
        falling = np.exp((1 - self.power) * eta) * y
        if self.power == 2:
            return 1 - falling, falling
        rising = np.exp((2 - self.power) * eta)
        return rising - falling, (2 - self.power) * rising - (1 - self.power) * falling
