"""The kernel of OVERALS and homogeneity analysis, which works on cross-tables."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._lazy import lazy
from ..._overals.layout import as_table
from ..._overals.outputs import Outputs, outputs_of
from ..._overals.profiles import Indicators, Profiles, Tables
from ..._overals.solver import LEAST_EIGENVALUE, Problem, iterate
from ..._schemes.scheme import Block, Counts, is_dense
from ..._typing import Array, Data, Model
from ..algebra.products import Products
from .kernel import Kernel, shared


class _BlockTables(NamedTuple):
    n: Array
    tables: Tables
    complete: bool


class _Source:
    """The profiles' design, and the way from counts of rows to weights of profiles."""

    def __init__(self, model: Model, X: Data, counts: Array, weights: Array | None) -> None:
        profiles = Profiles.for_layout(as_table(X), outputs_of(model).layout)
        self.design = design = Indicators(outputs_of(model).layout, profiles)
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
        if isinstance(block, Counts) or is_dense(block) or block.weights is not None:
            counts = block if isinstance(block, Counts) else block.written_out()
            factors = counts.weights if reweighted and counts.weights is not None else 1
            W = (counts.matrix * factors) @ self.merge  # (b, n_profiles)
            n, found = W.sum(axis=1), [products.weighted(W) for products in self.products]
        else:
            removed = block.removed @ self.merge
            n, found = self.total - removed.sum(axis=1), [p.without(removed) for p in self.products]
        between, within = found[0] / n[:, None, None], found[-1] / n[:, None, None]
        within *= self.design.layout.same_set
        return _BlockTables(n, Tables(between, within), self.design.complete)


class OveralsKernel(Kernel):
    uses_moments = False
    eigenvalues_ = shared("outputs.eigenvalues_")

    def __init__(self, reference: Model, data: _BlockTables) -> None:
        super().__init__(reference, data)
        full = outputs_of(reference)
        problem = Problem(full.layout, data.tables, reference.n_components, data.complete)
        tol, max_iter = getattr(reference, "tol", 1.0), getattr(reference, "max_iter", 1)
        q, n_iter = iterate(problem, full.q[None], tol, max_iter)
        solution = problem.solve(q)
        self.outputs = Outputs.of(problem, solution, slice(None))
        self.outputs.orient(full.q)
        # A real fit reports each of these in its own words.
        self.unsafe |= (n_iter > max_iter) | (solution.collinear & ~full.collinear)
        self.unsafe |= ~(solution.eigenvalues[:, -1] >= LEAST_EIGENVALUE)

    @classmethod
    def objection(cls, model: Model) -> str | None:
        large = model.n_profiles_ * outputs_of(model).layout.width > 2**24
        return "so many profiles and categories" if large else None

    @classmethod
    def footprint(cls, n_rows: int, n_features: int, model: Model, direct: bool) -> int:
        return 12 * outputs_of(model).layout.width ** 2

    @classmethod
    def source(cls, model: Model, X: Data, y: Data, counts: Array, weights: Array | None) -> Any:
        return _Source(model, X, counts, weights)

    @lazy
    def weights_(self) -> Array:
        return self.outputs.by_term(self.outputs.weight)

    @lazy
    def category_coordinates_(self) -> Array:
        return self.outputs.by_category(self.outputs.category_coordinates)

    @lazy
    def centroids_(self) -> Array:
        return self.outputs.by_category(self.outputs.centroids)

    @lazy
    def discrimination_measures_(self) -> Array:
        return self.outputs.by_term(self.outputs.discrimination)

    @lazy
    def canonical_correlations_(self) -> Array:
        return self.outputs.canonical_correlations()
