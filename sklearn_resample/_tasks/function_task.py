"""The task of ``jackknife()`` and ``bootstrap()``: call a plain function on a resample."""

import math
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd

from .._alignment import entries
from .._alignment.array_components import array_aligner, check_array_align
from .._checks import takes_keyword
from .._components import Components
from .._estimate import Estimate
from .._labelled import as_labelled, positional_axes
from .._lazy import lazy
from .._messages import catching
from .._model.weights import WEIGHT
from .._probes.arguments import never_reads
from .._probes.arrangement import Arrangement, arrange
from .._probes.blame import calls_user_code
from .._probes.entry_order import check_fixed_order
from .._probes.other_data import holds_labels, other_data
from .._probes.subgroups import df_by_experiment, within
from .._probes.tallies import Tallies
from .._probes.verdict import Verdict, attempt, compare
from .._sample import Sample
from .._schemes.jackknife import RowCodes
from .._schemes.replicate_weights import ReplicateWeights
from .._schemes.resample import Resample
from .._schemes.scheme import Scheme, chunks
from .._schemes.units import Units
from .._storage.state import stored
from .._task import Facts, Outcome, Task, Values
from .._typing import Array
from . import vectorized

_ALIGN = "Pass align='sign', or align='permutation' if the order of the components can change too."
_NEVER_NEGATIVE = (
    *(np.var, np.std, np.nanvar, np.nanstd, np.ptp, np.linalg.norm),
    *(pd.Series.var, pd.Series.std, pd.DataFrame.var, pd.DataFrame.std),
)


@stored("function task")
@dataclass(eq=False)
class FunctionTask(Task):
    function: Callable[..., Any]
    sample: Sample
    units: Units
    makes_copies: bool
    """Whether the scheme can take a unit twice."""
    align: Components | str | None = field(default=None, kw_only=True)
    vectorized: bool | None = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(
                f"The first argument must be a function, not {self.function!r:.60}. For a "
                "scikit-learn model, use JackknifeEstimator or BootstrapEstimator."
            )
        name = getattr(self.function, "__name__", "<lambda>")
        self.name = "statistic" if name == "<lambda>" else name
        check_array_align(self.align)
        self.takes_axis = vectorized.needs_axis(self.function, self.vectorized)
        if WEIGHT in self.sample.row_params and not takes_keyword(self.function, WEIGHT):
            raise TypeError(
                f"The statistic {self.name!r} must take the keyword sample_weight, which holds "
                "each resample's weights. For a mean, use "
                "lambda x, sample_weight: np.average(x, weights=sample_weight)."
            )
        if WEIGHT in self.sample.row_params and never_reads(self.function, WEIGHT):
            raise ValueError(
                f"The statistic {self.name!r} never uses its sample_weight, so its error bars "
                "would be too small. A column of weights in the data is not adjusted for each "
                "resample. With a DataFrame, start with table.assign(weight=sample_weight)."
            )

    @lazy
    def arrangement(self) -> Arrangement:
        copies = self.makes_copies or self.units.counts.max() > 1
        if not copies or vectorized.is_reduction(self.function):
            return Arrangement()
        return arrange(self.sample, self.units, lambda data, _: [as_labelled("", self._call(data))])

    @lazy
    def estimates(self) -> dict[str, Estimate]:
        start = perf_counter()
        output = self.evaluate(self.units.resample())
        self.seconds = perf_counter() - start
        values, axes = as_labelled(self.name, output)
        check_fixed_order(self.name, output, self._call, self.sample, self.units, self.makes_copies)
        values = np.array(values, dtype=float, order="C")
        tally = axes and Tallies(partial(self._labelled_as, axes), values, self.units).count_rows()
        unsigned = tally or any(self.function is known for known in _NEVER_NEGATIVE)
        axes, null = axes or positional_axes(values.shape), np.nan if unsigned else 0.0
        known = 0.0 if unsigned else -np.inf, np.inf
        return {self.name: Estimate(self.name, values, axes, null=null, range=known, own=True)}

    @property
    def facts(self) -> Facts:
        jumps = self.function is np.median or self.function is np.nanmedian
        unaligned = {self.name: _ALIGN} if self.align is None else {}
        smooth, weighted = False if jumps else None, WEIGHT in self.sample.row_params
        labels = any(map(holds_labels, self.sample.arrays))
        return Facts(
            self.sample.X, unaligned=unaligned, smooth=smooth, has_labels=labels, weighted=weighted
        )

    @property
    def guess(self) -> str | None:
        guessed = self._vectorizes and not vectorized.is_reduction(self.function)
        return f"{self.name!r} keeps the resamples of a batch apart" if guessed else None

    @property
    def user_objects(self) -> list[Any]:
        return [self.function]

    def on_other_data(self, number: int) -> Values:
        values, axes = as_labelled(
            self.name, self._call(other_data(self.sample, self.units, number)[0])
        )
        if axes is not None:
            values = entries.by_labels(values, axes, self.estimates[self.name].axes)[0]
        return {self.name: values}

    def find_subgroups(self, scheme: Scheme) -> None:
        """Give each element the degrees of freedom of the part of a survey that it is about."""
        units, weighted = self.units, WEIGHT in self.sample.row_params
        if isinstance(scheme, ReplicateWeights):
            parts, df_of_rows = scheme.hidden_units, scheme.subgroup_df
        elif weighted + (units.strata is not None) + (units.groups is not None) > 1:
            parts, df_of_rows = units.of_row, units.subgroup_df
        else:
            return
        estimate = self.estimates[self.name]
        design = units, parts, df_of_rows, weighted
        df = df_by_experiment(lambda r: self(r).values[self.name], estimate.value, *design)
        self.estimates[self.name] = within(estimate, df)

    def singly(self) -> "FunctionTask":
        task = copy(self)
        task._vectorizes = False
        return task

    @calls_user_code
    def evaluate(self, resample: Resample) -> Any:
        resample = self.arrangement.ordered(resample)
        if self._plain_arrays and len(rows := resample.observations):
            return self.function(*[array.take(rows, 0) for array in self._plain_arrays])
        return self._call(self._data(resample))

    def __call__(self, resample: Resample) -> Outcome:
        estimate, output = self.estimates[self.name], self.evaluate(resample)
        # A plain number is the commonest output, and often cheaper than the checks below.
        if isinstance(output, float) and not estimate.axes and math.isfinite(output):
            return Outcome({self.name: np.asarray(output)})
        values, own_labels = as_labelled(self.name, output)
        defect = entries.missing_values(self.name, values, estimate.value)
        if own_labels is not None:
            values, lost = entries.by_labels(values, own_labels, estimate.axes)
            # A label that is new here may have pushed out another, as among the three largest.
            known = all(own.isin(full).all() for own, full in zip(own_labels, estimate.axes))
            if lost and known and defect is None:
                values = np.where(np.isnan(values) & self._tallies.are_zero(resample), 0, values)
        entries.check_shape(self.name, values, estimate.value)
        return Outcome({self.name: self._aligner(values)}, defect)

    def together(self, scheme: Scheme, indices: Array) -> Iterator[tuple[Array, Values]]:
        if not self._vectorizes:
            return
        shape = self.estimates[self.name].value.shape
        for places, found in self._in_batches(scheme, indices):
            if found.shape != (*shape, len(places)):
                raise ValueError(
                    f"With vectorized=True, {self.name!r} must reduce the last axis of its "
                    f"arguments, and so return the shape {(*shape, len(places))}, not "
                    f"{found.shape}. Use its axis argument, or set vectorized=False."
                )
            found = np.moveaxis(found, -1, 0)
            # Any that are not finite are done again singly, which gives the account of them.
            finite = np.asarray(np.isfinite(found).reshape(len(places), -1).all(axis=1))
            if self.align is not None:
                found[finite] = [self._aligner(each) for each in found[finite]]
            yield places[finite], {self.name: found[finite]}

    def row_codes(self, sample: Sample) -> RowCodes:
        def codes() -> Array:
            found = sample.row_codes()
            shared = found.max() + 1 < len(found) and self._ignores_order(found)
            return found if shared else np.arange(len(found))

        return codes

    def afresh(self) -> "FunctionTask":
        return replace(self)

    def _in_batches(self, scheme: Scheme, indices: Array) -> Iterator[tuple[Array, Array]]:
        """Yield places in ``indices``, and their values with a last axis over those places."""
        arrays = [vectorized.rows_last(array) for array in self.sample.arrays]
        weights = self.sample.row_params.get(WEIGHT)
        in_any_order = vectorized.is_reduction(self.function)
        size = vectorized.batch_size(arrays, self.units)
        for places in chunks(np.arange(len(indices)), size):
            rows = vectorized.drawn_rows(scheme, indices[places], in_any_order)
            if rows is not None and weights is None:
                yield from self._try(places, [a.take(rows, axis=-1) for a in arrays], {})
                continue
            resamples = list(map(self.arrangement.ordered, scheme.resamples(indices[places])))
            lengths = np.array([resample.repeats.sum() for resample in resamples])
            for same in (np.flatnonzero(lengths == n) for n in np.unique(lengths[lengths > 0])):
                rows, params = np.array([resamples[i].observations for i in same]), {}
                if weights is not None:
                    params[WEIGHT] = weights[rows] * [self._factors(resamples[i]) for i in same]
                yield from self._try(places[same], [a.take(rows, axis=-1) for a in arrays], params)

    def _try(
        self, places: Array, arrays: list[Array], params: dict[str, Array]
    ) -> Iterator[tuple[Array, Array]]:
        """Yield the batch's places and values, unless it fails or warns and must be done singly."""

        @calls_user_code
        def call() -> Array | None:
            with catching() as said:
                found = np.array(self.function(*arrays, **params, axis=-1), dtype=float)
            return None if said else found

        if (found := attempt(call)) is not None:
            yield places, found

    def _factors(self, resample: Resample) -> Array:
        """What multiplies the weight of each row. The units that are left make up for the rest."""
        rows, units = resample.observations, self.units
        if resample.weights is not None:
            return resample.weights[rows]
        n_units = len(rows) if units.groups is None else self._unit_shares[rows].sum().round()
        return np.full(len(rows), units.total / n_units)

    @lazy
    def _plain_arrays(self) -> tuple[Array, ...]:
        """The data, if nothing need be done to them but to take rows."""
        arrays = self.sample.arrays
        more = self.sample.row_params or self.takes_axis or self.arrangement.identities
        plain = all(type(array) is np.ndarray and array.flags.c_contiguous for array in arrays)
        return arrays if plain and not more else ()

    @lazy
    def _unit_shares(self) -> Array:
        return 1 / self.units.per_row(np.bincount(self.units.of_row, self.units.counts))

    @lazy
    def _aligner(self) -> Callable[[Array], Array]:
        return array_aligner(self.estimates[self.name].value, self.align)

    @lazy
    def _vectorizes(self) -> bool:
        if self.vectorized is False or not (
            self.takes_axis or vectorized.may_try(self.function, self.sample)
        ):
            return False
        return vectorized.keeps_apart(self.function, self.sample, self._call, self.takes_axis)

    def _data(self, resample: Resample) -> Sample:
        data = self.arrangement.take(self.sample, resample)
        if WEIGHT not in data.row_params:
            return data
        return data.weighted({WEIGHT: self._factors(resample)})

    @calls_user_code
    def _call(self, data: Sample) -> Any:
        if not self.takes_axis:
            return self.function(*data.arrays, **data.params)
        return self.function(*map(vectorized.rows_last, data.arrays), **data.params, axis=-1)

    def _ignores_order(self, codes: Array) -> bool:
        """Whether the estimate stays when the rows are shuffled, or sorted either way."""
        whole = self.units.resample()
        shuffled = np.random.default_rng(0).permutation(len(codes))
        rising = np.argsort(codes)
        orders = shuffled, rising, rising[::-1]
        resamples = (Resample(whole.rows[order], whole.repeats[order]) for order in orders)
        return all(self._on(resample) is Verdict.SAME for resample in resamples)

    def _on(self, resample: Resample) -> Verdict:
        """Whether this resample gives the estimate."""
        return compare(lambda: self(resample).values[self.name], self.estimates[self.name].value)

    def _labelled_as(self, wanted: Sequence[pd.Index], resample: Resample) -> Array:
        values, axes = as_labelled(self.name, self.evaluate(resample))
        return entries.by_labels(values, axes or (), wanted)[0]

    @lazy
    def _tallies(self) -> Tallies:
        estimate = self.estimates[self.name]
        return Tallies(partial(self._labelled_as, estimate.axes), estimate.value, self.units)
