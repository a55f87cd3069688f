"""The task of ``pls_press``: a fold's squared errors, for each number of components."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
from sklearn.base import clone
from sklearn.cross_decomposition import PLSRegression

from .._kernels.moments import Table
from .._kernels.pls import PLSKernel
from .._run.task import Outcome, Task
from .._schemes.base import Block, Counts, Deletions
from .._schemes.resample import Resample
from .._typing import Array, Shapes


@dataclass
class PressTask(Task):
    model: PLSRegression
    X: Array
    Y: Array

    @property
    def shapes(self) -> Shapes:
        return {"errors": (self.model.n_components + 1,)}

    def __call__(self, resample: Resample) -> Outcome:
        X, Y = (np.delete(data, resample.rows, axis=0) for data in (self.X, self.Y))
        train = self.Y[resample.rows]
        fold = clone(self.model).fit(self.X[resample.rows], train.copy())
        scores = np.asarray(fold.transform(X))[:, :, None]
        steps = [
            (train.mean(axis=0) - Y)[:, None],
            scores * fold.y_loadings_.T * pls_scale(fold, train),
        ]
        return Outcome({"errors": (np.hstack(steps).cumsum(axis=1) ** 2).sum(axis=(0, 2))})

    def kernel(self, forced: bool) -> _PressKernel:
        return _PressKernel(self)


class _PressKernel:
    mostly_products = PLSKernel.mostly_products

    def __init__(self, task: PressTask) -> None:
        ones, coef = np.ones(len(task.X), dtype=np.int64), task.model.coef_
        self.task, self.n_columns = task, task.X.shape[1]
        self.table = Table(task.X, task.Y, ones, None)
        with np.errstate(all="ignore"):
            whole = PLSKernel(task.model, self.table.of(Counts(ones[None]))).coef_[0]
        self.usable = bool(np.abs(whole - coef).max() <= 1e-7 * np.abs(coef).max())

    def footprint(self, one_row_each: bool) -> int:
        return PLSKernel.footprint(len(self.task.X), self.n_columns, self.task.model, one_row_each)

    def __call__(self, block: Block) -> tuple[dict[Hashable, Array], Array, dict[str, Array]]:
        assert isinstance(block, Deletions)
        rows, bounds = block.removed.indices, block.removed.indptr
        with np.errstate(all="ignore"):
            kernel = PLSKernel(self.task.model, self.table.of(block))
            fold = np.repeat(np.arange(len(block)), np.diff(bounds))
            misses = kernel.predictions_by_size(fold, self.task.X[rows]) - self.task.Y[rows, None]
            errors = np.add.reduceat((misses**2).sum(axis=2), bounds[:-1])
        return {"errors": errors}, kernel.unsafe | np.isnan(errors).any(axis=1), {}


def pls_scale(model: PLSRegression, data: Array) -> Array:
    return np.where(model.scale & (np.ptp(data, axis=0) > 0), data.std(axis=0, ddof=1), 1)
