"""Fitting the stages of a model to a block of resamples."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._alignment.aligner import Aligner
from ..._families import family_of
from ..._families.family import Step
from ..._families.matchers import Reindex
from ..._lazy import lazy
from ..._model import tree
from ..._model.refitter import Refitter
from ..._model.template import routing_enabled
from ..._model.weights import weight_name
from ..._sample import to_floats
from ..._schemes.scheme import Block
from ..._task import NoKernel
from ..._typing import Array, Model, Path
from ..algebra.affine import Columns, Rescaling, side_by_side
from ..models.kernel import Kernel, Transformer
from .stages import Learned, Stage, StagedModel, Union, learned_in


class Sources:
    """The data as each step weights them. Steps with the same weights share one table."""

    def __init__(self, parts: StagedModel, refitter: Refitter, known: Sequence[str] = ()) -> None:
        """``known`` are the fit parameters, other than weights, that the caller deals with."""
        sample, root = refitter.sample, parts.model
        self.stages, self.categories, self.constant = parts.stages, parts.categories, parts.constant
        self.width, self.final = np.shape(parts.X)[-1], parts.final
        self.written_width = parts.written_width
        self.root, self.refitter, paths = root, refitter, [s.path for s in learned_in(self.stages)]
        self.names = {p: weight_name(root, p) or "" if sample.params else "" for p in paths}
        """The fit parameter that weights each step, if the user has passed any."""
        for name in sample.params:
            is_weight = name in self.names.values() and name in sample.row_params
            if not (is_weight or name in known):
                routed = " through metadata routing" if routing_enabled() else ""
                raise NoKernel(f"the fit parameter {name!r} is passed{routed}")
        tables: dict[int, Any] = {}
        self.tables, model = {}, tree.locate(root, self.final.path)
        for path, name in self.names.items():
            given = sample.row_params.get(name)
            weights = None if given is None else np.asarray(given, dtype=float)
            if weights is not None and (weights.ndim != 1 or (weights < 0).any()):
                raise NoKernel("sample_weight is not one non-negative number for each row")
            if id(given) not in tables:
                data = parts.X, sample.y, refitter.units.counts, weights
                with np.errstate(all="ignore"):
                    tables[id(given)] = self.final.kernel.source(model, *data)
            self.tables[path] = tables[id(given)]

    @lazy
    def reweighted(self) -> dict[Path, str]:
        """The steps that get a block's weights, and under what name."""
        names = {path: weight_name(self.root, path) or "" for path in self.names}
        return {path: name for path, name in names.items() if name in self.refitter.weighting.names}

    @lazy
    def takes_factors(self) -> bool:
        """Whether a block may have weights. Balancing classes alters those that steps share."""
        names = list(self.reweighted.values())
        return all(names.count(name) < 2 for name in self.refitter.weighting.balanced)


class BlockFit:
    """A model fitted to a block, which answers as a ``FittedModel`` does.

    ``root`` is the real fit from which the steps take their parameters.
    """

    def __init__(
        self,
        sources: Sources,
        root: Model,
        block: Block,
        aligners: Sequence[tuple[Aligner, Reindex]] = (),
        complete: bool = False,
    ) -> None:
        self.sources, self.root, self.block = sources, root, block
        self.aligners, self.complete = aligners, complete
        self.steps: dict[Path, Step] = {}
        self.measures: dict[Hashable, Any] = {}
        self._raw: dict[tuple[int, bool], Any] = {}
        self._unsafe = np.zeros(len(block), dtype=bool)
        for categories in sources.categories.values():
            self._unsafe |= categories.lost_in(block)

    @property
    def chain(self) -> list[Path]:
        final = self.sources.final.path
        return [*(path for path, _ in tree.upstream(self.root, final)), final]

    @property
    def unsafe(self) -> Array:
        """Which resamples must be refitted, shape (b,), judged by all that has been read so far."""
        return np.any([self._unsafe, *(s.model.unsafe for s in self.steps.values())], axis=0)

    def step(self, path: Path) -> Step:
        if path in self.sources.constant:
            model = tree.locate(self.root, path)
            return Step(model, family_of(model), lambda: None)
        return self.steps[path]

    def data(self, path: Path, columns: Columns | None) -> Any:
        """Return the moments of these columns, weighted as the step at this path weights them."""
        table, weighted = self.sources.tables[path], self.block.weights is not None
        key = id(table), weighted and path in self.sources.reweighted
        if key not in self._raw:
            self._raw[key] = table.of(self.block, key[1])
        return self._raw[key] if columns is None else columns.moments(self._raw[key])

    def run(self, stages: Sequence[Stage], columns: Columns | None = None) -> Columns | None:
        """Fit these stages in turn, and return their output. None stands for the table itself."""
        for stage in stages:
            given = columns or Rescaling.none(self.sources.width)
            if isinstance(stage, Learned):
                kernel = self._fit(stage, columns)
                if stage != self.sources.final:
                    assert isinstance(kernel, Transformer)
                    columns = kernel.transform(given)
            elif isinstance(stage, Union):
                inputs = [given.selected(branch.columns) for branch in stage.branches]
                outputs = [self.run(b.stages, x) or x for b, x in zip(stage.branches, inputs)]
                columns = side_by_side(outputs, self.data(self.sources.final.path, None))
            else:
                columns = self._apply(tree.locate(self.root, stage.path), given)
        return columns

    def _fit(self, stage: Learned, columns: Columns | None) -> Kernel:
        model, data = tree.locate(self.root, stage.path), self.data(stage.path, columns)
        kernel = stage.kernel(model, data)
        if self.complete:
            kernel.complete()
        step = self.steps[stage.path] = Step(kernel, family_of(model), lambda: data)
        for aligner, reindex in self.aligners:
            if aligner.path == stage.path:
                if (measures := aligner.align(step, reindex)) is None:
                    self._unsafe[:] = True
                else:
                    self.measures[aligner.key] = measures
        return kernel

    def _apply(self, step: Model, columns: Columns) -> Columns:
        """Pass the rows of all the resamples through a row-wise step in one call."""
        stack = self.data(self.sources.final.path, columns).rows()
        self._unsafe |= ~np.isfinite(stack).all(axis=(1, 2))
        rows = np.nan_to_num(stack).reshape(-1, stack.shape[2])
        names = getattr(step, "feature_names_in_", None)
        output = step.transform(rows if names is None else pd.DataFrame(rows, columns=names))
        output = to_floats(output.toarray() if sparse.issparse(output) else output)
        return Rescaling.none(output.shape[1], output.reshape(*stack.shape[:2], -1))
