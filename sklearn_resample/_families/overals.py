"""OVERALS and homogeneity analysis in the wrappers. Their kernel works on cross-tables."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._alignment.labels import by_keys
from .._alignment.matchers import Matcher, Reindex, is_block
from .._components import Components
from .._engines.products import Products, is_dense
from .._lazy import lazy
from .._overals.degeneracy import LEAST_EIGENVALUE
from .._overals.estimator import OVERALS, HomogeneityAnalysis, Start
from .._overals.outputs import Outputs
from .._overals.profiles import Design, Tables
from .._overals.solver import Problem, iterate
from .._overals.tables import canonical_correlations
from .._overals.variables import as_table
from .._sample import Sample
from .._schemes.blocks import Block, Counts
from .._typing import Array, Model
from .base import Derived, Family, Kernel

if TYPE_CHECKING:
    from .._statistics.part import Part


class _BlockTables(NamedTuple):
    n: Array
    tables: Tables
    complete: bool


class _Source:
    """The profiles' design, and the way from counts of rows to weights of profiles."""

    def __init__(self, model: Model, sample: Sample, counts: Array, weights: Array | None) -> None:
        profiles = model._profiles(as_table(sample.X))
        self.design = design = Design(model._layout, profiles)
        weights = np.ones(len(counts)) if weights is None else weights
        weights = weights * (design.share > 0)[profiles.of_row]
        bounds = np.arange(len(counts) + 1)
        self.merge = sparse.csr_array((weights, profiles.of_row, bounds))
        mass, H = counts @ self.merge, design.dense()
        self.total = mass.sum()
        self.products = [Products(H * np.sqrt(design.inverse_share)[:, None], mass)]
        if not design.complete:
            self.products.append(Products(H, mass))

    def of(self, block: Block, reweighted: bool) -> _BlockTables:
        if isinstance(block, Counts) or is_dense(block):
            counts = block if isinstance(block, Counts) else block.written_out()
            W = (counts.matrix * (counts.reweighting if reweighted else 1)) @ self.merge
            n, found = W.sum(axis=1), [products.weighted(W) for products in self.products]
        else:
            removed = block.removed @ self.merge
            n, found = self.total - removed.sum(axis=1), [p.without(removed) for p in self.products]
        between, within = found[0] / n[:, None, None], found[-1] / n[:, None, None]
        within *= self.design.layout.same_set
        return _BlockTables(n, Tables(between, within), self.design.complete)


class OveralsKernel(Kernel, Outputs):
    uses_moments = False
    eigenvalues_: Array = None

    def __init__(self, reference: Model, data: _BlockTables) -> None:
        super().__init__(reference, data)
        problem = Problem(reference._layout, data.tables, reference.n_components, data.complete)
        tol, max_iter = getattr(reference, "tol", 1.0), getattr(reference, "max_iter", 1)
        q, n_iter = iterate(problem, reference._q[None], tol, max_iter)
        solution = problem.solve(q)
        self._adopt(problem, solution, slice(None))
        self._orient(reference._q)
        # A real fit reports each of these in its own words.
        self.unsafe |= (n_iter > max_iter) | (solution.collinear & ~reference._collinear)
        self.unsafe |= ~(solution.eigenvalues[:, -1] >= LEAST_EIGENVALUE)

    @classmethod
    def objection(cls, model: Model) -> str | None:
        large = model.n_profiles_ * model._layout.width > 2**24
        return "so many profiles and categories" if large else None

    @classmethod
    def footprint(cls, n_rows: int, n_features: int, model: Model, direct: bool) -> int:
        return 12 * model._layout.width**2

    @classmethod
    def source(cls, model: Model, sample: Sample, counts: Array, weights: Array | None) -> Any:
        return _Source(model, sample, counts, weights)

    @lazy
    def weights_(self) -> Array:
        return self._by_term(self._weight)

    @lazy
    def category_coordinates_(self) -> Array:
        return self._by_category(self._category_coordinates)

    @lazy
    def centroids_(self) -> Array:
        return self._by_category(self._centroids)

    @lazy
    def discrimination_measures_(self) -> Array:
        return self._by_term(self._discrimination)

    @lazy
    def canonical_correlations_(self) -> Array:
        return canonical_correlations(self)


class _ObjectScores(Matcher):
    """Compares dimensions by the correlation of their object scores on the full sample."""

    def __init__(self, reference: Part) -> None:
        model, data = reference.model, reference.data
        profiles = model._profiles(as_table(data.given))
        between = Design(model._layout, profiles).tables(profiles.totals(data.weights)).between
        values, vectors = np.linalg.eigh(between[0])
        self.layout, self.q, self.root = model._layout, model._q, vectors * np.sqrt(values.clip(0))

    def coordinates(self, subject: Any, reindex: Reindex) -> Array:
        projection = subject._projection.swapaxes(-1, -2)
        if subject._layout is not self.layout:
            projection = by_keys(subject._layout.keys, self.layout.keys).apply(projection, -1, 0)
        if reindex is not None:  # a variable that was recoded says nothing about the signs
            same, projection = reindex(np.ones(subject.n_features_in_)), projection.copy()
            for term in self.layout.terms:
                projection[..., term.active] *= same[term.variable.position]
        return projection @ self.root


def _same_variable(theirs: pd.Series, mine: pd.Series, categories: pd.Index) -> bool:
    """A few rows may differ, as when bins or imputed values move, but not a whole category."""
    if not len(categories):
        return not theirs.astype(float).corr(mine.astype(float)) < 0.9
    old, new = (categories.astype(object).get_indexer(c.astype(object)) for c in (theirs, mine))
    old, new = old[new >= 0], new[new >= 0]
    return len(new) > 0 and not (np.bincount(new, old != new) > 0.9 * np.bincount(new)).any()


def _quantifications(part: Part) -> Any:
    model = part.model
    return model._flat_quantifications() if is_block(model) else model._stacked_quantifications()


class OveralsFamily(Family):
    members = (OVERALS, HomogeneityAnalysis)
    kernels: ClassVar = dict.fromkeys(members, OveralsKernel)
    axes: ClassVar = {
        **dict.fromkeys(("eigenvalues_", "canonical_correlations_"), ("component",)),
        **dict.fromkeys(
            ("weights_", "component_loadings_", "discrimination_measures_", "loss_"),
            ("index", "component"),
        ),
        **dict.fromkeys(("category_coordinates_", "centroids_"), ("index", "component")),
    }
    derived: ClassVar = {"quantifications_": Derived(_quantifications, ("index",))}
    all_move = categorical = True
    maximised = ("eigenvalues_", "canonical_correlations_")
    absence = (
        "A category is absent from the resample, or its variable is constant. Its values count "
        "as missing (see n_valid). Merge rare categories: the error bar of one that rests on a "
        "row or two is far too small."
    )

    def defaults(self, model: Model) -> tuple[str, ...]:
        return ("eigenvalues_", "quantifications_")[: 1 + bool(model.quantifications_)]

    def components(self, model: Model) -> Components:
        signed = dict.fromkeys(("_coordinates", "_cross", "_projection"), 1)
        return Components(signed, {"eigenvalues_": 0, "_set_squares": 1})

    def matcher(self, reference: Part, on_analysis: bool) -> Matcher:
        return _ObjectScores(reference).anchored(reference.model)

    def finish_alignment(self, part: Part, matcher: Any) -> None:
        layout = part.model._layout
        if layout is not matcher.layout:  # else it started from the full fit, and is oriented
            part.model._orient(by_keys(matcher.layout.keys, layout.keys).apply(matcher.q, 0, 0))

    def recoded(self, reference: Model, theirs: Any, mine: Any) -> set[Any]:
        theirs, mine = as_table(theirs), as_table(mine)
        return {
            term.label
            for term in reference._layout.terms
            if (name := term.variable.name) in mine
            and not _same_variable(theirs[name], mine[name], term.variable.categories)
        }

    def counts_as_weights(self, model: Model, n_rows: int, n_observations: int) -> bool:
        return True

    def warm_start(self, reference: Model) -> dict[str, Any]:
        return {"_start": Start(reference._columns, reference._layout, reference._q)}

    def is_exact(self, model: Model) -> bool:
        return getattr(model, "tol", 0) <= 1e-9
