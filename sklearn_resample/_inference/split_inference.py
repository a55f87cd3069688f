"""The formulas for scores on the splits of a cross-validation."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import stdtr, stdtrit

from .._estimate import Estimate, Finding
from .._storage.state import stored
from .._typing import Array
from .inference import Inference, RowFunction, ratio

_STEP = 1e-4


@stored("splits")
@dataclass(eq=False)
class SplitInference(Inference):
    """Student's interval, with the corrected variance of Nadeau and Bengio (2003)."""

    factor: float
    """What turns the variance between the splits into the variance of their mean."""
    n_free: int
    """The degrees of freedom."""
    hidden: Array
    """Further rows for ``deviations``: the variation that the splits do not show."""

    methods = ("t",)

    @cached_property
    def raw_bias(self) -> Array:
        return np.full(self.centre.size, np.nan)

    @cached_property
    def raw_error(self) -> Array:
        return np.linalg.norm(self.deviations(), axis=0)

    @property
    def n_valid(self) -> Array:
        return np.count_nonzero(~np.isnan(self.fits), axis=0)

    @property
    def df(self) -> Array:
        return np.full(self.centre.size, float(self.n_free))

    def design_method(self) -> str:
        return "t"

    def end(self, probability: float, method: str) -> Array:
        return self.centre + stdtrit(self.n_free, probability) * self.error

    def confidence_at(self, null: Array, method: str) -> tuple[Array, Array]:
        t, exact = ratio(self.centre - null, self.error), (self.error == 0) & (self.centre == null)
        below, above = np.where(exact, 1, stdtr(self.n_free, [-t, t]))
        return below, above

    def deviations(self) -> Array:
        between = (self.fits - self.fits.mean(axis=0)) * np.sqrt(self.factor / (len(self.fits) - 1))
        return np.nan_to_num(np.vstack([between, self.hidden]))

    def comparable(self) -> Array:
        return self.centre + (self.fits - self.centre) * np.sqrt(self.factor)

    def derived(self, estimate: Estimate, function: RowFunction) -> SplitInference:
        """One split's scores are too noisy to put through a function, so it takes the tangent."""

        def along(moves: Array) -> Array:
            up, down = (function(self.centre + step * moves) for step in (_STEP, -_STEP))
            return (up - down) / (2 * _STEP)

        values, hidden = estimate.centre + along(self.fits - self.centre), along(self.hidden)
        far = function(self.centre + np.outer([-3, 3], self.raw_error))
        flat = (np.ptp(values, axis=0) == 0) & ~hidden.any(axis=0)
        steps = Finding(
            flat & (far != estimate.centre).any(axis=0), "moves in steps", withholds=True
        )
        estimate = estimate.with_finding(steps)
        return replace(
            self, estimate=estimate, values=values, hidden=hidden, scale=None, findings=None
        )

    def title(self) -> str:
        return f"{self.name.capitalize()} on {len(self.fits):,} splits: {self._describe_interval()}"
