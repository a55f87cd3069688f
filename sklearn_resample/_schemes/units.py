"""What gets resampled: rows or whole groups, each perhaps counted, each in a stratum."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._checks import check_counts
from .._sample import Sample, check_length, column_names, identical_rows, is_polars
from .._storage.state import stored
from .._typing import Array, Data
from .resample import Resample, check_written_out


@stored("units")
@dataclass(frozen=True)
class Units:
    """The sampling design.

    A unit is a group, or else a row. A row with a count stands for that many identical units.
    """

    counts: Array
    """Observations behind each row; all positive."""
    groups: Array | None
    """The unit of each row, or None where rows are the units."""
    strata: Array | None
    """The stratum of each unit."""
    labels: pd.Index
    """The user's name for each unit."""
    given_counts: Array | None = None
    """The counts as the user gave them, before rows were dropped or written out."""
    population: Array | None = None
    """The number of units in each stratum's population, where that is finite."""
    shuffled: bool = False
    """Whether the groups are numbered in order of time, and the rows do not come in that order."""

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def multiplicity(self) -> Array:
        """How many identical units each one stands for."""
        return self.counts if self.groups is None else np.ones(len(self), dtype=np.int64)

    @property
    def total(self) -> int:
        return int(self.multiplicity.sum())

    @property
    def stratum_sizes(self) -> Array:
        if self.strata is None:
            return np.array([float(self.total)])
        return np.bincount(self.strata, self.multiplicity)

    @property
    def stratum_of(self) -> Array:
        """The stratum of each unit; without strata, all are in the first."""
        return np.zeros(len(self), dtype=np.intp) if self.strata is None else self.strata

    @property
    def unsampled(self) -> Array:
        """The finite population correction: the share of each stratum that is not in the sample."""
        return 1 - self.stratum_sizes / (np.inf if self.population is None else self.population)

    @property
    def sampled(self) -> Array:
        """A mask of the units that are not alone in their stratum, and so were left to chance."""
        return self.stratum_sizes[self.stratum_of] > 1

    @property
    def n_sampled(self) -> int:
        return int(self.multiplicity @ self.sampled)

    def subgroup_df(self, rows: Array) -> float:
        """Return the number of units that hold one of these rows, less the strata that hold one.

        ``rows`` is a mask. The result is at least 1.
        """
        held = np.unique(self.of_row[rows])
        return max(float(self.multiplicity[held].sum() - len(set(self.stratum_of[held]))), 1.0)

    @property
    def noun(self) -> str:
        return "row" if self.groups is None else "group"

    @property
    def of_row(self) -> Array:
        """The unit that each row belongs to."""
        return self.per_row(np.arange(len(self)))

    def to_rows(self, times: Any) -> Any:
        """Turn a matrix of how often each unit is taken, dense or sparse, into row counts."""
        if self.groups is None:
            return times
        if not sparse.issparse(times):
            return times[:, self.groups] * self.counts
        rows = np.arange(len(self.counts))
        return times @ sparse.csr_array((self.counts, (self.groups, rows)))

    def per_row(self, values: Array) -> Array:
        """Turn an array with an entry for each unit into one with an entry for each row."""
        return values if self.groups is None else values[self.groups]

    @property
    def n_given(self) -> int:
        """The number of rows that the user passed."""
        return len(self.counts if self.given_counts is None else self.given_counts)

    @property
    def origin(self) -> Array:
        """The position of each row among those that the user passed."""
        given = self.given_counts
        if given is None:
            return np.arange(len(self.counts))
        return np.repeat(np.arange(len(given)), given if self.counts.max() == 1 else given > 0)

    def rows(self, counts: Array) -> tuple[Array, Array]:
        """Return the ``rows`` and ``repeats`` of a resample that holds each row this often."""
        if self.groups is None:
            rows = np.flatnonzero(counts > 0)
            return rows, counts[rows]
        rows = np.repeat(np.arange(len(counts)), counts // self.counts)
        return rows, self.counts[rows]

    def resample(self, counts: Array | None = None) -> Resample:
        """The resample that has these counts; by default, the whole sample."""
        return Resample(*self.rows(self.counts if counts is None else counts))

    def written_out(self, sample: Sample) -> tuple[Sample, Units]:
        """The same design, with a row for each counted observation."""
        width = 1 if sparse.issparse(sample.X) else math.prod(getattr(sample.X, "shape", ())[1:])
        check_written_out(int(self.counts.sum()), width)
        rows = np.repeat(np.arange(len(self.counts)), self.counts)
        units = replace(self, counts=np.ones_like(rows))
        if self.groups is not None:
            return sample.take(rows), replace(units, groups=self.groups[rows])
        strata = None if self.strata is None else self.strata[rows]
        return sample.take(rows), replace(units, strata=strata, labels=self.labels[rows])

    def sorted(self, sample: Sample) -> tuple[Sample, Units]:
        """Return the sample and the design with shuffled rows put in order of time."""
        if not self.shuffled:
            return sample, self
        rows = np.argsort(self.of_row, kind="stable")
        groups = self.of_row[rows] if len(self) < len(rows) else None
        return sample.take(rows), replace(self, groups=groups, shuffled=False)

    def at_rows(self, rows: Array) -> Units:
        """Return the units that hold these rows, with those rows only, and without strata."""
        codes, held = pd.factorize(self.of_row[rows])
        groups = None if self.groups is None else codes
        return Units(self.counts[rows], groups, None, self.labels[held])

    def at(self, positions: Array) -> Array:
        """Return the unit at each of these positions in the data with their counts written out."""
        if self.total == len(self):
            return positions
        return np.searchsorted(np.cumsum(self.multiplicity), positions, side="right")


def build_units(
    sample: Sample,
    groups: Data = None,
    strata: Data = None,
    counts: Data = None,
    population_size: Data = None,
    *,
    sort_groups: bool = False,
    strata_name: str = "strata",
) -> tuple[Sample, Units]:
    """Check the design, and drop the rows whose count is zero.

    Groups are numbered as they appear unless ``sort_groups``, so that random draws do not depend
    on how the groups are spelt.
    """
    n_rows, index = len(sample), sample.index
    groups, strata = _labels("groups", groups, n_rows), _labels(strata_name, strata, n_rows)
    given = None if counts is None else check_counts(_labels("counts", counts, n_rows))
    counts = np.ones(n_rows, dtype=np.int64) if given is None else given
    if np.isscalar(population_size):
        population_size = np.full(n_rows, population_size)
    sizes = _labels("population_size", population_size, n_rows)
    if not counts.all():
        kept = np.flatnonzero(counts)
        sample, counts, index = sample.take(kept), counts[kept], index[kept]
        groups, strata, sizes = (v if v is None else v.iloc[kept] for v in (groups, strata, sizes))
    if groups is not None:
        groups, index = _number(groups, sort_groups)
        index = index.rename(index.name or "group")
    units = Units(counts, groups, None, index, given)
    if units.total < 2:
        raise ValueError(
            f"Resampling needs at least 2 {units.noun}s, but there is {units.total} {units.noun} "
            f"(n_samples={counts.sum()}). "
            + ("Pass more rows." if groups is None else "Pass finer groups, or none.")
        )
    if strata is not None:
        units = replace(units, strata=_strata_of_units(units, strata, strata_name, sizes))
    if sizes is not None:
        units = replace(units, population=_population(units, sizes))
    return sample, units


def number_subgroups(by: Data, n_rows: int) -> tuple[Array, pd.Index]:
    """Return each row's subgroup, and the subgroups' labels in sorted or categorical order."""
    name = (column_names(by) or ["subgroup"])[0]
    if is_polars(by) and str(getattr(by, "dtype", "")).startswith("Enum"):
        by = pd.Categorical(by.to_list(), by.dtype.categories.to_list())
    codes, labels = _number(_labels("by", by, n_rows), sort=True)
    if np.bincount(codes).max() < 3:
        raise ValueError(
            f"by has {len(labels)} different labels in {n_rows} rows, so no subgroup is large "
            "enough to be scored. Put its values into a few bins, as with pandas.qcut."
        )
    return codes, labels.rename(name)


def _population(units: Units, sizes: pd.Series) -> Array:
    """Return the size of each stratum's population, from the size given for each row."""
    if not pd.api.types.is_numeric_dtype(sizes):
        raise ValueError("population_size must hold a number for each row.")
    stratum, population = units.per_row(units.stratum_of), np.empty(len(units.stratum_sizes))
    population[stratum] = sizes
    meaning = f"For each row, give the number of {units.noun}s in the population of its stratum"
    if (population[stratum] != sizes).any():
        raise ValueError(f"population_size differs between the rows of one stratum. {meaning}.")
    if (population < units.stratum_sizes).any():
        raise ValueError(
            f"population_size is smaller than the number of {units.noun}s in the sample. "
            f"{meaning}, and not a sampling fraction."
        )
    return population


def _labels(name: str, values: Any, n_rows: int) -> pd.Series | None:
    """Return an argument as a Series, after checking that each row has one value in it."""
    if values is None:
        return None
    if isinstance(values, str):
        raise ValueError(
            f"{name} must hold one value for each row, and not a column's name. Pass the column "
            f"itself, as in data[{values!r}]."
        )
    if not isinstance(values, pd.Series | pd.Index | pd.Categorical):
        # From a list, numpy would turn a NaN among strings into the label "nan".
        values = np.asarray(values, dtype=object if isinstance(values, list | tuple) else None)
        if values.ndim == 2 and values.shape[1] == 1:
            values = values[:, 0]
        if values.ndim != 1:
            raise ValueError(
                f"{name} must hold one value for each row, but has shape {values.shape}. Pass the "
                "values of a single column."
            )
    series = pd.Series(values).infer_objects()
    check_length(name, len(series), n_rows)
    missing = np.flatnonzero(series.isna())
    if len(missing):
        raise ValueError(
            f"{name} has {len(missing)} missing value(s), the first at position {missing[0]}. "
            "Fill them in, or drop those rows."
        )
    return series


def _number(labels: pd.Series, sort: bool) -> tuple[Array, pd.Index]:
    """Return a number for each label, and the distinct labels in the order of those numbers."""
    try:
        codes, distinct = pd.factorize(labels, sort=sort)
    except TypeError:  # labels of mixed types have no order
        codes, distinct = pd.factorize(labels)
    return codes, pd.Index(distinct, name=labels.name)


def _strata_of_units(units: Units, strata: pd.Series, name: str, sizes: pd.Series | None) -> Array:
    """Return the stratum of each unit. Strata that are one unit of one are numbered last."""
    of_row, labels = _number(strata, sort=False)
    of_unit = of_row
    if units.groups is not None:
        of_unit = np.empty(len(units), dtype=np.int64)
        of_unit[units.groups] = of_row
        split = units.groups[of_unit[units.groups] != of_row]
        if len(split):
            raise ValueError(
                f"Group '{units.labels[split[0]]}' lies in more than one stratum of {name}. A "
                "cluster is resampled whole, so it must stay in one. If groups are numbered "
                "afresh in each stratum, give them labels that are unique across strata."
            )
    lonely = np.bincount(of_unit, units.multiplicity) < 2
    refused = lonely[of_row] & (lonely.all() or np.asarray(sizes) != 1)
    if refused.any():
        raise ValueError(
            f"Stratum '{labels[of_row[refused][0]]}' of {name} holds only one {units.noun}, so its "
            "variance cannot be estimated. Merge it with a similar stratum. If it is one of some "
            "that were chosen with certainty, give it a population_size of 1. For a subgroup of a "
            "survey, keep all the rows, and give the others a weight of 0."
        )
    return np.argsort(np.argsort(lonely, kind="stable"))[of_unit]


def build_class_units(
    sample: Sample, groups: Data, counts: Data = None, population_size: Data = None
) -> tuple[Sample, Units]:
    name = "y (stratify=True)"
    return build_units(
        sample, groups, _classes(sample.y), counts, population_size, strata_name=name
    )


def _classes(y: Data) -> Any:
    """Return each row's class. Where y is a matrix, equal rows of it make one class."""
    values = np.asarray(y)
    if y is None or (values.dtype.kind == "f" and (np.nan_to_num(values) % 1).any()):
        raise ValueError(
            f"stratify=True needs class labels, but y is {'None' if y is None else 'continuous'}. "
            "For strata of your own, pass strata to fit."
        )
    if values.ndim == 2 and values.shape[1] > 1:
        return identical_rows([y])
    return y.iloc[:, 0] if isinstance(y, pd.DataFrame) else y
