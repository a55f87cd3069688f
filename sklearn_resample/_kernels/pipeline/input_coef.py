"""The statistic "input_coef" on a block, behind encoders, scalers and row-wise steps."""

import numpy as np
from scipy import sparse

from ..._families.linear import coef_matrix
from ..._model import tree
from ..._sample import count_rows, to_floats
from ..._statistics.effects import Effects
from ..._statistics.inputs import Inputs
from ..._typing import Array, Data
from ..algebra.affine import RescaledMoments
from ..algebra.moments import check_room
from ..algebra.table import Resampled
from .block_fit import BlockFit


class BlockInputCoefficients:
    """Reads the last step's slopes on the model's raw inputs, for a block.

    A change of an input moves the table's columns by the same amounts in every resample.
    """

    def __init__(self, effects: Effects, X: Data, whole: BlockFit) -> None:
        """The first resample of ``whole`` is the whole sample."""
        factor, path = _factors(whole)[0], whole.sources.final.path

        def columns(rows: Data) -> Array:
            found = tree.input_of(whole.root, path, rows)
            return to_floats(found.toarray() if sparse.issparse(found) else found) / factor

        some = np.unique(np.linspace(0, count_rows(X) - 1, 30).astype(int))
        check_room(1, len(effects.changes), len(factor))
        moves = Inputs(X).differences(columns, effects.changes, some)
        self.moves = np.transpose([np.nanmean(move, axis=0) for move in moves])
        self.leading = effects.leading

    def __call__(self, fit: BlockFit) -> Array:
        slopes = coef_matrix(fit.step(fit.sources.final.path).model) * _factors(fit)[:, None, :]
        return (slopes @ self.moves).reshape(len(slopes), *self.leading, -1)


def _factors(fit: BlockFit) -> Array:
    """Return the factors by which each resample multiplies the table's columns, (b or 1, p)."""
    data = fit.step(fit.sources.final.path).data
    if isinstance(data, Resampled):
        return np.ones((1, data.p))
    if isinstance(data, RescaledMoments) and isinstance(data.source, Resampled):
        return data.columns.factor
    raise TypeError("The last step's columns are not multiples of the table's.")
