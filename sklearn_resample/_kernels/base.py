"""What a kernel is: a stand-in for a whole block of fitted models."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np

from .._sample import Sample, to_floats
from .._typing import Array, Data, Model
from .moments import Moments, Table


class Kernel:
    """Stands in for a block of fitted models: it has their attributes, with a leading axis.

    An attribute is computed when first read, and never from another public one, which alignment
    may have changed. Reading one may mark further resamples as ``unsafe``, to be refitted.
    """

    stands_for_block = True
    uses_moments: ClassVar[bool] = True
    """Whether its data are ``Moments``, which other kernels can transform for it."""
    mostly_products: ClassVar[bool] = False
    """Whether BLAS alone keeps all the cores busy."""
    arbitrary_signs: ClassVar[frozenset[str]] = frozenset()
    """Attributes that equal a real fit's only after alignment."""

    def __init__(self, reference: Model, data: Any) -> None:
        self.reference, self.data = reference, data
        self.unsafe = np.zeros(len(data.n), dtype=bool)

    @classmethod
    def objection(cls, model: Model) -> str | None:
        """Why the kernel does not implement this model's parameters."""
        return None

    @classmethod
    def too_slow(cls, n_rows: int, n_features: int, first: bool) -> bool:
        """Whether refitting is the faster way on data of this shape."""
        return False

    @classmethod
    def footprint(cls, n_rows: int, n_features: int, model: Model, direct: bool) -> int:
        """About how many numbers a resample needs. ``direct``: one row is left out of raw data."""
        return 4 * n_features**2

    @classmethod
    def source(cls, model: Model, sample: Sample, counts: Array, weights: Array | None) -> Any:
        """Prepare the data once. The result's ``of(block, reweighted)`` is a block's ``data``."""
        X = to_floats(sample.X)
        return Table(X, cls.targets(model, sample.y, len(X)), counts, weights)

    @classmethod
    def targets(cls, model: Model, y: Data, n_rows: int) -> Array:
        return to_floats(y)


class Transformer(Kernel):
    """The kernel of a step that others can follow."""

    @classmethod
    def targets(cls, model: Model, y: Data, n_rows: int) -> Array:
        return np.empty((n_rows, 0))

    def transform(self, data: Moments) -> Moments:
        raise NotImplementedError


class NoKernel(Exception):
    """Its message completes the sentence 'No kernel was used, because ...'."""
