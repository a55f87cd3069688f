"""The kernel of ``StandardScaler``, which lets the others run behind it."""

import numpy as np

from .._lazy import lazy
from .._typing import Array, Model
from .base import Transformer
from .moments import Moments
from .solve import SAFE, beyond
from .transformed import Scaled


class ScalerKernel(Transformer):
    def __init__(self, reference: Model, data: Moments) -> None:
        super().__init__(reference, data)
        self.with_mean, self.with_std = reference.with_mean, reference.with_std
        self.unsafe |= beyond(data.loss, SAFE / 100)

    @classmethod
    def footprint(cls, n_rows: int, n_features: int, model: Model, direct: bool) -> int:
        return 6 * n_features

    @lazy
    def mean_(self) -> Array:
        return self.data.x_mean

    @lazy
    def var_(self) -> Array:
        return self.data.x_squares / self.data.n[:, None]

    @lazy
    def scale_(self) -> Array:
        scale = np.sqrt(self.var_)
        # Near this bound, scikit-learn takes a column for a constant.
        noise = 10 * self.data.n[:, None] * np.finfo(float).eps * np.abs(self.mean_)
        self.unsafe |= ((scale > 0) & (scale < noise)).any(axis=1)
        return np.where(scale > 0, scale, 1)

    def transform(self, data: Moments) -> Moments:
        centre = self.mean_ if self.with_mean else 0.0
        return Scaled(data, centre, self.scale_ if self.with_std else np.ones_like(self.mean_))
