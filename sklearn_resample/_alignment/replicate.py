"""Fitting one replicate and reading it in the full fit's terms."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np

from .._exceptions import warn
from .._families.base import COEFFICIENTS, INTERCEPTS
from .._model import tree
from .._sample import Sample, copy_rows
from .._statistics.axes import class_keys
from .._statistics.fit import Fit
from .._statistics.statistic import Statistic, as_labelled
from .._typing import Array, Model, Path
from . import labels
from .aligner import Aligner, classes_of
from .columns import ColumnMap, Trace
from .probe import verify_columns
from .site import Site
from .staged import StagedFit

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

    def __init__(self, aligner: Aligner, model: Model, load: Callable[[], Sample]) -> None:
        self.aligner, self.fit = aligner, Fit(model, load)
        self.values: dict[Hashable, Array] = {}
        self.defect: Exception | None = None
        self._trace: Trace | None = None
        self._maps: dict[Path, ColumnMap | None] = {}
        self._recodings: dict[Path, set[Any]] = {}
        self._unmatched: set[Path] = set()

    def fit_model(self, model: Model, sample: Sample) -> None:
        sites = self.aligner.sites
        on_models = {site.path: site for site in sites if not site.on_analysis}
        StagedFit(on_models, lambda path: self._align(on_models[path]))(model, sample)
        for site in sites:
            if site.on_analysis:
                self._align(site)

    def read(self) -> None:
        aligner = self.aligner
        if aligner.classes is not None:
            self._note_lost_classes()
        for statistic in aligner.statistics:
            try:
                self.values[statistic.name] = self._value(statistic)
            except Exception:
                if not statistic.hidden:
                    raise

    def lost_rank(self) -> int:
        final = self.fit.part(self.aligner.final)
        return final.family.lost_rank(final.model)

    def _align(self, site: Site) -> bool:
        if not site.on_analysis:
            self.fit.forget(site.path)
        part, columns = self.fit.part(site.path), self._columns(site.path)
        measures = None
        if site.fits(part):
            reindex = None if columns is None else partial(columns.apply, axis=-1, fill=0.0)
            measures = site.align(part, reindex)
        if measures is None:
            self._unmatched.add(site.path)
        else:
            self.values[site.key] = measures
        return bool(part.before_alignment)

    def _columns(self, path: Path) -> ColumnMap | None:
        aligner = self.aligner
        if path not in self._maps:
            found = None
            if path in aligner.columns:
                self._trace = self._trace or Trace(self.fit.model, aligner.names)
                found = self._trace.matched_to(aligner.columns[path], path)
            if path in aligner.opaque:
                X = self.fit.sample.X
                found = verify_columns(self.fit.model, aligner.reference, path, X, found)
            self._maps[path] = found
        return self._maps[path]

    def _value(self, statistic: Statistic) -> Array:
        estimate, name = self.aligner.estimates[statistic.name], statistic.name
        note = (lambda text: None) if statistic.hidden else warn
        if statistic.path is not None and self._unmatched & self.aligner.relies_on[name]:
            note("The number of components differs from the full fit's, so they count as missing.")
            return np.full(estimate.value.shape, np.nan)
        values, own_labels = as_labelled(name, statistic.read(self.fit))
        absence = statistic.path is not None and self.fit.part(statistic.path).family.absence
        values, defect = labels.not_finite(name, values, estimate.value)
        if defect and absence:
            note(absence)
        elif defect and not statistic.hidden:
            self.defect = defect
        if own_labels is not None:
            values, lost = labels.by_labels(values, own_labels, estimate.axes)
            if statistic.path is not None and (recoded := self._recoded(statistic.path)):
                values = labels.blanked(values, estimate.axes, recoded)
                note(_RECODED if statistic.path in self.aligner.coded else _LOST_COLUMNS)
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
        aligner = self.aligner
        if path in aligner.coded:
            if path not in self._recodings:
                X, roots = self.fit.sample.X, (aligner.reference, self.fit.model)
                inputs = (tree.input_of(root, path, copy_rows(X)) for root in roots)
                reference = tree.locate(aligner.reference, path)
                self._recodings[path] = self.fit.part(path).family.recoded(reference, *inputs)
            return self._recodings[path]
        if (columns := self._columns(path)) is None:
            return set()
        return {c.name for c, at in zip(aligner.columns.get(path, ()), columns.source) if at < 0}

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
                keys = class_keys(self.fit.part(path), length)
                if keys != self.aligner.class_keys[statistic.name]:
                    found = labels.by_keys(keys, self.aligner.class_keys[statistic.name])
                    values = found.apply(values, axis, np.nan)
            elif kind == "component" and length != wanted:
                values = labels.by_keys(range(length), range(wanted)).apply(values, axis, np.nan)
                if length < wanted and self._has_all_classes():
                    note(
                        "A component of the full fit is lost, and counts as missing (see n_valid)."
                    )
        recoded = self._trace is not None and self._trace.differs_from(self.aligner.baselines)
        if recoded and statistic.attribute in INTERCEPTS:
            note(_LOST_COLUMNS)
            return np.full(estimate.shape, np.nan)
        return values

    def _has_all_classes(self) -> bool:
        classes = self.aligner.classes
        return classes is None or classes == classes_of(self.fit.part(self.aligner.final).model)

    def _note_lost_classes(self) -> None:
        if not self._has_all_classes():
            warn(
                "A class is missing from the resample. What refers to it counts as missing (see "
                "n_valid), and the rest comes from a model of fewer classes. "
                + self.aligner.class_remedy
            )

    def _note_blind_callable(self, name: str, values: Array) -> None:
        wanted = self.aligner.columns.get(self.aligner.final)
        if wanted and len(wanted) in values.shape and self._columns(self.aligner.final):
            warn(
                f"The pipeline's columns differ from the full fit's, and {name!r} has no labels. "
                "If it has one entry a column, return a pandas Series labelled by feature name."
            )
