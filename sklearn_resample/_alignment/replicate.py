"""Fitting one replicate and reading it in the full fit's terms."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np

from .._exceptions import warn
from .._families.base import COEFFICIENTS, INTERCEPTS
from .._families.matchers import ColumnMap, by_keys
from .._model import tree
from .._sample import Sample, copy_rows
from .._statistics.axes import class_keys
from .._statistics.fitted_model import FittedModel
from .._statistics.statistic import Statistic, as_labelled
from .._typing import Array, Model, Path
from . import labels
from .aligner import Aligner
from .columns import Trace
from .probe import verify_columns
from .reference import Reference, classes_of
from .staged import AlignedFit

_LOST_COLUMNS = (
    "A column of the full fit is absent or means something else: a category or a component is "
    "lost, a selector dropped it, a reference level has changed, or a search chose other steps. "
    "It counts as missing (see n_valid). Merge rare categories: the error bar of one that rests "
    "on a row or two is far too small."
)
_RECODED = (
    "An earlier step codes a variable otherwise than on the full sample, so its entries count as "
    "missing (see n_valid). Give the model the categories themselves, with no encoder or scaler."
)


class Replicate:
    """One resample's fit. What it lacks becomes NaN, with a warning that says why."""

    def __init__(self, reference: Reference, model: Model, load: Callable[[], Sample]) -> None:
        self.reference, self.fit = reference, FittedModel(model, load)
        self.values: dict[Hashable, Array] = {}
        self.defect: Exception | None = None
        self._trace: Trace | None = None
        self._maps: dict[Path, ColumnMap | None] = {}
        self._recodings: dict[Path, set[Any]] = {}
        self._unmatched: set[Path] = set()

    def fit_model(self, model: Model, sample: Sample) -> None:
        aligners = self.reference.aligners
        on_models = {aligner.path: aligner for aligner in aligners if not aligner.on_analysis}
        AlignedFit(on_models, lambda path: self._align(on_models[path]))(model, sample)
        for aligner in aligners:
            if aligner.on_analysis:
                self._align(aligner)

    def read(self) -> None:
        reference = self.reference
        if reference.classes is not None:
            self._note_lost_classes()
        for statistic in reference.statistics:
            try:
                self.values[statistic.name] = self._value(statistic)
            except Exception:
                if not statistic.hidden:
                    raise

    def lost_rank(self) -> int:
        final = self.fit.step(self.reference.final)
        return final.family.diagnostics.lost_rank(final.model)

    def _align(self, aligner: Aligner) -> bool:
        if not aligner.on_analysis:
            self.fit.forget(aligner.path)
        step, columns = self.fit.step(aligner.path), self._columns(aligner.path)
        measures = None
        if aligner.fits(step):
            reindex = None if columns is None else partial(columns.apply, axis=-1, fill=0.0)
            measures = aligner.align(step, reindex)
        if measures is None:
            self._unmatched.add(aligner.path)
        else:
            self.values[aligner.key] = measures
        return bool(step.before_alignment)

    def _columns(self, path: Path) -> ColumnMap | None:
        reference = self.reference
        if path not in self._maps:
            found = None
            if path in reference.columns:
                self._trace = self._trace or Trace(self.fit.model, reference.names)
                found = self._trace.matched_to(reference.columns[path], path)
            if path in reference.opaque:
                X = self.fit.sample.X
                found = verify_columns(self.fit.model, reference.model, path, X, found)
            self._maps[path] = found
        return self._maps[path]

    def _value(self, statistic: Statistic) -> Array:
        estimate, name = self.reference.estimates[statistic.name], statistic.name
        note = (lambda text: None) if statistic.hidden else warn
        if statistic.path is not None and self._unmatched & self.reference.relies_on[name]:
            note("The number of components differs from the full fit's, so they count as missing.")
            return np.full(estimate.value.shape, np.nan)
        values, own_labels = as_labelled(name, statistic.read(self.fit))
        absence = (
            statistic.path is not None and self.fit.step(statistic.path).family.statistics.absence
        )
        values, defect = labels.not_finite(name, values, estimate.value)
        if defect and absence:
            note(absence)
        elif defect and not statistic.hidden:
            self.defect = defect
        if own_labels is not None:
            values, lost = labels.by_labels(values, own_labels, estimate.axes)
            if statistic.path is not None and (recoded := self._recoded(statistic.path)):
                values = labels.blanked(values, estimate.axes, recoded)
                note(_RECODED if statistic.path in self.reference.coded else _LOST_COLUMNS)
            elif lost:
                note(absence or f"Entries of {name!r} are absent, and count as missing.")
        elif statistic.path is not None:
            values = self._in_place(statistic, values, estimate.value, note)
        elif not statistic.hidden:
            self._note_blind_callable(name, values)
        labels.check_shape(name, values, estimate.value)
        return values

    def _recoded(self, path: Path) -> set[Any]:
        """The labels of the input columns that hold something else than in the full fit."""
        reference = self.reference
        if path in reference.coded:
            if path not in self._recodings:
                X, roots = self.fit.sample.X, (reference.model, self.fit.model)
                inputs = (tree.input_of(root, path, copy_rows(X)) for root in roots)
                full = tree.locate(reference.model, path)
                recoded = self.fit.step(path).family.alignment.recoded
                self._recodings[path] = recoded(full, *inputs)
            return self._recodings[path]
        if (columns := self._columns(path)) is None:
            return set()
        return {c.name for c, at in zip(reference.columns.get(path, ()), columns.source) if at < 0}

    def _in_place(
        self, statistic: Statistic, values: Array, estimate: Array, note: Callable[[str], None]
    ) -> Array:
        path = statistic.path
        assert path is not None
        if values.ndim != estimate.ndim:
            return np.full(estimate.shape, np.nan) if "class" in statistic.kinds else values
        columns = self._columns(path)
        # Columns first, so that a lost class's row is NaN even under a dropped column.
        for axis, kind in sorted(enumerate(statistic.kinds), key=lambda a: a[1] != "feature"):
            length, wanted = values.shape[axis], estimate.shape[axis]
            if kind == "feature" and columns is not None:
                zero = columns.dropped & (statistic.attribute in COEFFICIENTS)
                values = columns.apply(values, axis, np.where(zero, 0.0, np.nan))
                if ((columns.source < 0) & ~zero).any():
                    note(_LOST_COLUMNS)
            elif kind == "class":
                keys = class_keys(self.fit.step(path), length)
                if keys != self.reference.class_keys[statistic.name]:
                    found = by_keys(keys, self.reference.class_keys[statistic.name])
                    values = found.apply(values, axis, np.nan)
            elif kind == "component" and length != wanted:
                values = by_keys(range(length), range(wanted)).apply(values, axis, np.nan)
                if length < wanted and self._has_all_classes():
                    note(
                        "A component of the full fit is lost, and counts as missing (see n_valid)."
                    )
        recoded = self._trace is not None and self._trace.differs_from(self.reference.baselines)
        if recoded and statistic.attribute in INTERCEPTS:
            note(_LOST_COLUMNS)
            return np.full(estimate.shape, np.nan)
        return values

    def _has_all_classes(self) -> bool:
        classes = self.reference.classes
        return classes is None or classes == classes_of(self.fit.step(self.reference.final).model)

    def _note_lost_classes(self) -> None:
        if not self._has_all_classes():
            warn(
                "A class is missing from the resample. What refers to it counts as missing (see "
                "n_valid), and the rest comes from a model of fewer classes. "
                + self.reference.class_remedy
            )

    def _note_blind_callable(self, name: str, values: Array) -> None:
        wanted = self.reference.columns.get(self.reference.final)
        if wanted and len(wanted) in values.shape and self._columns(self.reference.final):
            warn(
                f"The pipeline's columns differ from the full fit's, and {name!r} has no labels. "
                "If it has one entry a column, return a pandas Series labelled by feature name."
            )
