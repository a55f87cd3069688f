"""What can be known about a family of models. A family overrides only what applies to it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from .._alignment.matchers import Directions, Matcher
from .._components import Components
from .._engines.moments import Moments, Table
from .._sample import Sample, to_floats
from .._typing import Array, Model

if TYPE_CHECKING:
    from .._statistics.part import Part

PER_ROW = frozenset(
    {"labels_", "x_scores_", "y_scores_", "embedding_", "support_vectors_", "dual_coef_"}
)
"""Attributes that describe training rows, which differ from one resample to the next."""

COEFFICIENTS = frozenset({"coef_", "standardized_coef", "feature_importances_"})
"""Statistics that are 0 for a column that the model did not use."""

INTERCEPTS = frozenset({"intercept_", "intercept"})


@dataclass(frozen=True)
class Derived:
    """A statistic that is computed from a part, rather than read from its model."""

    compute: Callable[[Part], Any]
    axes: tuple[str, ...]
    applies: Callable[[Model], bool] = lambda model: True


class Kernel:
    """Stands in for a block of fitted models: it has their attributes, with a leading axis.

    An attribute is computed when first read, and never from another public one, which alignment
    may have changed. Reading one may mark further resamples as ``unsafe``, to be refitted.
    """

    stands_for_block = True
    uses_moments: ClassVar[bool] = True
    """Whether its data are ``Moments``, which other kernels can transform for it."""
    mostly_products: ClassVar[bool] = False
    """Whether BLAS alone keeps all the cores busy."""
    arbitrary_signs: ClassVar[frozenset[str]] = frozenset()
    """Attributes that equal a real fit's only after alignment."""

    def __init__(self, reference: Model, data: Any) -> None:
        self.reference, self.data = reference, data
        self.unsafe = np.zeros(len(data.n), dtype=bool)

    @classmethod
    def objection(cls, model: Model) -> str | None:
        """Why the kernel does not implement this model's parameters."""
        return None

    @classmethod
    def too_slow(cls, n_rows: int, n_features: int, first: bool) -> bool:
        """Whether refitting is the faster way on data of this shape."""
        return False

    @classmethod
    def footprint(cls, n_rows: int, n_features: int, model: Model, direct: bool) -> int:
        """About how many numbers a resample needs. ``direct``: one row is left out of raw data."""
        return 4 * n_features**2

    @classmethod
    def source(cls, model: Model, sample: Sample, counts: Array, weights: Array | None) -> Any:
        """Prepare the data once. The result's ``of(block, reweighted)`` is a block's ``data``."""
        X = to_floats(sample.X)
        return Table(X, cls.targets(model, sample.y, len(X)), counts, weights)

    @classmethod
    def targets(cls, model: Model, y: Any, n_rows: int) -> Array:
        return to_floats(y)


class Transformer(Kernel):
    """The kernel of a step that others can follow."""

    @classmethod
    def targets(cls, model: Model, y: Any, n_rows: int) -> Array:
        return np.empty((n_rows, 0))

    def transform(self, data: Moments) -> Moments:
        raise NotImplementedError


class Family:
    """Also the family of every model that no other claims."""

    members: ClassVar[tuple[type, ...]] = ()
    kernels: ClassVar[Mapping[type, type[Kernel]]] = {}
    derived: ClassVar[Mapping[str, Derived]] = {}
    axes: ClassVar[Mapping[str, tuple[str, ...]]] = {"feature_importances_": ("feature",)}
    """What the axes of attributes run over, where their lengths do not show it."""
    analysis_components: ClassVar[Components | None] = None
    all_move: ClassVar[bool] = False
    """Whether every statistic depends on the alignment."""
    maximised: ClassVar[tuple[str, ...]] = ()
    """Statistics that the fit makes as large as it can, and that are therefore biased."""
    absence: ClassVar[str | None] = None
    """What a NaN in a statistic means, where it is no failure."""
    jumps: ClassVar[bool] = False
    """Whether the fit is, like a median, too rough for the delete-one jackknife."""
    categorical: ClassVar[bool] = False
    """Whether its statistics are labelled by the values in its input. See ``recoded``."""

    def claims(self, model: Model) -> bool:
        return isinstance(model, self.members)

    def defaults(self, model: Model) -> tuple[str, ...]:
        if hasattr(model, "core_sample_indices_") or hasattr(model, "component_indices_"):
            return ()  # its components_ are training rows
        usual = ("feature_importances_", "components_", "cluster_centers_", "means_", "theta_")
        return tuple(name for name in (*usual, "location_", "mean_") if hasattr(model, name))[:1]

    def components(self, model: Model) -> Components | None:
        return None

    def matcher(self, reference: Part, on_analysis: bool) -> Matcher:
        components = self.components(reference.model)
        assert components is not None
        attribute, axis = next(iter(components.axes.items()))
        return Directions(attribute, axis, self.metric(reference)).anchored(reference.model)

    def metric(self, reference: Part) -> Array | None:
        """Removes the columns' units from the first component attribute, if the model does."""
        return None

    def finish_alignment(self, part: Part, matcher: Matcher) -> None:
        """Settle what is arbitrary in a fit beyond the sign and order of its components."""

    def recoded(self, reference: Model, theirs: Any, mine: Any) -> set[Any]:
        """The variables that a replicate's earlier steps code otherwise, given the same rows."""
        raise NotImplementedError

    def analyse(self, part: Part) -> Any:
        raise NotImplementedError

    def class_keys(self, classes: list[Any], length: int) -> list[tuple[Any, ...]]:
        if length == 1 and len(classes) == 2:
            return [(classes[1], classes[0])]
        return [(label,) for label in classes]

    def counts_as_weights(self, model: Model, n_rows: int, n_observations: int) -> bool:
        """Whether to pass counts as ``sample_weight``. Only where that equals repeating rows."""
        return False

    def warm_start(self, reference: Model) -> dict[str, Any]:
        """Attributes that make an unfitted model start from the full solution."""
        return {}

    def is_exact(self, model: Model) -> bool:
        """Whether the fit is free of solver error and of randomness."""
        return not any(name.endswith(("tol", "random_state")) for name in model.get_params())

    def imprecision(self, part: Part) -> str | None:
        """What is known to make this fit lose digits on these data, with the remedy."""
        return None

    def doubt(self, part: Part) -> str | None:
        """Why the full fit's own numbers mean nothing, where the model itself does not say so."""
        return None

    def lost_rank(self, model: Model) -> int:
        """The number of directions in which the data left the coefficients undetermined."""
        return 0

    def caution(self, attribute: str, result: Any) -> str | None:
        """Why the result's interval for this statistic misleads, if it does."""
        # A percentile interval doubles the bias, and so tolerates half as much.
        limit = {"percentile": 0.4, "expanded": 0.4, "t": 0.8}.get(result._options.method)
        if attribute not in self.maximised or limit is None:
            return None
        excess = np.abs(result.bias) - 2 * result.monte_carlo_error.bias
        if not (excess > limit * result.standard_error).any():
            return None
        return (
            f"{result.name!r} has a large bias, for which the {result._options.method} interval "
            "does not correct, so it will often miss. For this statistic use the jackknife with "
            "method='tukey', or the bootstrap with method='basic' or 'studentized'."
        )

    def ignores_rotation(self, model: Model) -> bool:
        """Whether the model predicts the same when its input columns are rotated."""
        return False

    def affine(self, part: Part) -> tuple[Array, Array] | None:
        """The slope (targets x features) and the offset of a model that predicts linearly."""
        return None

    def pull_back(self, part: Part, slope: Array, offset: Array) -> tuple[Array, Array] | None:
        """For a linear transformer: restate a function of its output as one of its input."""
        return None
