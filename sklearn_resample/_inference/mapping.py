"""The result for a function of a statistic, with limits that stay within the function's range.

Limits are found on a scale on which they can be trusted, and then put through the function. For
an elementwise function, that is the scale of the statistic itself. For a function of one linear
combination, such as ``exp(a - b)``, it is that combination. Any other function is its own scale,
and its limits are only kept within any bound of -1, 0 or 1 that it is seen to respect.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import stdtr

from .._estimate import Estimate
from .._storage.state import stored
from .._typing import Array
from .inference import Inference, ratio, satterthwaite
from .poles import pole_distances
from .user_function import UserFunction

_QUANTILES_OF_REPLICATES = ("percentile", "expanded", "bc", "bca")
_SEARCH = np.sinh(np.linspace(0, 5, 12))  # in standard errors
_STEP = 1e-3
_GRID = np.r_[0, 1e-6, np.arange(1, 8) / 8, 1 - 1e-6, 1]


def mapped(inference: Inference, function: Callable[[Any], Any]) -> Inference:
    # A second map starts from the first one's statistic, so that both ranges are respected.
    earlier = inference.scale if isinstance(inference.scale, FunctionScale) else None
    base = earlier.base if earlier else inference
    rows = UserFunction.of(function, inference.estimate, earlier.function if earlier else None)
    return FunctionScale(base, rows).derived()


@stored("function scale")
@dataclass(eq=False)
class FunctionScale:
    base: Inference
    function: UserFunction

    def derived(self) -> Inference:
        found = self.base.derived(self._estimate(), self.function)
        found.scale = self
        if found.options.method == "studentized" and not self._elementwise:
            found.options = replace(found.options, method="auto")
        return found

    def inference(self, derived: Inference, method: str) -> Inference | None:
        if self._elementwise:
            return self.base
        return None if derived.plain_method(method) in _QUANTILES_OF_REPLICATES else self._tangent

    @property
    def range(self) -> Array:
        bounds = np.tile([-np.inf, np.inf], (len(self._centre), 1))
        if not self._elementwise:
            return bounds
        ends = np.sort(self.function(bounds.T).T, axis=1)
        around = (ends[:, :1] < self._centre[:, None]) & (self._centre[:, None] < ends[:, 1:])
        return np.where(around, ends, bounds)

    def pole_tails(self, derived: Inference) -> Array:
        if self._elementwise:  # the image of the limits shows its poles
            return np.zeros(len(self._centre))
        return stdtr(self.base.df_of("auto").min(), -self._pole_distances)

    @cached_property
    def _pole_distances(self) -> Array:
        deviations = ratio(self.base.deviations(), np.where(self._errors > 0, self._errors, np.inf))
        return pole_distances(self.function, self.base.centre, self._errors, deviations)

    def image(self, limits: Array) -> Array:
        """The least and the greatest value of the function between these limits."""
        low, high = (self._within_domain(end) for end in limits.T)
        turning = np.clip(np.nan_to_num(self._inner.null()), low, high)
        grid = low + _GRID[:, None] * (high - low)
        values = np.array([self._at(point) for point in grid])
        steps, found = np.diff(values, axis=0), [*values, self._at(turning)]
        if ((steps > 0).any(axis=0) & (steps < 0).any(axis=0)).any():
            found += [self._extreme(grid, values, sign) for sign in (1, -1)]
        image = np.column_stack([np.fmin.reduce(found), np.fmax.reduce(found)])
        # Beside a pole, as of 1 / x, the function is far larger than anywhere on the grid.
        poles = np.ptp(image, axis=1) > 1e4 * np.ptp(values, axis=0)
        image[poles] = np.where(
            np.abs(image) > 1e3 * np.abs(values).max(0)[:, None], [-np.inf, np.inf], image
        )[poles]
        return image

    def _extreme(self, grid: Array, values: Array, sign: int) -> Array:
        """Close in on the least value of ``sign`` times the function."""
        columns = np.arange(grid.shape[1])
        for _ in range(14):
            best = np.nan_to_num(sign * values, nan=np.inf).argmin(axis=0)
            low, high = (grid[(best + side).clip(0, len(grid) - 1), columns] for side in (-1, 1))
            grid = np.linspace(low, high, 9)
            values = np.array([self._at(point) for point in grid])
        return sign * np.fmin.reduce(sign * values)

    def preimage(self, values: Array) -> tuple[Array, Array]:
        """The nearest point at which the function takes each value, or else a far one."""
        inner, null = self._inner, self._inner.null()
        centre, error = inner.centre, inner.raw_error
        above = self._centre > values
        if self._elementwise and np.array_equal(self._at(null), values, equal_nan=True):
            return null, np.where(centre == null, self._rises, above == (centre > null))
        near, far = centre.copy(), np.full(len(centre), np.nan)
        for before, distance in pairwise(_SEARCH):
            for side in np.where(self._rises == above, [[-1], [1]], [[1], [-1]]) * error:
                if np.isnan(far + 0 * values)[~np.isnan(values)].any():
                    found = self._at(centre + distance * side)
                    crossed = np.isnan(far) & (np.where(above, found <= values, found >= values))
                    near = np.where(crossed, centre + before * side, near)
                    far = np.where(crossed, centre + distance * side, far)
        point = _bisect(lambda p: (self._at(p) > values) == above, near, far)
        point = np.where(np.isnan(far), np.where(self._rises == above, -np.inf, np.inf), point)
        return np.where(np.isnan(values), np.nan, point), above == (centre > point)

    def _estimate(self) -> Estimate:
        base, gives = self.base.estimate, self.function.gives
        shape, null = gives.value.shape, self.function(self.base.null()[None])[0]
        inherited = [
            replace(finding, elements=self._depends_on(finding.elements))
            for finding in self.base.findings or ()
            if finding.withholds and finding.elements is not None
        ]
        estimate = replace(
            gives,
            optimum=self._centre.reshape(shape),
            null=np.where(self._is_testable(null), null, np.nan).reshape(shape),
            maximised=base.maximised,
            findings=inherited,
            own=True,
        )
        if not self._elementwise:
            low, high = (bound.reshape(shape) for bound in self._bounds_within(*base.range))
            df = np.reshape(self._design_df, shape) if self._of_subgroups else np.inf
            return replace(estimate, range=(low, high), unseen=self._unseen(), design_df=df)
        side = base.alternative if self._rises.all() else "two-sided"
        axes = gives.axes if self.function.labelled or shape != base.value.shape else base.axes
        return replace(estimate, axes=axes, alternative=side, n_units=base.n_units)

    def _unseen(self) -> Array | None:
        """How far down and up the unseen units of scores could move each output, in quadrature."""
        if (unseen := self.base.estimate.unseen) is None:
            return None
        steps = np.vstack([np.diag(-unseen[0]), np.diag(unseen[1])])
        moves = np.nan_to_num(
            self.function(self.base.centre + steps) - self._centre, posinf=1e9, neginf=-1e9
        )
        return np.linalg.norm([moves.clip(max=0), moves.clip(min=0)], axis=1)

    @property
    def _of_subgroups(self) -> bool:
        """Whether the elements are the scores of subgroups."""
        return self.base.estimate.unseen is not None and np.ndim(self.base.estimate.design_df) > 0

    @cached_property
    def _design_df(self) -> Array:
        """Welch's degrees of freedom of each output, from the subgroups that it rests on."""
        return satterthwaite(self._slopes**2, np.reshape(self.base.estimate.design_df, (-1, 1)))

    def _is_testable(self, null: Array) -> Array:
        """A sum of squares, say, is least at the null, so that no interval could include it."""
        if self._elementwise:
            return np.isfinite(null)
        moves = self._moves[:20]
        nearby = self.function(self.base.null() + np.vstack([moves, -moves]))
        return np.isfinite(null) & (nearby < null).any(axis=0) & (nearby > null).any(axis=0)

    def _depends_on(self, elements: Array) -> Array:
        return np.isnan(self.function(np.where(elements, np.nan, self.base.centre)[None])[0])

    @cached_property
    def _centre(self) -> Array:
        centre = self.function(self.base.centre[None])[0]
        return np.where(np.isinf(centre), np.nan, centre)

    @cached_property
    def _errors(self) -> Array:
        errors = np.nan_to_num(self.base.raw_error)
        if not self._of_subgroups:
            return errors
        # A perfect score never moves, but the probes of the function must move it.
        reach = np.asarray(self.base.estimate.unseen).max(axis=0)
        return np.where(errors < 1e-12, np.maximum(errors, reach / 2), errors)

    @cached_property
    def _elementwise(self) -> bool:
        """Whether moving some elements leaves the outputs of all the others as they were."""
        centre, rng = self.base.centre, np.random.default_rng(0)
        if len(self._centre) != len(centre):
            return False
        moved = rng.random((30, len(centre))) < 0.5
        values = self.function(centre + moved * self._errors * rng.normal(size=moved.shape))
        return bool(((values == self._centre) | moved | np.isnan(self._centre)).all())

    @cached_property
    def _rises(self) -> Array:
        inner = self._inner
        return ~(self._at(inner.centre + _STEP * inner.raw_error) < self._centre)

    @property
    def _inner(self) -> Inference:
        return self.base if self._elementwise else self._tangent

    @cached_property
    def _slopes(self) -> Array:
        """The change in each output for one standard error of each element."""
        centre, steps = self.base.centre, np.diag(_STEP * self._errors)
        with np.errstate(invalid="ignore"):
            slopes = self.function(centre + steps) - self.function(centre - steps)
        slopes = np.nan_to_num(slopes, posinf=0, neginf=0)
        return slopes / (2 * _STEP)

    def _linear(self, rows: Array) -> Array:
        moves = ratio(rows - self.base.centre, np.where(self._errors > 0, self._errors, np.inf))
        missing = np.isnan(moves) @ (self._slopes != 0)
        return np.where(missing, np.nan, self._centre + np.nan_to_num(moves) @ self._slopes)

    @cached_property
    def _tangent(self) -> Inference:
        def on_scale(rows: Array) -> Array:
            if self._is_of_one_combination.all():
                return self._linear(rows)
            return np.where(self._is_of_one_combination, self._linear(rows), self.function(rows))

        estimate = Estimate("", self._centre, (), null=self._centre)
        if self._of_subgroups:
            estimate = replace(estimate, design_df=self._design_df, unseen=self._unseen())
        return self.base.derived(estimate, on_scale)

    @cached_property
    def _directions(self) -> Array:
        """For each output, a move of the statistic that raises its tangent by 1."""
        return ratio(self._slopes, (self._slopes**2).sum(axis=0)).T * self._errors

    @cached_property
    def _moves(self) -> Array:
        return np.random.default_rng(0).normal(size=(100, len(self._errors))) * self._errors

    @cached_property
    def _is_of_one_combination(self) -> Array:
        """Whether each output is the same wherever its tangent is."""
        found = np.asarray(self._slopes.any(axis=0))
        for row in self.base.centre + self._moves[:4]:
            along, actual = (
                self._along(self._linear(row[None])[0], found),
                self.function(row[None])[0],
            )
            found &= ~(
                np.abs(along - actual)
                > 1e-4 * (np.abs(self._slopes).sum(axis=0) + np.abs(actual - self._centre))
            )
        return found

    @cached_property
    def _bounds(self) -> tuple[Array, Array]:
        return self._bounds_within(-np.inf, np.inf)

    def _bounds_within(self, least: Array | float, most: Array | float) -> tuple[Array, Array]:
        """The bounds among -1, 0 and 1 that each output keeps to, for inputs within these."""
        moves, unseen = self._moves, self.base.estimate.unseen
        if unseen is not None:  # a perfect score has no error, but could still move
            moves = moves + np.random.default_rng(1).normal(size=moves.shape) * unseen.max(axis=0)
        far = np.vstack([self.base.centre + scale * moves for scale in (2, -5, 20, -100)])
        values = self.function(far.clip(np.ravel(least), np.ravel(most)))
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        return (
            np.select([low >= 0, low >= -1], [0, -1], -np.inf),
            np.select([high <= 0, high <= 1], [0, 1], np.inf),
        )

    def _along(self, points: Array, outputs: Array) -> Array:
        """These outputs, where their tangents have these values."""
        found, places = np.full(len(points), np.nan), np.flatnonzero(outputs)
        rows = self.base.centre + self._directions[places] * (points - self._centre)[places, None]
        found[places] = self.function(rows)[np.arange(len(places)), places]
        return found

    def _at(self, points: Array) -> Array:
        if self._elementwise:
            return self.function(points[None])[0]
        combined = self._is_of_one_combination
        own = points if combined.all() else np.clip(points, *self._bounds)
        return np.where(combined, self._along(points, combined), own)

    def _within_domain(self, points: Array) -> Array:
        outside = np.isnan(self._at(points)) & ~np.isnan(points + self._centre)
        if not outside.any():
            return points
        edge = _bisect(lambda p: ~np.isnan(self._at(p)), self._inner.centre, points)
        return np.where(outside, edge, points)


def _bisect(holds: Callable[[Array], Array], inside: Array, outside: Array) -> Array:
    """The last point on the way from ``inside`` to ``outside`` at which a condition holds."""
    for _ in range(0 if np.isnan(outside).all() else 40):
        middle = (inside + outside) / 2
        held = holds(middle)
        inside, outside = np.where(held, middle, inside), np.where(held, outside, middle)
    return inside
