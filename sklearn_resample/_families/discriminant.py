"""Linear discriminant analysis, with the coefficients that SPSS and Daniel (1989) report."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from .._alignment.matchers import Directions, Matcher, is_block
from .._components import Components
from .._engines.moments import Moments
from .._engines.solve import SAFE, beyond, solve_checked
from .._lazy import lazy
from .._typing import Array, Model
from .base import Derived, Family, Kernel

if TYPE_CHECKING:
    from .._statistics.part import Part, Rows


class Discriminants:
    """The discriminant functions, from the class moments alone and so the same for any solver.

    ``offsets`` are the class means less the grand mean, ``solved`` is ``offsets`` times the
    inverse of the pooled within-group sums of squares W, and ``times`` multiplies rows by W.
    """

    def __init__(
        self,
        model: Model,
        sizes: Array,
        offsets: Array,
        solved: Array,
        within_squares: Array,
        times: Callable[[Array], Array],
    ) -> None:
        self.stands_for_block = sizes.ndim == 2
        self._sizes, self._offsets, self._times = sizes, offsets, times
        self._df = (sizes.sum(axis=-1) - sizes.shape[-1])[..., None, None]
        self._std = np.sqrt(within_squares[..., None, :] / self._df)
        priors = class_priors(model, sizes)[..., None]
        between, towards = (
            np.sqrt(priors) * (rows - (priors * rows).sum(axis=-2, keepdims=True))
            for rows in (offsets, solved)
        )
        values, mixes = np.linalg.eigh(np.nan_to_num(between @ towards.swapaxes(-1, -2)))
        most = min(sizes.shape[-1] - 1, offsets.shape[-1])
        self.eigenvalues = values[..., ::-1][..., :most]
        if not self.stands_for_block:
            most = np.count_nonzero(self.eigenvalues > model.tol**2 * self.eigenvalues[:1])
        functions = mixes.swapaxes(-1, -2)[..., ::-1, :][..., :most, :] @ towards
        functions /= np.sqrt(self._within_squares(functions)[..., None] / self._df)
        scaled = functions * self._std
        largest = np.take_along_axis(scaled, np.abs(scaled).argmax(axis=-1)[..., None], axis=-1)
        self.all_functions = functions * np.sign(largest)
        self.functions = self.all_functions[..., : model.n_components, :]

    def _within_squares(self, functions: Array) -> Array:
        return (self._times(functions) * functions).sum(axis=-1)

    def standardized(self) -> Array:
        return self.functions * self._std

    def structure(self) -> Array:
        std = np.where(self._std > 0, self._std, np.inf)
        return self._times(self.functions) / self._df / std

    def canonical_correlations(self) -> Array:
        centroids = self.functions @ self._offsets.swapaxes(-1, -2)
        between = (centroids**2 * self._sizes[..., None, :]).sum(axis=-1)
        return np.sqrt(between / (between + self._within_squares(self.functions)))


def class_priors(model: Model, sizes: Array) -> Array:
    given = sizes if model.priors is None else np.broadcast_to(model.priors, sizes.shape)
    return given / given.sum(axis=-1, keepdims=True)


class _Classes:
    """The class moments of one real fit. W is held as a factor, since the data may be wide."""

    def __init__(self, model: Model, data: Rows) -> None:
        if len(model.classes_) < 2:
            raise ValueError("A discriminant function needs two classes, but y has only 1 class.")
        member = _indicators(model, data.y)
        X = data.X - data.X[0]
        self.sizes = member.sum(axis=0)
        means = member.T @ X / self.sizes[:, None]
        self.offsets, residuals = means - X.mean(axis=0), X - member @ means
        self.squares = (residuals**2).sum(axis=0)
        # Rank is judged as by the svd solver: on the within-group correlations.
        varied = self.squares > 1e-24 * (X**2).sum(axis=0)
        self.scale = np.sqrt(np.where(varied, self.squares, len(X)))
        tall = np.linalg.qr(residuals / self.scale, mode="r")
        _, singular, axes = np.linalg.svd(tall, full_matrices=False)
        self.root = (singular[:, None] * axes * self.scale).T
        self.whitener = (axes[singular > model.tol] / self.scale).T / singular[singular > model.tol]

    def times(self, rows: Array) -> Array:
        return rows @ self.root @ self.root.T


def _indicators(model: Model, y: Any) -> Array:
    return (np.asarray(y).reshape(-1, 1) == model.classes_).astype(float)


def _is_shrunk(model: Model) -> bool:
    return bool(model.shrinkage) or model.covariance_estimator is not None


class DiscriminantKernel(Kernel):
    arbitrary_signs = frozenset({"scalings_"})

    def __init__(self, reference: Model, data: Moments) -> None:
        super().__init__(reference, data)
        self._sizes = np.round(data.base.y_mean * data.n[:, None])
        xx, xy = data.xx, data.xy
        self._offsets = xy.swapaxes(1, 2) / self._sizes[:, :, None]
        self._within = xx - xy @ self._offsets
        self._squares = np.einsum("bii->bi", self._within)
        sides = np.concatenate([self._offsets, data.x_mean[:, None, :]], axis=1)
        solution = solve_checked(self._within, sides.swapaxes(1, 2))
        solved = solution.values.swapaxes(1, 2)
        self._solved, self._solved_mean = solved[:, :-1], solved[:, -1:]
        loss = data.loss * np.abs(data.x_squares / self._squares).max(axis=1)
        self.unsafe |= beyond(solution.condition * loss, min(SAFE, 0.01 / reference.tol**2))
        self.unsafe |= (self._sizes < 2).any(axis=1)
        if reference.solver != "svd":
            # These two work on the covariance in its own units, and do not centre the means.
            far = 1 + (data.n[:, None] * data.x_mean**2 / self._squares).max(axis=1)
            self.unsafe |= beyond(solution.raw_condition, 100 * SAFE) | beyond(far, SAFE / 10)

    @classmethod
    def objection(cls, model: Model) -> str | None:
        if _is_shrunk(model):
            return "shrinkage or a covariance estimator"
        if model.priors is not None and model.solver != "svd":
            return f"priors with solver={model.solver!r}"
        return None

    @classmethod
    def too_slow(cls, n_rows: int, n_features: int, first: bool) -> bool:
        return n_features >= n_rows

    @classmethod
    def targets(cls, model: Model, y: Any, n_rows: int) -> Array:
        return _indicators(model, y)

    @lazy
    def discriminants(self) -> Discriminants:
        model = self.reference
        found = Discriminants(
            model, self._sizes, self._offsets, self._solved, self._squares, self._within.__rmatmul__
        )
        values = found.eigenvalues
        gap = np.abs(np.diff(values, append=0)).min(axis=1)
        self.unsafe |= beyond(values[:, 0] / gap, min(SAFE / 10, 0.01 / model.tol**2))
        return found

    @lazy
    def _divisor(self) -> Array:
        """Of W. The svd solver has n in some releases of scikit-learn, and n - K in others."""
        fewer = len(self.reference.classes_) * _svd_solver_is_unbiased()
        return (self.data.n - fewer * (self.reference.solver == "svd"))[:, None, None]

    @lazy
    def _linear(self) -> tuple[Array, Array]:
        priors = class_priors(self.reference, self._sizes)
        mean, offsets, solved = self.data.x_mean[:, None, :], self._offsets, self._solved
        if self.reference.solver == "svd":
            if len(self.reference.classes_) > 2:
                _ = self.discriminants  # marks the resamples in which the solver drops a function
            centre = priors[:, None, :] @ offsets
            coef = self._divisor * (solved - priors[:, None, :] @ solved)
            midpoints = mean + (offsets + centre) / 2
        else:
            coef, midpoints = self._divisor * (solved + self._solved_mean), (mean + offsets) / 2
        intercept = np.log(priors) - (coef * midpoints).sum(axis=2)
        if coef.shape[1] == 2:
            return np.diff(coef, axis=1), np.diff(intercept, axis=1)
        return coef, intercept

    @lazy
    def coef_(self) -> Array:
        return self._linear[0]

    @lazy
    def intercept_(self) -> Array:
        return self._linear[1]

    @lazy
    def means_(self) -> Array:
        return self.data.x_mean[:, None, :] + self._offsets

    @lazy
    def priors_(self) -> Array:
        return class_priors(self.reference, self._sizes)

    @lazy
    def explained_variance_ratio_(self) -> Array:
        values = self.discriminants.eigenvalues
        return (values / values.sum(axis=1, keepdims=True))[:, : self.reference.n_components]

    @lazy
    def scalings_(self) -> Array:
        df = (self.data.n - self._sizes.shape[1])[:, None, None]
        return self.discriminants.all_functions.swapaxes(1, 2) * np.sqrt(self._divisor / df)


@cache
def _svd_solver_is_unbiased() -> bool:
    """Asked of scikit-learn itself, on four points whose within-group sum of squares is 4."""
    fitted = LinearDiscriminantAnalysis().fit([[0.0], [2.0], [5.0], [7.0]], [0, 0, 1, 1])
    return bool(abs(fitted.scalings_[0, 0]) < 0.9)


_FUNCTION_AXES = ("component", "feature")


class DiscriminantFamily(Family):
    members = (LinearDiscriminantAnalysis,)
    kernels: ClassVar = {LinearDiscriminantAnalysis: DiscriminantKernel}
    axes: ClassVar = {
        "coef_": ("class", "feature"),
        "intercept_": ("class",),
        "means_": ("class", "feature"),
        "priors_": ("class",),
        "covariance_": ("feature", "feature"),
        "scalings_": ("feature", "component"),
        "explained_variance_ratio_": ("component",),
    }
    derived: ClassVar = {
        "standardized_coef": Derived(lambda part: part.analysis.standardized(), _FUNCTION_AXES),
        "structure_coef": Derived(lambda part: part.analysis.structure(), _FUNCTION_AXES),
        "canonical_correlations": Derived(
            lambda part: part.analysis.canonical_correlations(), ("component",)
        ),
    }
    maximised = ("canonical_correlations",)
    analysis_components = Components({"functions": 0})

    def defaults(self, model: Model) -> tuple[str, ...]:
        return ("coef_", "standardized_coef")

    def components(self, model: Model) -> Components | None:
        if model.solver == "lsqr":
            return None
        return Components({"scalings_": 1}, {"explained_variance_ratio_": 0})

    def analyse(self, part: Part) -> Discriminants:
        model = part.model
        if is_block(model):
            return model.discriminants
        classes = _Classes(model, part.data)
        if _is_shrunk(model):
            solved = np.linalg.lstsq(model.covariance_, classes.offsets.T, rcond=None)[0].T
        else:
            solved = classes.offsets @ classes.whitener @ classes.whitener.T
        return Discriminants(
            model, classes.sizes, classes.offsets, solved, classes.squares, classes.times
        )

    def matcher(self, reference: Part, on_analysis: bool) -> Matcher:
        """Functions are compared by the within-group correlation of their scores."""
        model = reference.model
        root = _Classes(model, reference.data).root
        if on_analysis:
            return Directions("functions", 0, root).anchored(reference.analysis)
        return Directions("scalings_", 1, root, most=len(model.classes_) - 1).anchored(model)

    def doubt(self, part: Part) -> str | None:
        X = part.data.X
        constant = (X[0] == X).all(axis=0)
        if not (np.abs(part.model.coef_ * X[0])[:, constant] > 1e-6).any():
            return None
        return (
            "A column is constant, and LinearDiscriminantAnalysis has taken its rounding error "
            "for variation, so its coefficient and the intercept mean nothing. Drop it."
        )

    def ignores_rotation(self, model: Model) -> bool:
        return not _is_shrunk(model)

    def is_exact(self, model: Model) -> bool:
        return True
