"""The task of ``multinomial``: a table is a sample whose rows are its occupied cells."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import xlogy

from .._checks import check_counts
from .._inference.terms import element_labels, ordered_index
from .._labelled import as_labelled
from .._probes.blame import calls_user_code
from .._sample import Sample
from .._schemes.resample import Resample
from .._schemes.units import Units
from .._storage.state import stored
from .._task import Facts, Outcome, Task, Values
from .._tasks.function_task import FunctionTask
from .._typing import Array, Data, Shapes


@stored("table task")
@dataclass(eq=False)
class TableTask(FunctionTask):
    shape: tuple[int, ...]

    @classmethod
    def of(cls, phi: Callable[..., Any], counts: Data) -> TableTask:
        table = check_counts(counts)
        if table.ndim == 0 or table.sum() < 2:
            raise ValueError("counts must be an array that holds at least 2 observations.")
        cells = np.flatnonzero(table)
        labelled = isinstance(counts, pd.Series | pd.DataFrame)
        axes = counts.axes if labelled else [pd.RangeIndex(n, name="cell") for n in table.shape]
        labels = ordered_index(element_labels(axes).iloc[cells])
        units = Units(table.ravel()[cells], None, None, labels)
        return cls(phi, Sample((cells,)), units, True, table.shape)

    def evaluate(self, resample: Resample) -> Any:
        if not len(resample.rows):
            raise ValueError("The resample is empty: the coin left out every row.")
        return self.at(resample.counts(len(self.units)))

    @property
    def facts(self) -> Facts:
        """A cell's observations share one replicate, so few values are no sign of jumps."""
        return Facts(smooth=True)

    @calls_user_code
    def on_other_data(self, number: int) -> Values:
        """On a random table, in which every cell is possible."""
        shares = np.random.default_rng(number).dirichlet(np.full(np.prod(self.shape), 0.5))
        return {self.name: as_labelled(self.name, self.function(shares.reshape(self.shape)))[0]}

    @calls_user_code
    def at(self, counts: Array) -> Any:
        return self.function(self.spread(counts / counts.sum()))

    def spread(self, occupied: Array) -> Array:
        """Put one value for each occupied cell into the shape of the table."""
        table = np.zeros(self.shape)
        table.flat[self.sample.X] = occupied
        return table

    def fitted(self, counts: Array) -> Array:
        """The model's probabilities of the occupied cells."""
        fitted = np.asarray(self.at(counts), dtype=float)
        proper = fitted.size == np.prod(self.shape) and fitted.min() >= 0
        if not (proper and abs(fitted.sum() - 1) < 1e-6):
            raise ValueError(
                "A multinomial model must return one probability for each cell, and they must "
                f"sum to 1 with none negative. This one returned shape {fitted.shape} with sum "
                f"{fitted.sum():.6g}."
            )
        return fitted.ravel()[self.sample.X]


@dataclass
class HeldOutLikelihood(Task):
    """The mean log-probability of the observations that a resample lacks."""

    table: TableTask

    @property
    def shapes(self) -> Shapes:
        return {"score": ()}

    def __call__(self, resample: Resample) -> Outcome:
        train = resample.counts(len(self.table.units))
        test = self.table.units.counts - train
        return Outcome({"score": xlogy(test, self.table.fitted(train)).sum() / test.sum()})
