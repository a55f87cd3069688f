"""The task of ``score_interval(by=...)``: a ``ScoreTask`` for each subgroup, side by side."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._estimate import Estimate, Finding
from .._lazy import lazy
from .._messages import catching
from .._probes.blame import excuse
from .._probes.verdict import attempt
from .._reliability.thresholds import LEAST_CASES
from .._sample import Sample, take
from .._schemes.jackknife import RowCodes
from .._schemes.resample import Resample
from .._schemes.units import Units
from .._storage.state import stored
from .._task import Outcome, Plan, Task
from .._typing import Array
from .score_formulas import Formula, Share, find_builder, standard_name
from .score_task import Cell, ScoreKernel, ScoreTask


@stored("subgroup task")
@dataclass(eq=False)
class SubgroupTask(ScoreTask):
    """The task of one subgroup, in which some scores may be undefined."""

    names: dict[str, list[str]] = field(default_factory=dict)
    """The scores that each scorer gives."""
    means: set[Cell] = field(default_factory=set)
    """The means over rows. Their formulas work where a class is absent, and some scorers do not."""
    undefined: set[Cell] = field(default_factory=set)

    @classmethod
    def of(cls, whole: ScoreTask, rows: Array) -> SubgroupTask:
        return cls(
            whole.models,
            [recording.at(rows) for recording in whole.recordings],
            whole.request,
            whole.sample.take(rows),
            whole.units.at_rows(rows),
            take(whole.weights, rows),
            whole.baseline,
            set(whole.direct),
            {label: list(scores) for (_, label), scores in whole.full_scores.items()},
            {cell for cell in whole.formulas if whole._as_drawn[cell[1]]},
        )

    @lazy
    def formulas(self) -> dict[Cell, Formula]:
        found = super().formulas | {cell: self._mean_formula(cell) for cell in self.means}
        for cell in (cell for cell in self.undefined if find_builder(self.scorers[cell[1]])):
            found[cell] = lambda mass: np.full(len(mass), np.nan)
        return {cell: found[cell] for cell in self.full_scores if cell in found}

    def _mean_formula(self, cell: Cell) -> Formula:
        rows, build = np.arange(len(self.sample)), find_builder(self.scorers[cell[1]])
        assert build is not None
        return build(self.recordings[cell[0]].replay(rows, rows), rows, self.sample.y)

    def _first_score(self, cell: Cell, rows: Array) -> dict[str, float]:
        def defined() -> dict[str, float] | None:
            with catching() as said:
                scores = self._score(cell, self.sample.copy(), rows, self.weights)
            # For a recall without cases, say, scikit-learn warns and gives 0.
            values = np.array(list(scores.values()))
            return None if np.isnan(values).all() or (said and not values.any()) else scores

        if (scores := attempt(defined)) is None:
            self.undefined.add(cell)
        return {name: (scores or {}).get(name, np.nan) for name in self.names[cell[1]]}

    def _score(
        self, cell: Cell, data: Sample, rows: Array, weights: Array | None
    ) -> dict[str, float]:
        if cell in self.undefined:
            return dict.fromkeys(self.names[cell[1]], np.nan)
        if cell in self.means:
            mass = np.bincount(rows, take(weights, rows), len(self.sample))
            return {cell[1]: self._mean_formula(cell)(mass[None])[0]}
        return super()._score(cell, data, rows, weights)

    def _shares(self, number: int, label: str) -> list[Share]:
        return [] if (number, label) in self.undefined else super()._shares(number, label)


@stored("subgroup scores")
@dataclass(eq=False)
class SubgroupScores(Task):
    """Its values have the shape (n_models, n_scores, n_subgroups)."""

    parts: list[SubgroupTask]
    members: list[Array]
    """The rows of each subgroup."""
    labels: pd.Index
    sample: Sample
    units: Units
    n_classes: int

    @classmethod
    def of(cls, whole: ScoreTask, codes: Array, labels: pd.Index) -> SubgroupScores:
        parts, members = [], []
        for code in range(len(labels)):
            counted = np.flatnonzero((codes == code) & (whole.classes.weights > 0))
            members.append(counted if len(counted) else np.flatnonzero(codes == code))
            parts.append(SubgroupTask.of(whole, members[-1]))
            if not len(counted):
                parts[-1] = replace(parts[-1], weights=None, undefined=set(whole.full_scores))
        task = cls(parts, members, labels, whole.sample, whole.units, len(whole.classes.members))
        if np.isnan(task.estimates[task.name].value).all():
            raise ValueError(
                "No score is defined within any subgroup of by, as when each holds one class only. "
                "Choose other subgroups, or a score such as the accuracy."
            )
        task.seconds = sum(part.seconds for part in parts)
        return task

    @property
    def name(self) -> str:
        return self.parts[0].name

    @property
    def user_objects(self) -> list[Any]:
        return self.parts[0].user_objects

    @lazy
    def estimates(self) -> dict[str, Estimate]:
        each = [part.estimates[self.name] for part in self.parts]
        first, shape = each[0], each[0].value.shape

        def stacked(name: str) -> Array:
            return _side_by_side([getattr(e, name) for e in each], shape)

        def ends(name: str) -> tuple[Array, Array]:
            low, high = zip(*(getattr(e, name) for e in each))
            return _side_by_side(low, shape), _side_by_side(high, shape)

        value, rows = stacked("value"), np.arange(len(self.sample))
        sizes = [max(len(part.units), LEAST_CASES) for part in self.parts]
        df = [self.units.subgroup_df(np.isin(rows, members)) for members in self.members]
        estimate = Estimate(
            self.name,
            value,
            (*first.axes, self.labels),
            null=stacked("null"),
            findings=self._findings(each, value),
            n_units=np.minimum(stacked("n_units"), sizes),
            bounds=ends("bounds"),
            range=ends("range"),
            design_df=np.tile(df, (*shape, 1)),
            n_trials=stacked("n_trials"),
            unseen=np.stack([np.asarray(e.unseen) for e in each], axis=-1).reshape(2, -1),
            if_missing="A subgroup is too small. Merge it with another.",
        )
        return {self.name: estimate}

    def _findings(self, each: list[Estimate], value: Array) -> list[Finding]:
        few = [estimate.findings[0] for estimate in each]
        rough = (
            "The rarest class of y is worth only a few cases in some subgroups, so the intervals "
            "of {elements} are rough. Test on more cases of it, or merge subgroups."
        )
        lacking = [len(part.classes.members) < self.n_classes for part in self.parts]
        scorers = self.parts[0].scorers
        names = [standard_name(scorers[k]) if k in scorers else "" for k in each[0].axes[1]]
        of_all = [name.endswith(("balanced_accuracy", "_macro")) for name in names]
        return [
            Finding(
                ~np.isfinite(value) | np.outer(of_all, lacking),
                "undefined in this subgroup",
                "The score is undefined in the subgroup, as an AUC or a mean over the classes is "
                "without one of them. Merge small subgroups, or choose another score.",
                withholds=True,
            ),
            Finding(
                np.stack([np.asarray(finding.elements) for finding in few], axis=-1),
                few[0].note,
                rough * any(finding.warning for finding in few),
            ),
        ]

    def __call__(self, resample: Resample) -> Outcome:
        values, defect = np.full(self.shapes[self.name], np.nan), None
        for k, (part, rows) in enumerate(zip(self.parts, self.members)):
            if not (inside := np.isin(resample.rows, rows) & (resample.repeats > 0)).any():
                continue
            own = replace(
                resample,
                rows=np.searchsorted(rows, resample.rows[inside]),
                repeats=resample.repeats[inside],
                weights=take(resample.weights, rows),
            )
            try:
                values[..., k] = part(own).values[self.name]
            except Exception as error:  # the other subgroups keep their scores
                excuse(error)
                defect = error
        return Outcome({self.name: values}, defect)

    def row_codes(self, sample: Sample) -> RowCodes:
        return self.parts[0].row_codes(sample)

    def plan(self, forced: bool) -> Plan:
        for part in self.parts:
            part.plan(forced)
        return Plan(ScoreKernel(self), self)

    def of_block(self, counts: Array, factors: Array | None) -> Array:
        """Return the scores, which are NaN where a resample holds no row of the subgroup."""
        found = []
        for part, rows in zip(self.parts, self.members):
            own = counts.take(rows, axis=1)
            own[absent := ~own.any(axis=1)] = 1
            found.append(part.of_block(own, None if factors is None else factors[:, rows]))
            found[-1][absent] = np.nan
        return np.stack(found, axis=-1)


def _side_by_side(arrays: Any, shape: tuple[int, ...]) -> Array:
    """Return the subgroups' arrays, flat or not, as one of shape (*shape, n_subgroups)."""
    return np.stack([np.resize(array, shape) for array in arrays], axis=-1)
