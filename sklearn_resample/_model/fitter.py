"""Fitting a fresh copy of the model to one resample."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator

from .._sample import Sample
from .._schemes.units import Units
from .._typing import Array, Model
from .inner_splits import cross_validators, kept_together, needs_ledger_always
from .tree import from_sklearn, walk
from .weights import request_weights, weight_names


class Draw:
    """One resample's data, and the unfitted model that is to meet them."""

    def __init__(self, fitter: Fitter, counts: Array, reweighting: Array | None) -> None:
        self.fitter, self.counts, self.reweighting = fitter, counts, reweighting
        self.model = fitter.new_model()
        if reweighting is not None:
            request_weights(self.model)
        self.rows = np.repeat(fitter.positions, counts > 0 if fitter.counts_as_weights else counts)
        if not len(self.rows):
            raise ValueError("The resample is empty: the coin left out every row.")
        self.given = fitter.take(self.rows, reweighting)
        if fitter.counts_as_weights:
            self.given = _weighted(self.given, ["sample_weight"], counts[self.rows])

    def fit(self, how: Callable[[Model, Sample], Any] | None = None) -> Any:
        """Fit the model, plainly or by ``how``, and return what that returns."""
        fitter, how = self.fitter, how or fit_plainly
        if not (fitter.splits_always or (fitter.splits and self.counts.max() > 1)):
            return how(self.model, self.given)
        with kept_together(self.model, self.rows, fitter.units.groups, self.given.y, fitter.seed):
            return how(self.model, self.given)

    def data(self) -> Sample:
        """The resample as it was before the model saw it, with each copy of a row written out."""
        if self.fitter.counts_as_weights or self.fitter.overwrites:
            return self.fitter.written_out(self.counts, self.reweighting)
        return self.given


class Fitter:
    def __init__(
        self,
        template: Model,
        sample: Sample,
        units: Units,
        seed: int,
        counts_as_weights: bool = False,
    ) -> None:
        self.template, self.sample, self.units, self.seed = template, sample, units, seed
        self.counts_as_weights, self.positions = counts_as_weights, np.arange(len(sample))
        self.weight_names = weight_names(template)
        self.splits = bool(cross_validators(template))
        grouped = self.splits and units.groups is not None
        self.splits_always = grouped or needs_ledger_always(template)
        everything = list(walk(template))
        self.plain = all(from_sklearn(p) and not isinstance(p, FrozenEstimator) for p in everything)
        self.overwrites = not self.plain or any(
            name.startswith("copy") and value is False
            for part in everything
            for name, value in vars(part).items()
        )

    def new_model(self) -> Model:
        # For scikit-learn's own unfitted models a deep copy is a clone, at a third of the cost.
        return copy.deepcopy(self.template) if self.plain else clone(self.template)

    def draw(self, counts: Array, reweighting: Array | None = None) -> Draw:
        return Draw(self, counts, reweighting)

    def whole(self) -> Sample:
        """The full sample, copied only if it could be changed or has to be written out."""
        as_it_is = not self.overwrites and self.units.counts.max() == 1
        return self.sample if as_it_is else self.written_out(self.units.counts)

    def written_out(self, counts: Array, reweighting: Array | None = None) -> Sample:
        return self.take(np.repeat(self.positions, counts), reweighting)

    def take(self, rows: Array, reweighting: Array | None) -> Sample:
        sample = self.sample.take(rows)
        if reweighting is None:
            return sample
        return _weighted(sample, self.weight_names, reweighting[rows])


def fit_plainly(model: Model, sample: Sample) -> None:
    model.fit(sample.X, sample.y, **sample.params)


def _weighted(sample: Sample, names: list[str], factors: Array) -> Sample:
    weights = {
        name: factors * np.asarray(sample.params.get(name, 1.0), dtype=float) for name in names
    }
    return replace(sample, row_params={**sample.row_params, **weights})
