"""Cross-validation splitters that resample."""

from abc import abstractmethod
from collections.abc import Iterator
from itertools import count, islice
from typing import ClassVar

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from .._checks import check_flag, check_integer, draw_seed
from .._memory import check_memory
from .._sample import Sample
from .._schemes.bootstrap import Multinomial
from .._schemes.jackknife import deal
from .._schemes.units import Units, build_class_units, build_units
from .._storage.state import public
from .._typing import Array, Data, Seed


class _Splitter(BaseCrossValidator):
    __metadata_request__split: ClassVar = {"groups": True}

    def __init__(self, n_splits: int = 100, *, stratify: bool = False, random_state: Seed = None):
        check_integer("n_splits", n_splits, 1)
        check_flag("stratify", stratify)
        self.n_splits, self.stratify, self.random_state = n_splits, stratify, random_state

    def get_n_splits(self, X: Data = None, y: Data = None, groups: Data = None) -> int:
        """Return the number of splits.

        Parameters
        ----------
        X, y, groups : object, optional
            They are ignored.

        Returns
        -------
        int
            The value of ``n_splits``.

        Examples
        --------
        >>> from sklearn_resample.model_selection import HalfSplit
        >>> HalfSplit(20).get_n_splits()
        20
        """
        return self.n_splits

    def split(self, X: Data, y: Data = None, groups: Data = None) -> Iterator[tuple[Array, Array]]:
        """Yield the positions of the training rows and of the test rows.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Only its length is used.
        y : array-like of shape (n_samples,), optional
            The classes, for ``stratify=True``.
        groups : array-like of shape (n_samples,), optional
            Rows with the same label stay together.

        Yields
        ------
        train : ndarray of int
            The positions of the training rows, with any repeats.
        test : ndarray of int
            The positions of the other rows.

        Examples
        --------
        >>> from sklearn_resample.model_selection import HalfSplit
        >>> [len(test) for train, test in HalfSplit(2).split([[0], [1], [2], [3]])]
        [2, 2]
        """
        check_memory(8 * int(self.n_splits), "One score for each split", "Lower n_splits.")
        build = build_class_units if self.stratify else build_units
        sample, units = build(Sample.of({"X": X, "y": y}), groups)
        draws = self._counts(units, draw_seed(self.random_state))
        for counts in islice((c for c in draws if not c.all()), self.n_splits):
            yield np.repeat(np.arange(len(sample)), counts), np.flatnonzero(counts == 0)

    @abstractmethod
    def _counts(self, units: Units, seed: int) -> Iterator[Array]:
        """Yield, without end, how often each row is in a training set, shape (n_rows,)."""


@public("sklearn_resample.model_selection")
class BootstrapSplit(_Splitter):
    """Train on a bootstrap resample, and test on the rows that it lacks.

    A resample that lacks no row is drawn again. The training set holds copies of rows, which leak
    across a model's own inner cross-validation; for such a model use :class:`HalfSplit`.

    Parameters
    ----------
    n_splits : int, default=100
        The number of resamples.
    stratify : bool, default=False
        Draw within each class of ``y``.
    random_state : int, RandomState or Generator, optional
        An integer gives the same splits at every call.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_resample.model_selection import BootstrapSplit
    >>> train, test = next(BootstrapSplit(random_state=0).split(np.zeros((10, 1))))
    >>> len(train), len(set(train)) + len(test)
    (10, 10)
    """

    def _counts(self, units: Units, seed: int) -> Iterator[Array]:
        scheme = Multinomial(units, self.n_splits, seed)
        return (scheme.block(np.array([index])).matrix[0] for index in count())


@public("sklearn_resample.model_selection")
class HalfSplit(_Splitter):
    """Train on a random half of the rows or groups, and test on the other half.

    Parameters
    ----------
    n_splits : int, default=100
        The number of random halves.
    stratify : bool, default=False
        Halve each class of ``y``.
    random_state : int, RandomState or Generator, optional
        An integer gives the same splits at every call.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_resample.model_selection import HalfSplit
    >>> train, test = next(HalfSplit(random_state=0).split(np.zeros((10, 1))))
    >>> len(train), len(test)
    (5, 5)
    """

    def _counts(self, units: Units, seed: int) -> Iterator[Array]:
        rng = np.random.default_rng(seed)
        while True:
            halves = deal(units.multiplicity, units.strata, 2, rng).toarray()
            yield units.to_rows(halves)[rng.integers(2)]
