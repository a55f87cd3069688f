"""Rubin's Bayesian bootstrap, which changes the weights and keeps every row."""

import numpy as np

from .._storage.state import stored
from .._typing import Array
from .bootstrap import Bootstrap
from .scheme import Counts


@stored("bayesian")
class Bayesian(Bootstrap):
    """Dirichlet weights for the units, which average 1 in each stratum."""

    name = "bayesian"
    makes_copies = draws_units = False
    keeps_rows = needs_weights = True

    def shortfall(self, sizes: Array) -> Array:
        return (sizes - 1) / (sizes + 1)

    def exposure(self, indices: Array) -> Array:
        return (self._weights(indices) - 1) * self.units.multiplicity

    def block(self, indices: Array) -> Counts:
        return Counts(super().block(indices).matrix, self._weights(indices)[:, self.units.of_row])

    def _weights(self, indices: Array) -> Array:
        """Return the weight of each unit in these resamples, shape (resamples, units)."""
        units, stratum = self.units, self.units.stratum_of
        weights = np.array(
            [rng.standard_gamma(units.multiplicity) for rng in self._streams(indices)]
        )
        for row in weights:
            row *= (units.stratum_sizes / np.bincount(stratum, row))[stratum] / units.multiplicity
        return weights
