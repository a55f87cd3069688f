"""The task behind every cross-validation: fit some rows, and read the fit on the others."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from .._model.refitter import Refit, Refitter
from .._schemes.resample import Resample
from .._task import Outcome, Task
from .._typing import Array, Data, Model
from .pooling import Predictions
from .scorers import Scorer


@dataclass
class HeldOut(Task):
    """Keeps the predictions for the rows that a resample lacks. A subclass may ``read`` more."""

    refitter: Refitter
    scorers: Mapping[str, Scorer] = field(default_factory=dict)
    weights: Array | None = None
    classes: Data = None
    seconds: float = 0.0

    def __call__(self, resample: Resample) -> Outcome:
        counts = resample.counts(len(self.refitter.sample))
        return self.on_rows(resample, np.flatnonzero(counts == 0))

    def on_rows(self, resample: Resample, rows: Array) -> Outcome:
        """Fit the resample, and read the fit on these rows."""
        refit = Refit(self.refitter, self._routed(resample))
        refit.fit()
        return self.read(refit, rows)

    def read(self, refit: Refit, rows: Array) -> Outcome:
        return Outcome({}, kept=self.predict(refit.model, rows))

    def fit(self, resample: Resample) -> Model:
        return self.refitter.fit(self._routed(resample))

    def _routed(self, resample: Resample) -> Resample:
        """Return the resample with factors of 1, which take the user's weights to every step."""
        if self.weights is None:
            return resample
        return replace(resample, weights=np.ones(len(self.weights)))

    def predict(self, model: Model, rows: Array | None = None) -> Predictions:
        sample = self.refitter.sample
        rows = np.arange(len(sample)) if rows is None else rows
        return Predictions.of(model, sample, rows, self.classes, self.weights)

    def score(self, predictions: Predictions, model: Model) -> pd.Series:
        return pd.Series(predictions.score(self.scorers, model, self.refitter.sample, self.classes))

    def remedy(self, resample: Resample) -> str:
        return (
            " Make the model cope with a part of the rows (an encoder needs "
            "handle_unknown='ignore'), or validate it in another way."
        )
