"""The fits behind the validation report."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import sklearn
from scipy import sparse
from sklearn.utils import get_tags

from .._engines.messages import Tally, catching
from .._model.fitter import Fitter
from .._model.tree import walk
from .._sample import Sample, is_polars, take, to_floats
from .._schemes.bootstrap import RandomBootstrap
from .._schemes.jackknife import deal
from .._typing import Array, Model
from .pooling import Predictions


@dataclass
class Trials:
    """The fits, each of which can be made from its number alone, in any worker."""

    fitter: Fitter
    scorer: Callable[..., float]
    classes: Any = None

    def __post_init__(self) -> None:
        self.config = sklearn.get_config()

    def __call__(self, task: tuple[str, Array]) -> tuple[list[Any], Tally]:
        kind, results, messages = task[0], [], Tally()
        for index in task[1]:
            with sklearn.config_context(**self.config), catching() as caught:
                try:
                    results.append(getattr(self, kind)(int(index)))
                except Exception as error:
                    results.append(error.with_traceback(None))
            messages.add(caught)
        return results, messages

    def fit(self, counts: Array, fitter: Fitter | None = None) -> Model:
        draw = (fitter or self.fitter).draw(counts)
        draw.fit()
        return draw.model

    def predict(self, model: Model, rows: Array) -> Predictions:
        return Predictions.of(model, self.fitter.sample, rows, self.classes)

    def holdout(self, index: int) -> Predictions:
        units = self.fitter.units
        halves = deal(units.multiplicity, units.strata, 2, self._rng(0, 0)).toarray()
        return self._held_out(units.to_rows(halves)[index])

    def leave_one_out(self, index: int) -> Predictions:
        return self._held_out((self.fitter.units.of_row != index).astype(int))

    def tilt(self, response: str) -> Array:
        """How far the class of the unit left out moves a response, on average over all rows."""
        rows, y = self.fitter.positions, np.asarray(self.fitter.sample.y)
        labels, unit_of, by_class = y.reshape(len(y), -1)[:, 0], self.fitter.units.of_row, []
        with catching():  # these fits have been made before, and have had their say
            for label in pd.unique(labels):
                units = self._rng(3, 0).permutation(np.unique(unit_of[labels == label]))
                fits = (self.fit((unit_of != unit).astype(int)) for unit in units[:8])
                found = [self.predict(fit, rows).responses[response] for fit in fits]
                by_class.append(np.mean(found, axis=(0, 1)))
        return np.ptp(by_class, axis=0)

    def bootstrap(self, index: int) -> tuple[Predictions, float]:
        """The out-of-bag predictions, and the optimism."""
        sample, rows = self.fitter.sample, self.fitter.positions
        scheme = RandomBootstrap(self.fitter.units, "multinomial", index + 1, self.fitter.seed)
        (counts,) = scheme.block(np.array([index])).matrix
        model = self.fit(counts)
        everything = self.predict(model, rows)
        inside, outside = everything.at(np.repeat(rows, counts)), everything.at(rows[counts == 0])
        own, other = (
            p.score(self.scorer, model, sample, self.classes) for p in (inside, everything)
        )
        return outside, own - other

    def random_assignment(self, index: int) -> float:
        sample, groups, rng = self.fitter.sample, self.fitter.units.groups, self._rng(1, index)
        order = rng.permutation(len(sample))
        if groups is not None:
            first = np.unique(groups, return_index=True)[1]
            if np.array_equal(np.asarray(sample.y), np.asarray(sample.y)[first][groups]):
                order = rng.permutation(first)[groups]  # y belongs to the group, and stays whole
        return self._apparent(sample.X, take(sample.y, order))

    def monte_carlo(self, index: int) -> float:
        X, (mean, root) = self.fitter.sample.X, self.normal
        noise = mean + self._rng(2, index).standard_normal((len(X), len(root))) @ root
        if isinstance(X, pd.DataFrame):
            noise = pd.DataFrame(noise, X.index, X.columns)
        elif is_polars(X):
            noise = type(X)(noise, schema=X.columns, orient="row")
        return self._apparent(noise, self.fitter.sample.y)

    @cached_property
    def normal(self) -> tuple[Array, Array]:
        """The mean of X, and a square root of its covariance."""
        if sparse.issparse(self.fitter.sample.X):
            raise ValueError("X is sparse")
        for part in walk(self.fitter.template):
            if hasattr(part, "__sklearn_tags__") and get_tags(part).input_tags.categorical:
                raise ValueError(f"{type(part).__name__} takes its columns for categories")
        X = to_floats(self.fitter.sample.X)
        if not np.isfinite(X).all():
            raise ValueError("X has missing values")
        return X.mean(axis=0), np.linalg.qr(X - X.mean(axis=0), mode="r") / np.sqrt(len(X) - 1)

    def _apparent(self, X: Any, y: Any) -> float:
        fitter = self.fitter
        fitter = Fitter(fitter.template, Sample((X, y)), fitter.units, fitter.seed)
        return float(
            self.scorer(self.fit(fitter.units.counts, fitter), *fitter.sample.copy().arrays)
        )

    def _held_out(self, counts: Array) -> Predictions:
        return self.predict(self.fit(counts), np.flatnonzero(counts == 0))

    def _rng(self, purpose: int, index: int) -> np.random.Generator:
        return np.random.default_rng([self.fitter.seed, purpose, index])
