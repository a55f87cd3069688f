"""The task of ``pls_press``: a fold's errors, for each number of components."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
from sklearn.cross_decomposition import PLSRegression

from .._kernels.algebra.table import Table
from .._kernels.models.pls_kernel import PLSKernel
from .._kernels.pipeline.fixed_steps import after_rowwise_steps
from .._model import tree
from .._model.refitter import Refit, Refitter
from .._sample import take, to_floats
from .._schemes.resample import Resample, occurrences
from .._schemes.scheme import Block, Counts, Deletions
from .._task import BlockOutcome, NoKernel, Outcome, Plan, Task
from .._typing import Array, Model, Shapes


@dataclass
class PressTask(Task):
    """Gives each held-out unit's sum of squared errors, and the fold's sum of errors by target."""

    refitter: Refitter
    model: Model
    """The full fit."""
    most_units: int
    """In one fold. The places that a smaller fold does not fill are NaN."""
    seconds: float

    def __post_init__(self) -> None:
        self.Y, self.path = to_floats(self.refitter.sample.y), tree.final_path(self.model)
        self.unit_of_row = self.refitter.units.of_row

    @property
    def shapes(self) -> Shapes:
        n_sizes = tree.locate(self.model, self.path).n_components + 1
        return {"squares": (self.most_units, n_sizes), "sums": (n_sizes, self.Y.shape[1])}

    def __call__(self, resample: Resample) -> Outcome:
        refit, rows = (
            Refit(self.refitter, resample),
            np.flatnonzero(resample.counts(len(self.Y)) == 0),
        )
        refit.fit()
        pls, train = tree.locate(refit.model, self.path), self.Y[resample.rows]
        if any(map(tree.is_sampler, tree.walk(refit.model))):
            train = to_floats(tree.training_data(refit.model, self.path, *refit.data().arrays)[1])
        X = tree.input_of(refit.model, self.path, take(self.refitter.sample.X, rows))
        steps = np.asarray(pls.transform(X))[:, :, None] * pls.y_loadings_.T * pls_scale(pls, train)
        errors = np.hstack([(train.mean(axis=0) - self.Y[rows])[:, None], steps]).cumsum(axis=1)
        totals = self.totals(errors, rows, np.zeros_like(rows))
        return Outcome({name: values[0] for name, values in totals.items()})

    def totals(self, errors: Array, rows: Array, fold: Array) -> dict[Hashable, Array]:
        """From errors by row, size and target. ``fold`` numbers each row's fold, in order."""
        _, first, unit = np.unique(self.unit_of_row[rows], return_index=True, return_inverse=True)
        by_unit = np.zeros((len(first), errors.shape[1]))
        np.add.at(by_unit, unit, (errors**2).sum(axis=2))
        squares = np.full((fold[-1] + 1, *self.shapes["squares"]), np.nan)
        squares[fold[first], occurrences(fold[first])] = by_unit
        sums = np.add.reduceat(errors, np.flatnonzero(np.diff(fold, prepend=-1)))
        return {"squares": squares, "sums": sums}

    def plan(self, forced: bool) -> Plan:
        model, sample, guessed = after_rowwise_steps(self.model, self.refitter.sample)
        if type(model) is not PLSRegression:
            raise NoKernel("a step before the PLS learns from the data")
        guess = " and that ".join(step.guess for step in guessed) or None
        return Plan(_PressKernel(self, model, to_floats(sample.X)), self, guess, guessed)

    def remedy(self, resample: Resample) -> str:
        return (
            " Lower n_components, or make every step cope with a part of the rows (an encoder "
            "needs handle_unknown='ignore')."
        )


class _PressKernel:
    mostly_products = PLSKernel.mostly_products

    def __init__(self, task: PressTask, model: PLSRegression, X: Array) -> None:
        self.task, self.model, self.X = task, model, X
        ones, coef = np.ones(len(self.X), dtype=np.int64), model.coef_
        self.table, self.n_columns = Table(self.X, task.Y, ones, None), self.X.shape[1]
        with np.errstate(all="ignore"):
            whole = PLSKernel(model, self.table.of(Counts(ones[None]))).coef_[0]
        self.usable = bool(np.abs(whole - coef).max() <= 1e-7 * np.abs(coef).max())

    def footprint(self, one_row_each: bool) -> int:
        return PLSKernel.footprint(len(self.X), self.n_columns, self.model, one_row_each)

    def __call__(self, block: Block) -> BlockOutcome:
        assert isinstance(block, Deletions)
        rows, bounds = block.removed.indices, block.removed.indptr
        with np.errstate(all="ignore"):
            kernel = PLSKernel(self.model, self.table.of(block))
            fold = np.repeat(np.arange(len(block)), np.diff(bounds))
            errors = kernel.predictions_by_size(fold, self.X[rows]) - self.task.Y[rows, None]
            totals = self.task.totals(errors, rows, fold)
        return totals, kernel.unsafe | ~np.isfinite(totals["sums"]).all(axis=(1, 2)), {}


def pls_scale(model: PLSRegression, data: Array) -> Array:
    return np.where(model.scale & (np.ptp(data, axis=0) > 0), data.std(axis=0, ddof=1), 1)
