"""Finding a kernel for each step of a model, and checking them against the real fit."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.pipeline import Pipeline

from .._alignment.reference import Reference
from .._families import family_of
from .._families.base import Family, Step
from .._families.matchers import Scores
from .._model import tree
from .._model.refit import Refitter
from .._model.template import routing_enabled
from .._model.weights import weight_name
from .._schemes.base import Block, Deletions
from .._statistics.statistic import Statistic
from .._typing import Array, Model, Path
from . import KERNELS
from .base import Kernel, NoKernel, Transformer


@dataclass(frozen=True)
class _Step:
    path: Path
    model: Model
    family: Family
    kernel: type[Kernel]


class _BlockFit:
    """Answers as a ``FittedModel`` does, for a block."""

    def __init__(self, parts: dict[Path, Step]) -> None:
        self.step, self.chain = parts.__getitem__, list(parts)


class KernelChain:
    """The kernels of a model's steps. Raises ``NoKernel`` where there are none to trust."""

    def __init__(
        self, model: Model, refitter: Refitter, reference: Reference, keep: bool, forced: bool
    ) -> None:
        self.steps, self.reference = _find_steps(model), reference
        if keep:
            raise NoKernel("keep_estimators=True needs real fits")
        for statistic in reference.statistics:
            self._check_statistic(statistic)
        for aligner in reference.aligners:
            kernel = next(step.kernel for step in self.steps if step.path == aligner.path)
            declared = aligner.components.axes if aligner.declared else ()
            if isinstance(aligner.matcher, Scores) or not all(hasattr(kernel, n) for n in declared):
                raise NoKernel("the components declared in align need real fits")
        sample, self.counts = refitter.sample, refitter.units.counts
        if sparse.issparse(sample.X):
            raise NoKernel("X is sparse")
        self.n_columns = self.steps[0].model.n_features_in_
        self.mostly_products = self.steps[-1].kernel.mostly_products
        for number, step in enumerate(self.steps):
            slow = step.kernel.too_slow(len(sample), step.model.n_features_in_, number == 0)
            if slow and not forced:
                raise NoKernel("refitting is faster with more columns than rows")
        self.sources, self.reweights = self._prepare(model, refitter)
        self.corrections: dict[Hashable, Array] = {}
        self.usable = self._check_against_full_fit()
        if not (self.usable or forced):
            raise NoKernel(ILL_CONDITIONED)

    def footprint(self, one_row_each: bool) -> int:
        return sum(
            step.kernel.footprint(
                len(self.counts), step.model.n_features_in_, step.model, one_row_each and not number
            )
            for number, step in enumerate(self.steps)
        )

    def __call__(self, block: Block) -> tuple[dict[Hashable, Array], Array, dict[str, Array]]:
        if self.usable and getattr(block, "targets", None) is None:
            try:
                with np.errstate(all="ignore"):
                    return self._evaluate(block)
            except np.linalg.LinAlgError:
                pass
        return {}, np.ones(len(block), dtype=bool), {}

    def _evaluate(self, block: Block) -> tuple[dict[Hashable, Array], Array, dict[str, Array]]:
        values: dict[Hashable, Array] = {}
        parts: dict[Path, Step] = {}
        raw: dict[tuple[int, bool], Any] = {}
        for step, source, reweights in zip(self.steps, self.sources, self.reweights):
            key = id(source), reweights and getattr(block, "weights", None) is not None
            if key not in raw:
                raw[key] = source.of(block, key[1])
            data = raw[key]
            for earlier in parts.values():
                data = earlier.model.transform(data)
            fitted = parts[step.path] = Step(
                step.kernel(step.model, data), step.family, partial(_given, data)
            )
            values.update(
                {s.key: s.align(fitted) for s in self.reference.aligners if s.path == step.path}
            )
        fit, unsafe = _BlockFit(parts), np.zeros(len(block), dtype=bool)
        notes: dict[str, Array] = {}
        absence = self.steps[-1].family.statistics.absence
        for statistic in self.reference.statistics:
            value = statistic.read(fit) + self.corrections.get(statistic.name, 0.0)
            values[statistic.name] = value
            missing = ~np.isfinite(value.reshape(len(block), -1).sum(axis=1))
            if absence:
                notes[absence] = missing | notes.get(absence, False)
            else:
                unsafe |= missing
        for fitted in parts.values():
            unsafe |= fitted.model.unsafe
        return values, unsafe, notes

    def _check_statistic(self, statistic: Statistic) -> None:
        if statistic.hidden:
            return
        if statistic.function is not None:
            raise NoKernel(f"the statistic {statistic.name!r} is a callable, which needs real fits")
        step = next((step for step in self.steps if step.path == statistic.path), None)
        name = statistic.attribute or ""
        if step is None or not (
            name in step.family.statistics.derived or hasattr(step.kernel, name)
        ):
            raise NoKernel(f"the kernel does not compute {statistic.name!r}")
        if name in step.kernel.arbitrary_signs and not self.reference.aligners:
            raise NoKernel(f"with align=None, {name!r} has the solver's own arbitrary signs")

    def _prepare(self, model: Model, refitter: Refitter) -> tuple[list[Any], list[bool]]:
        """The data as each step weights them. Steps with the same weights share one table."""
        sample, final = refitter.sample, self.steps[-1]
        names = [weight_name(model, step.path) or "" for step in self.steps]
        others = [*sample.other_params, *(name for name in sample.row_params if name not in names)]
        if others:
            routed = " through metadata routing" if routing_enabled() else ""
            raise NoKernel(f"the fit parameter {others[0]!r} is passed{routed}")
        tables: dict[int, Any] = {}
        for given in map(sample.row_params.get, names):
            weights = None if given is None else np.asarray(given, dtype=float)
            if weights is not None and (weights.ndim != 1 or (weights < 0).any()):
                raise NoKernel("sample_weight is not one non-negative number a row")
            if id(given) not in tables:
                with np.errstate(all="ignore"):
                    tables[id(given)] = final.kernel.source(
                        final.model, sample, self.counts, weights
                    )
        return (
            [tables[id(sample.row_params.get(name))] for name in names],
            [bool(name) for name in names],
        )

    def _check_against_full_fit(self) -> bool:
        """Return whether the data allow the kernel at all; raise if it disagrees with the fit."""
        # The whole sample, and two neighbours that show how much each number can move.
        rows = [0, 0, len(self.counts) - 1]
        removed = sparse.csr_array(([0, 1, 1], rows, np.arange(4)), shape=(3, len(self.counts)))
        self.usable = True
        values, unsafe, _ = self(Deletions(self.counts, removed))
        if unsafe[0]:
            return False
        single = any(_is_single(step.model) for step in self.steps)
        estimates = self.reference.estimates
        for name, estimate in estimates.items():
            found, wanted = values[name], estimate.value
            if found.shape[1:] == wanted.shape:
                movement = np.nan_to_num(np.abs(found[~unsafe] - found[0])).max(axis=0)
                size = np.abs(wanted) + np.median(np.abs(np.nan_to_num(wanted))) + movement
                error = np.abs(found[0] - wanted) - (1e-2 if single else 1e-6) * size
                if not (error > (1e-6 if single else 1e-13)).any():
                    rounding = _is_rounding(wanted, found[0], 1e-6 if single else 1e-12)
                    if rounding.any():
                        estimates[name] = replace(estimate, rounding=rounding)
                    # The jackknife multiplies by n any difference between the two solvers.
                    self.corrections[name] = np.nan_to_num(np.where(rounding, 0, wanted) - found[0])
                    continue
            if single:
                return False
            raise NoKernel(f"it does not reproduce {name!r} of the full fit")
        return True


ILL_CONDITIONED = (
    "the data have missing values, or are too ill-conditioned for it (collinear or constant "
    "columns, or extreme units or outliers)"
)


def _is_rounding(real: Array, ours: Array, tolerance: float) -> Array:
    """As a constant column's coefficient is. Replicates that all shared it would vouch for it."""
    size = np.abs(real)
    tiny = size <= tolerance * np.where(ours == 0, max(1, np.nanmax(size)), np.nanmax(size))
    return tiny & (np.abs(real - ours) > 1e-3 * size)


def _given(data: Any) -> Any:
    return data


def _is_single(model: Model) -> bool:
    arrays = (getattr(model, name, None) for name in ("coef_", "components_"))
    return any(getattr(array, "dtype", None) == np.float32 for array in arrays)


def _find_steps(reference: Model) -> list[_Step]:
    named: dict[Path, Model] = {(): reference}
    if type(reference) is Pipeline and tree.children(reference):
        named = {(name,): step for name, step in tree.children(reference).items()}
    steps = []
    for number, (path, model) in enumerate(named.items(), 1):
        family, name = family_of(model), type(model).__name__
        kernel = KERNELS.get(type(model))
        if kernel is None:
            raise NoKernel(f"{name} has no kernel")
        if number < len(named) and not issubclass(kernel, Transformer):
            raise NoKernel(f"{name} has a kernel only as the last step")
        if number > 1 and not kernel.uses_moments:
            raise NoKernel(f"{name} has a kernel only on its own")
        if (objection := kernel.objection(model)) is not None:
            raise NoKernel(f"the kernel of {name} does not implement {objection}")
        steps.append(_Step(path, model, family, kernel))
    return steps
