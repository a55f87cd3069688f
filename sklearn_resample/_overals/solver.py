"""Minimising the OVERALS loss on cross-tables, for a stack of tables or of starts at once.

Given the quantifications q of the single variables, the best scores and weights are an
eigenproblem. So only q is iterated, and where there is none to find the solution is direct.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from .._exceptions import warn
from .._typing import Array
from .layout import Term, TermLayout
from .profiles import Tables

_NOTHING = 1e-13
"""A share of the total weight, or a variance, that is no more than rounding error."""
_RANK_TOLERANCE = 1e-10
"""Eigenvalues are of order 1, so one this small is 0, and two this close are equal."""

_ROUGH_TOL, _ROUGH_ITER = 1e-4, 100
"""Starts are iterated only far enough to be ranked. The best is then finished."""
_SAME_FIT, _OTHER_SHAPE = 1e-9, 1e-3
"""Two starts are rival solutions if their fits are this close, and their correlation is this far
below 1."""

LEAST_EIGENVALUE = 1e-10


@dataclass
class OveralsSolution:
    """Arrays are indexed by fit, by column of the centred design, and by dimension."""

    eigenvalues: Array
    coordinates: Array
    """Y: the category coordinates."""
    cross: Array
    """H'WX: each column's product with the object scores."""
    q: Array
    collinear: Array
    tied: Array
    """Whether each eigenvalue equals the next, be that kept or not."""


class Problem:
    """The centred cross-tables of a stack of fits, and the steps that minimise their loss.

    Tables have shape (n_fits, width, width), and quantifications q have shape (n_fits, width).
    """

    def __init__(
        self, layout: TermLayout, tables: Tables, n_components: int, complete: bool
    ) -> None:
        self.layout, self.n_components, self.complete = layout, n_components, complete
        own_constant, columns = layout.constants[layout.set_of], np.arange(layout.width)
        self.sums = tables.within[:, own_constant, columns]
        self.mass = np.where(self.sums > _NOTHING, self.sums, 0)
        """The weight in each category."""
        self.share = np.maximum(self.mass[:, own_constant], _NOTHING)
        """The weight of the rows that take part in each column's set."""
        self.means = np.where(own_constant == columns, 0, self.sums / self.share)
        self.between, self.within = (self._centred(table) for table in tables)
        # Take out the trivial solution, in which every object has the same score.
        shares = self.share[:, layout.constants]
        trivial = shares[:, :, None] * shares[:, None, :] / shares.mean(axis=1)[:, None, None]
        self.between[:, layout.constants[:, None], layout.constants] -= trivial

    def take(self, fits: Array) -> Problem:
        """Return the problem of just these fits."""
        if len(self.mass) == 1:  # one table, for all starts
            return self
        part = copy.copy(self)
        for name in ("sums", "mass", "share", "means", "between", "within"):
            setattr(part, name, getattr(self, name)[fits])
        return part

    def standardised(self, q: Array) -> Array:
        """Return q with mean 0 and variance 1 in each single term, or all 0 in a constant one."""
        q = np.array(np.broadcast_to(q, (max(len(q), len(self.mass)), q.shape[1])))
        for term in self.layout.at("numerical"):
            column = term.active.start
            variance = self.within[:, column, column] / self.share[:, column]
            q[:, column] = _inverse_root(variance)
        for term in self.layout.at("ordinal", "nominal"):
            q[:, term.active] = self._standardised(term, q[:, term.active])
        return q

    def solve(self, q: Array) -> OveralsSolution:
        """The best solution that has these quantifications."""
        basis, rank = self._basis(q)
        collinear = np.zeros(len(basis), dtype=bool)
        if len(self.layout.terms) > self.layout.n_sets:
            values, vectors = np.linalg.eigh(basis.swapaxes(1, 2) @ self.within @ basis)
            basis = basis @ (vectors * _inverse_root(values, _RANK_TOLERANCE)[:, None, :])
            collinear = (values > _RANK_TOLERANCE).sum(axis=1) < rank
        image = self.between @ basis
        values, vectors = np.linalg.eigh(basis.swapaxes(1, 2) @ image)
        tied = np.diff(values, prepend=-1)[:, ::-1][:, : self.n_components] < _RANK_TOLERANCE
        values = values[:, ::-1][:, : self.n_components].clip(0)
        vectors = vectors[:, :, ::-1][:, :, : self.n_components]
        coordinates = basis @ vectors * np.sqrt(values)[:, None, :]
        cross = image @ vectors * _inverse_root(values)[:, None, :]
        eigenvalues = np.minimum(values / self.layout.n_sets, 1)
        return OveralsSolution(eigenvalues, coordinates, cross, q, collinear, tied)

    def improve(self, q: Array) -> tuple[Array, Array]:
        """Return q after one sweep of alternating least squares, and the fit that it had before.

        The fit is the sum of the eigenvalues, shape (n_fits,).
        """
        solution, q = self.solve(q), q.copy()
        Y = solution.coordinates
        residual = solution.cross - self.within @ Y
        for block in self.layout.free_blocks:
            first = block[0].active
            mass = self.mass[:, first, None]
            current = sum(Y[:, term.active] for term in block)
            target = current + residual[:, first] / np.where(mass > 0, mass, np.inf)
            quantify = self._ordinal if block[0].level == "ordinal" else self._nominal
            updated = 0
            for term, found in zip(block, quantify(block, target, q)):
                # A term with no weight has nothing to go by, and stays as it is.
                weighted = found.any(axis=1)
                q[weighted, term.active] = found[weighted]
                column = q[:, term.active, None]
                sums = (column * mass).swapaxes(1, 2) @ target  # (n_fits, 1, n_components)
                updated += column * (sums / self.share[:, first.start, None, None])
            residual -= self.within[:, :, first] @ (updated - current)
        return q, solution.eigenvalues.sum(axis=1)

    def _nominal(self, block: list[Term], target: Array, q: Array) -> list[Array]:
        """Return the best quantification of each copy in the block, shape (n_fits, n_categories).

        They are the leading singular vectors of ``target``, shape (n_fits, n_categories,
        n_components), which keeps the copies uncorrelated and in order.
        """
        mass = self.mass[:, block[0].active]
        target = self._beyond_line(block[0], target)
        left, singular, _ = np.linalg.svd(np.sqrt(mass)[:, :, None] * target, full_matrices=False)
        found = []
        for copy_number, term in enumerate(block):
            exists = singular[:, [copy_number]] > 1e-9
            vector = left[:, :, copy_number] * _inverse_root(mass) * exists
            agreement = (vector * mass * q[:, term.active]).sum(axis=1, keepdims=True)
            found.append(self._standardised(term, np.where(agreement < 0, -vector, vector)))
        return found

    def _ordinal(self, block: list[Term], target: Array, q: Array) -> list[Array]:
        """Return the best rising quantification of the block's one term, as ``_nominal`` does.

        The monotone regression is tried both ways, since the weights may have the wrong sign.
        """
        (term,) = block
        mass = np.broadcast_to(self.mass[:, term.active], target.shape[:2])
        weights = np.einsum("bc,bcd->bd", mass * q[:, term.active], target)
        free = self._standardised(term, np.einsum("bcd,bd->bc", target, _unit(weights)))
        up = self._standardised(term, _monotone(free, mass))
        # Rising and falling vectors are over 90 degrees apart, so within 45 of one settles it.
        if ((self.means[:, term.active] * free * up).sum(axis=1) > np.sqrt(0.5)).all():
            return [up]
        down = self._standardised(term, _monotone(-free, mass))
        fit_up, fit_down = (
            (np.einsum("bc,bcd->bd", mass * c, target) ** 2).sum(axis=1) for c in (up, down)
        )
        return [np.where((fit_down > fit_up + 1e-12)[:, None], down, up)]

    def _standardised(self, term: Term, values: Array) -> Array:
        """Return a term's values, shape (n_fits, n_categories), with mean 0 and variance 1."""
        proportions = self.means[:, term.active]
        values = values - (proportions * values).sum(axis=1, keepdims=True)
        values = self._beyond_line(term, values[:, :, None])[:, :, 0]
        variance = (proportions * values**2).sum(axis=1, keepdims=True)
        return values * _inverse_root(variance, 1e-20) * (self.mass[:, term.active] > 0)

    def _beyond_line(self, term: Term, values: Array) -> Array:
        """Return the values less their linear trend, if the term has a numerical copy in its set.

        Otherwise neither would be determined. The values have shape (n_fits, n_categories, k).
        """
        if term.label not in self.layout.beside_numerical:
            return values
        proportions = self.means[:, term.active, None]
        line = term.variable.numbers(term.variable.categories)[:, None]
        line = line - (proportions * line).sum(axis=1, keepdims=True)
        line *= _inverse_root((proportions * line**2).sum(axis=1, keepdims=True))
        return values - line * (proportions * line * values).sum(axis=1, keepdims=True)

    def _basis(self, q: Array) -> tuple[Array, Array]:
        """Return the quantified variables as combinations of the design, and their expected rank.

        The shapes are (n_fits, width, n_quantified) and (n_fits,).
        """
        layout, scale = self.layout, _inverse_root(self.mass)
        rows, places, width = [], [], 0
        entries = np.zeros((max(len(q), len(scale)), layout.width))
        rank = np.zeros(len(entries), dtype=int)
        for term in layout.terms:
            columns = np.arange(term.active.start, term.active.stop)
            if term.level == "multiple_nominal":
                entries[:, columns] = scale[:, columns]
                rank += np.maximum(np.count_nonzero(scale[:, columns], axis=1) - 1, 0)
                places.append(width + np.arange(len(columns)))
            else:
                entries[:, columns] = q[:, columns] / np.sqrt(self.share[:, columns])
                rank += entries[:, columns].any(axis=1)
                places.append(np.full(len(columns), width))
            rows.append(columns)
            width = places[-1][-1] + 1
        if not self.complete:  # then the rows of a set need not have mean 0
            entries[:, layout.constants] = scale[:, layout.constants]
            rank += np.count_nonzero(scale[:, layout.constants], axis=1)
            rows.append(layout.constants)
            places.append(width + np.arange(layout.n_sets))
        row, place = np.concatenate(rows), np.concatenate(places)
        basis = np.zeros((len(entries), layout.width, max(place.max() + 1, self.n_components)))
        basis[:, row, place] = entries[:, row]
        return basis, rank

    def _centred(self, table: Array) -> Array:
        """The table of the design with each column centred on the rows of its set."""
        own_constant = self.layout.constants[self.layout.set_of]
        table = table - table[:, :, own_constant] * self.means[:, None, :]
        table -= table[:, own_constant, :] * self.means[:, :, None]
        return table


def iterate(problem: Problem, start: Array, tol: float, max_iter: int) -> tuple[Array, Array]:
    """Sweep until no quantification moves by ``tol``. Returns them, and the iterations taken.

    Sweeps alone converge slowly, so each iteration extrapolates from two (Varadhan and Roland's
    SQUAREM) and keeps the result only if the fit has not fallen.
    """
    q, n_iter = problem.standardised(start), np.zeros(max(len(start), len(problem.mass)), int)
    if not problem.layout.free_blocks:
        return q, n_iter
    moving, now = np.arange(len(q)), q.copy()
    ahead, _ = problem.improve(now)
    for _ in range(max_iter + 1):
        q[moving] = ahead
        going = np.abs(ahead - now).max(axis=1) >= tol
        n_iter[moving[going]] += 1
        if not going.all():
            problem = problem.take(going)
            moving, now, ahead = moving[going], now[going], ahead[going]
        if not len(moving):
            break
        further, fit = problem.improve(ahead)
        step, bend = ahead - now, further - 2 * ahead + now
        length = np.linalg.norm(step, axis=1) / np.maximum(np.linalg.norm(bend, axis=1), 1e-300)
        length = length.clip(1, 1e4)[:, None]
        leap, _ = problem.improve(problem.standardised(now + 2 * length * step + length**2 * bend))
        beyond, leap_fit = problem.improve(leap)
        good = (leap_fit >= fit - 1e-14)[:, None]
        now, ahead = np.where(good, leap, ahead), np.where(good, beyond, further)
    return q, n_iter


def _monotone(values: Array, weights: Array) -> Array:
    """Return the isotonic regression of each standardised row, shape (n_fits, n_categories)."""
    used = weights > 0
    y, w = values[used], weights[used]
    # Raising each row above the one before lets a single call do them all. The means of the
    # pools that it finds are then taken afresh, since the raising costs digits.
    lift = (2 * np.abs(values).max(axis=1) + 1).cumsum() - np.abs(values).max(axis=1)
    pools = isotonic_regression(y + lift[np.nonzero(used)[0]], weights=w).blocks
    means = np.add.reduceat(w * y, pools[:-1]) / np.add.reduceat(w, pools[:-1])
    fitted = np.zeros_like(values)
    fitted[used] = np.repeat(means, np.diff(pools))
    return fitted


def _inverse_root(values: Array, least: float = _NOTHING) -> Array:
    """Return 1 / sqrt(values), or 0 where a value is no more than ``least``."""
    return 1 / np.sqrt(np.where(values > least, values, np.inf))


def _unit(rows: Array) -> Array:
    return rows * _inverse_root((rows**2).sum(axis=1, keepdims=True), 1e-20)


def ranks(layout: TermLayout) -> Array:
    """Return quantifications that just number the categories, shape (1, width)."""
    return np.arange(layout.width, dtype=float)[None]


def compass(layout: TermLayout) -> Array:
    """Return the values, shape (width,), with which a nominal quantification is made to rise.

    They are the categories' numbers, slightly curved to settle ties.
    """
    (numbers,) = ranks(layout)
    return numbers + 1e-6 * numbers**2


def best_start(problem: Problem, n_init: int, seed: int, max_iter: int) -> tuple[Array, list[Any]]:
    """Take the plain numbering and random starts most of the way, and return the best.

    Also return the variables that starts of just the same fit have quantified differently.
    """
    layout = problem.layout
    if not layout.free_blocks or n_init == 1:
        return ranks(layout), []
    rng = np.random.default_rng(seed)
    starts = rng.standard_normal((n_init, layout.width))
    for term in layout.at("ordinal"):
        # Very uneven steps, since the optima differ in where they put the large ones.
        starts[:, term.active] = (starts[:, term.active] ** 4).cumsum(axis=1)
    starts[0] = ranks(layout)
    q, _ = iterate(problem, starts, _ROUGH_TOL, min(_ROUGH_ITER, max_iter))
    fit = problem.solve(q).eigenvalues.sum(axis=1)
    best, rivals = q[[np.argmax(fit > fit.max() - 1e-12)]], q[fit > fit.max() - _SAME_FIT]
    undetermined = [
        term.label
        for term in layout.at("ordinal", "nominal")
        if np.abs(rivals[:, term.active] @ (best * problem.means)[0, term.active]).min()
        < 1 - _OTHER_SHAPE
    ]
    return best, undetermined


def check_solution(solution: OveralsSolution, undetermined: list[Any], afresh: bool) -> None:
    """Refuse a solution that has too few dimensions, and warn of one that is not unique.

    Ties are reported only for a fit made ``afresh``. The alignment reports a replicate's.
    """
    (eigenvalues,), (tied,) = solution.eigenvalues, solution.tied
    if eigenvalues[-1] < LEAST_EIGENVALUE:
        raise ValueError(
            f"n_components={len(eigenvalues)} is too many: the quantified variables span "
            f"only {np.sum(eigenvalues >= LEAST_EIGENVALUE)} dimension(s). Ask for fewer."
        )
    if solution.collinear[0]:
        warn(
            "Variables within a set are collinear. The eigenvalues and object scores are not "
            "affected, but weights and quantifications are one solution among many. Drop a "
            "redundant variable, or merge rare categories.",
            UserWarning,
        )
    elif undetermined:
        warn(
            f"The data do not determine the quantification of {undetermined!r:.200}: others fit "
            "just as well, so what is reported for them is arbitrary. Ask for fewer components "
            "or copies, or use 'multiple_nominal'.",
            UserWarning,
        )
    if afresh and tied.any():
        warn(
            f"Dimension {tied.argmax() + 1} has just the same eigenvalue as the next, so its "
            "scores and weights are one solution among many. Ask for fewer components.",
            UserWarning,
        )
