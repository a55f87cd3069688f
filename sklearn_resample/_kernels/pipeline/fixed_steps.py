"""Steps that treat each row on its own, and alike in every fit. They are applied only once."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn import preprocessing
from sklearn.impute import SimpleImputer
from sklearn.pipeline import Pipeline

from ..._model import tree
from ..._probes.rowwise import FixedStep
from ..._sample import Sample, copy_rows
from ..._schemes.scheme import Block, Counts
from ..._typing import Array, Data, Model

ENCODERS = (preprocessing.OneHotEncoder, preprocessing.OrdinalEncoder)
_KNOWN = (preprocessing.Binarizer, preprocessing.Normalizer, preprocessing.PolynomialFeatures)


def is_known_rowwise(step: Model) -> bool:
    if type(step) is preprocessing.FunctionTransformer:
        by_cell = isinstance(step.func, np.ufunc) and step.func.signature is None
        return step.func is None or (by_cell and not step.kw_args)
    return type(step) in _KNOWN


def is_idle_imputer(step: Model, X: Data) -> bool:
    """With nothing missing, what an imputer learns is never used."""
    if type(step) is not SimpleImputer or sparse.issparse(X):
        return False
    cells = pd.DataFrame(X if isinstance(X, pd.DataFrame) else np.asarray(X))
    return not (cells.isna() | cells.isin([step.missing_values])).to_numpy().any()


@dataclass(frozen=True)
class Categories:
    """An encoder makes the full fit's columns in every resample that has all the categories."""

    members: sparse.csr_array
    """Indexed by row and category."""
    totals: Array

    @classmethod
    def of(cls, X: Data, counts: Array) -> Categories:
        frame = X if isinstance(X, pd.DataFrame) else pd.DataFrame(np.asarray(X))
        codes = np.column_stack([_codes(column) for _, column in frame.items()])
        sizes = codes.max(axis=0) + 1
        codes += np.cumsum(sizes) - sizes
        bounds = np.arange(len(codes) + 1) * codes.shape[1]
        members = sparse.csr_array((np.ones(codes.size, dtype=np.int64), codes.ravel(), bounds))
        return cls(members, counts @ members)

    def lost_in(self, block: Block) -> Array:
        if isinstance(block, Counts):
            return (block.matrix @ self.members == 0).any(axis=1)
        return ((block.removed @ self.members).toarray() == self.totals).any(axis=1)


def _codes(column: pd.Series) -> Array:
    codes, distinct = pd.factorize(column)
    if (missing := codes < 0).any():  # to an encoder, None and NaN are different categories
        codes[missing] = len(distinct) + pd.factorize(column[missing].map(repr))[0]
    return codes


def after_rowwise_steps(model: Model, sample: Sample) -> tuple[Model, Sample, list[FixedStep]]:
    """Apply a fitted model's first steps, as long as they treat each row on its own.

    Return the rest of the model, the sample as it reaches that rest, and the steps that are only
    guessed to be row-wise.
    """
    guessed = []
    while type(model) is Pipeline and (steps := list(tree.children(model).items())):
        first = steps[0][1]
        if len(steps) == 1:
            model = first
            continue
        if not is_known_rowwise(first):
            if not (fixed := FixedStep(first, sample.X, sample.y)).seems_rowwise():
                break
            guessed.append(fixed)
        arrays = first.transform(copy_rows(sample.X)), sample.y
        model, sample = Pipeline(steps[1:]), replace(sample, arrays=arrays)
    return model, sample, guessed
