"""The bootstrap's interval methods.

Each is a confidence distribution: ``end`` is its quantile function, on the scale of normal scores,
and ``at`` its mass on either side of a null value. So a p-value agrees with its interval.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from .._typing import Array
from .inference import largest_score, ratio
from .quantiles import Distribution

Numbers = Array | float


class Method(ABC):
    def __init__(self, values: Distribution) -> None:
        self.values = values

    @abstractmethod
    def end(self, z: Numbers) -> Array: ...

    @abstractmethod
    def at(self, null: Array) -> tuple[Array, Array]: ...

    def end_error(self, z: float) -> Array:
        """The Monte Carlo error of an end: that of its rank, read off the replicates."""
        step = 2 * self.score_error(z)
        return np.abs(self.end(z + step) - self.end(z - step)) / 4

    def score_error(self, z: Numbers) -> Array:
        return np.sqrt(ndtr(z) * ndtr(-z) / np.maximum(self.values.count, 1)) / stats.norm.pdf(z)

    def tails(self, point: Numbers) -> tuple[Array, Array]:
        values = self.values
        point = np.broadcast_to(point, values.count.shape)
        return (
            values.with_one_more(values.share_up_to(point)),
            values.with_one_more(values.share_from(point)),
        )


class Percentile(Method):
    """Quantiles of the replicates. Subclasses move the score at which they are read."""

    def moved(self, z: Numbers) -> Numbers:
        return z

    def moved_back(self, z: Numbers) -> Numbers:
        return z

    def end(self, z: Numbers) -> Array:
        return self.values.quantile(ndtr(self.moved(z)))

    def at(self, null: Array) -> tuple[Array, Array]:
        below, above = self.tails(null)
        return ndtr(self.moved_back(ndtri(below))), ndtr(-self.moved_back(-ndtri(above)))


class Expanded(Percentile):
    """Hesterberg's percentile interval, widened to match Student's t for a normal mean."""

    def __init__(self, values: Distribution, stretch: Numbers, df: Numbers) -> None:
        super().__init__(values)
        self.df, self.stretch = df, stretch

    def moved(self, z: Numbers) -> Numbers:
        return self.stretch * stdtrit(self.df, ndtr(z))

    def moved_back(self, z: Numbers) -> Numbers:
        return ndtri(stdtr(self.df, z / self.stretch))

    def score_error(self, z: Numbers) -> Array:
        slope = (self.moved(z + 0.01) - self.moved(z - 0.01)) / 0.02
        return super().score_error(np.clip(self.moved(z), -5, 5)) / slope


class BiasCorrected(Percentile):
    """Efron's BCa; with no acceleration, BC."""

    def __init__(
        self, values: Distribution, estimate: Array, tolerance: Array, acceleration: Numbers
    ) -> None:
        super().__init__(values)
        # Ties count as half. The limit keeps a one-sided pile of replicates finite.
        share = (
            values.share_up_to(estimate + tolerance) + 1 - values.share_from(estimate - tolerance)
        ) / 2
        least = 0.5 / np.maximum(values.count, 1)
        self.z0, self.acceleration = ndtri(np.clip(share, least, 1 - least)), acceleration

    def moved(self, z: Numbers) -> Numbers:
        shifted = self.z0 + z
        return self.z0 + shifted / np.maximum(1 - self.acceleration * shifted, 1e-12)

    def moved_back(self, z: Numbers) -> Numbers:
        shifted = np.clip(z, -40, 40) - self.z0
        moved = shifted / np.maximum(1 + self.acceleration * shifted, 1e-12) - self.z0
        return np.where(np.isinf(z), z, moved)

    def score_error(self, z: Numbers) -> Array:
        of_rank = super().score_error(np.clip(self.moved(z), -5, 5))
        slope = np.maximum(1 - self.acceleration * (self.z0 + z), 0.1) ** -2
        return np.hypot(of_rank, (1 + slope) * super().score_error(self.z0)) / slope


class Pivotal(Method):
    """The basic interval, or the studentized one: ``values`` are errors in units of ``scale``."""

    def __init__(self, values: Distribution, estimate: Array, scale: Array) -> None:
        super().__init__(values)
        self.estimate, self.scale = estimate, scale

    def end(self, z: Numbers) -> Array:
        error = self.values.quantile(ndtr(-z))
        # A studentized error that is infinite comes as a huge number, so that it can be sorted.
        return self.estimate - self.scale * np.where(
            abs(error) > 1e250, np.copysign(np.inf, error), error
        )

    def at(self, null: Array) -> tuple[Array, Array]:
        above, below = self.tails(ratio(self.estimate - null, self.scale))
        return below, above


class Normal(Method):
    def __init__(self, centre: Array, error: Array, noise: tuple[Array, Array]) -> None:
        self.centre, self.error, self.noise = centre, error, noise

    def end(self, z: Numbers) -> Array:
        return self.centre + z * self.error

    def at(self, null: Array) -> tuple[Array, Array]:
        z = ratio(self.centre - null, self.error)
        return ndtr(-z), ndtr(z)

    def end_error(self, z: float) -> Array:
        return np.hypot(self.noise[0], z * self.noise[1])


class Student(Normal):
    """The estimate, plus or minus Student's t times the standard error."""

    def __init__(self, centre: Array, error: Array, noise: tuple[Array, Array], df: Array) -> None:
        super().__init__(centre, error, (0 * noise[0], noise[1]))
        self.df = df

    def end(self, z: Numbers) -> Array:
        return self.centre + stdtrit(self.df, ndtr(z)) * self.error

    def at(self, null: Array) -> tuple[Array, Array]:
        t = ratio(self.centre - null, self.error)
        return stdtr(self.df, -t), stdtr(self.df, t)


class Shifted(Method):
    """Another interval, with each end moved by an amount of its own."""

    def __init__(self, method: Method, low: Array, high: Array, noise: Array) -> None:
        self.method, self.low, self.high, self.noise = method, low, high, noise

    def end(self, z: Numbers) -> Array:
        return self.method.end(z) + np.where(np.less(z, 0), self.low, self.high)

    def at(self, null: Array) -> tuple[Array, Array]:
        return self.method.at(null - self.low)[0], self.method.at(null - self.high)[1]

    def end_error(self, z: float) -> Array:
        return np.hypot(self.method.end_error(z), self.noise)


class Stretched(Method):
    """Another interval, stretched about its middle until it has Student's width.

    ``wanted`` and ``allowed`` each hold a factor for the standard error and its degrees of freedom.
    ``allowed`` is what the other interval has already, or None if that is the normal width.
    """

    def __init__(
        self,
        method: Method,
        middle: Array,
        wanted: tuple[Numbers, Array],
        allowed: tuple[Numbers, Array] | None,
    ) -> None:
        self.method, self.wanted, self.allowed = method, wanted, allowed
        self.middle = np.where(np.isfinite(middle), middle, 0)

    def end(self, z: Numbers) -> Array:
        return self.middle + self._factor(z) * (self.method.end(z) - self.middle)

    def at(self, null: Array) -> tuple[Array, Array]:
        below, above = self.method.at(null)
        last = largest_score(lambda z: self.end(z) <= null, len(self.middle))
        first = -largest_score(lambda z: self.end(-z) >= null, len(self.middle))
        return np.maximum(below, ndtr(last)), np.maximum(above, ndtr(-first))

    def end_error(self, z: float) -> Array:
        return self._factor(z) * self.method.end_error(z)

    def _factor(self, z: Numbers) -> Array:
        z = np.maximum(np.abs(z), 1e-3)
        (expansion, df), tail = self.wanted, ndtr(-z)
        usual = -z if self.allowed is None else self.allowed[0] * stdtrit(self.allowed[1], tail)
        return np.maximum(expansion * stdtrit(df, tail) / usual, 1)


class Either(Method):
    """One interval for the chosen elements, and another for the rest."""

    def __init__(self, chosen: Array, first: Method, second: Method) -> None:
        self.chosen, self.first, self.second = chosen, first, second

    def end(self, z: Numbers) -> Array:
        return self._pick(lambda method: method.end(z))

    def at(self, null: Array) -> tuple[Array, Array]:
        below, above = self._pick(lambda method: np.array(method.at(null)))
        return below, above

    def end_error(self, z: float) -> Array:
        return self._pick(lambda method: method.end_error(z))

    def _pick(self, read: Callable[[Method], Array]) -> Array:
        if not self.chosen.any():
            return read(self.second)
        return np.where(self.chosen, read(self.first), read(self.second))
