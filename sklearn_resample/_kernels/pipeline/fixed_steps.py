"""Steps that treat each row on its own, and alike in every fit. They are applied only once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn import preprocessing
from sklearn.impute import SimpleImputer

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
