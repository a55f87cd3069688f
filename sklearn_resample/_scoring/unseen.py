"""How far a score could be moved by units of a kind that the test set happens to lack.

No resample shows an error that was never made, or a case on which two models never disagreed.
docs/formulas.md derives the allowance.
"""

import numpy as np
from scipy.special import ndtri

from .._inference.rule import TAIL
from .._typing import Array
from .rare_classes import Classes
from .score_formulas import Share


def unseen_reach(classes: Classes, shares: list[Share], baseline: list[Share] | None) -> Array:
    """Return how far down and up a score, or its difference from a baseline, could be moved.

    The result has shape (2,), and holds at 95% confidence. It is 0 if there are no shares.
    """
    if baseline is None:
        n = np.array([classes.trials(share.rows, share.hits) for share in shares])
        room = np.array([(share.value, 1 - share.value) for share in shares]).reshape(-1, 2).T
        reach = room * (1 - TAIL ** (1 / np.maximum(n, 1e-9)))  # Clopper and Pearson's, for 0 of n
        return _combined(reach * [share.weight for share in shares], n)
    if not (shares and baseline):
        return np.zeros(2)
    discordant, found = shares[0].hits != baseline[0].hits, []
    for side in (shares, baseline):
        n = np.array([classes.trials(share.rows, discordant) for share in side])
        reach = np.minimum(-ndtri(TAIL) * 2**0.5 / (n + 2), 1)  # Bonett and Price's, for 0 of n
        found.append(_combined(np.tile(reach * [share.weight for share in side], (2, 1)), n))
    return np.maximum(*found)


def _combined(reach: Array, n: Array) -> Array:
    """Return the reach of a sum, shape (2,), from that of its shares, shape (2, n_shares).

    The largest counts in full. The others count by 1 / n, which is the part of a share's variance
    that resampling misses.
    """
    largest = reach == reach.max(axis=1, keepdims=True, initial=0)
    counts = np.where(largest & (largest.cumsum(axis=1) == 1), 1, 1 / np.maximum(n, 1))
    return np.minimum(np.sqrt((counts * reach**2).sum(axis=1)), 1)
