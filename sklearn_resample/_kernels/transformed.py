"""Moments as they are after an earlier step of a pipeline."""

from __future__ import annotations

import numpy as np

from .._lazy import lazy
from .._typing import Array
from .moments import Moments, Resampled


class Transformed(Moments):
    """The moments after an earlier step of a pipeline has shifted and mapped the columns."""

    def __init__(self, source: Moments, p: int) -> None:
        self.source, self.n, self.n_rows, self.p = source, source.n, source.n_rows, p

    @property
    def base(self) -> Resampled:
        return self.source.base


class Scaled(Transformed):
    def __init__(self, source: Moments, centre: Array | float, scale: Array) -> None:
        super().__init__(source, source.p)
        self.centre, self.factor = centre, 1 / scale

    @property
    def x_mean(self) -> Array:
        return (self.source.x_mean - self.centre) * self.factor

    @property
    def x_squares(self) -> Array:
        return self.source.x_squares * self.factor**2

    @lazy
    def xx(self) -> Array:
        scaled = np.einsum("bi,bj->bij", self.factor, self.factor)
        return np.multiply(scaled, self.source.xx, out=scaled)

    @property
    def xy(self) -> Array:
        return self.source.xy * self.factor[:, :, None]

    def xx_times(self, V: Array) -> Array:
        product = self.source.xx_times(V * self.factor)
        return np.multiply(product, self.factor, out=product)


class Projected(Transformed):
    def __init__(self, source: Moments, centre: Array, axes: Array) -> None:
        super().__init__(source, axes.shape[1])
        self.centre, self.axes = centre, axes

    @property
    def x_mean(self) -> Array:
        return (self.axes @ (self.source.x_mean - self.centre)[:, :, None])[:, :, 0]

    @property
    def x_squares(self) -> Array:
        return np.einsum("bii->bi", self.xx)

    @lazy
    def xx(self) -> Array:
        products = [self.source.xx_times(self.axes[:, k]) for k in range(self.p)]
        return self.axes @ np.stack(products, axis=2)

    @property
    def xy(self) -> Array:
        return self.axes @ self.source.xy
