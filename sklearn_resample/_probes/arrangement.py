"""Making a resample look like a real data set to the code that receives it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._sample import Sample
from .._schemes.resample import Resample, occurrences
from .._schemes.units import Units
from .._typing import Array, Labelled
from .identities import Label, find_labels, relabelled
from .verdict import Verdict, attempt, compare

Evaluate = Callable[[Sample, Array], list[Labelled]]
"""From some data, and the rows that they hold, to the values and labels of the statistics."""


@dataclass(frozen=True)
class Arrangement:
    """By default the copies of a row are adjacent and keep their labels."""

    runs: Array | None = None
    """For each row, the number of the stretch of rows with which it is repeated."""
    identities: tuple[Label, ...] = ()
    """The labels that each copy gets afresh."""
    written_out: bool = False
    """Whether the sample's own rows include copies, which came from counts."""

    def ordered(self, resample: Resample) -> Resample:
        if self.runs is None or resample.serial:
            return resample
        copies = occurrences(resample.rows)
        if not copies.any():
            return resample
        order = np.lexsort((copies, self.runs[resample.rows]))
        return replace(resample, rows=resample.rows[order], repeats=resample.repeats[order])

    def take(self, sample: Sample, resample: Resample) -> Sample:
        """The data of an ordered resample, as a copy."""
        rows = resample.observations
        if not len(rows):
            raise ValueError("The resample is empty: the coin left out every row.")
        if resample.y is not None:
            sample = sample.with_target(resample.y)
        copied = self.identities and (self.written_out or np.bincount(rows).max() > 1)
        fresh = [(label, label.fresh(resample)) for label in self.identities] if copied else []
        return _with_labels(sample.take(rows), fresh)


def arrange(sample: Sample, units: Units, evaluate: Evaluate) -> Arrangement:
    """Find out what the statistics make of order and labels, by changing those on the sample.

    A label is a mere identity if other labels in its place leave every statistic as it was.
    """
    groups, runs = units.groups, units.groups
    labels = find_labels([*sample.arrays, *sample.row_params.values()], units)
    stretches = None if groups is None else np.cumsum(np.diff(groups, prepend=groups[0]) != 0)
    interleaved = stretches is not None and stretches[-1] >= len(units)
    if not (labels or interleaved):
        return Arrangement(runs)
    rows = np.unique(units.origin, return_index=True)[1]

    wanted = attempt(lambda: evaluate(sample.take(rows), rows))

    def is_harmless(changes: list[tuple[Label, pd.Index]], rows: Array = rows) -> bool:
        verdict = compare(lambda: evaluate(_with_labels(sample.take(rows), changes), rows), wanted)
        return verdict is Verdict.SAME

    if groups is not None and interleaved:
        # A statistic that relies on how the groups are interleaved, as by date, keeps that.
        regrouped = rows[np.argsort(groups[rows], kind="stable")]
        runs = groups if is_harmless([], regrouped) else stretches
    accepted = [(label, label.disguised(rows)) for label in labels]
    if labels and not is_harmless(accepted):
        accepted = []
        for label in labels:
            for other in (label.disguised(rows), label.shuffled(rows)):
                if other is not None and is_harmless([*accepted, (label, other)]):
                    accepted.append((label, other))
                    break
    return Arrangement(runs, tuple(label for label, _ in accepted), len(rows) < len(sample))


def _with_labels(sample: Sample, changes: list[tuple[Label, pd.Index]]) -> Sample:
    if not changes:
        return sample
    arrays, n = [*sample.arrays, *sample.row_params.values()], len(sample.arrays)
    for label, values in changes:
        for number, kind, position in label.places:
            arrays[number] = relabelled(arrays[number], kind, position, values)
    return Sample(tuple(arrays[:n]), dict(zip(sample.row_params, arrays[n:])), sample.other_params)
