"""The tasks of ``permutation_test``: statistics of a fit to a shuffled y, and its held-out scores.

A permutation test is exact only if each fit is treated as the real one is. So no fit is aligned
with the real fit, started from it, or read in the light of the columns that it chose.
"""

from collections.abc import Hashable, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from time import perf_counter
from typing import cast

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import BaseCrossValidator

from .._alignment import entries
from .._estimate import Estimate
from .._kernels.pipeline.stages import after_rowwise_steps
from .._labelled import as_labelled
from .._lazy import lazy
from .._messages import catching
from .._model.leak_free import LeakFreeSplit, Splits
from .._model.refitter import Refit
from .._model.tracker import RowTracker
from .._model.tree import from_sklearn
from .._probes.verdict import agree, attempt
from .._sample import to_floats
from .._schemes.resample import Resample
from .._schemes.scheme import Block, Counts
from .._scoring.held_out import HeldOut
from .._scoring.pooling import Predictions
from .._scoring.scorers import Scorer
from .._statistics.fitted_model import FittedModel
from .._statistics.linear_map import OFFSET, SLOPE
from .._task import BlockOutcome, BlockTask, NoKernel, Outcome, Plan, Task
from .._tasks.model_task import ModelTask
from .._typing import Array, Data

_NOISE_FITS, _NOISE_MARGIN = 4, 5
"""Five times the range of five values hardly ever falls short of the range of a hundred."""


@dataclass
class UnalignedStatistics(Task):
    """``model`` is the wrappers' task, which knows the statistics, their labels and the kernel."""

    model: ModelTask

    def __post_init__(self) -> None:
        self.statistics = [s for s in self.model.reference.statistics if not s.hidden]
        self.seconds = self.model.seconds

    @property
    def estimates(self) -> dict[str, Estimate]:
        return self.model.estimates

    @property
    def visible(self) -> list[str]:
        return self.model.visible

    @property
    def audited(self) -> list[Hashable]:
        return [*self.visible]

    def __call__(self, resample: Resample) -> Outcome:
        refit = Refit(self.model.refitter, resample)
        refit.fit()
        fit, defect = FittedModel(refit.model, refit.data), None
        values: dict[Hashable, Array] = {}
        for statistic in self.statistics:
            estimate = self.estimates[statistic.name]
            found, own = as_labelled(statistic.name, statistic.read(fit))
            if found.shape != estimate.value.shape:
                raise ValueError(
                    f"The statistic {statistic.name!r} has shape {found.shape} here but "
                    f"{estimate.value.shape} with the real y. If the model chooses its own columns "
                    "or components, test 'input_coef' or a cross-validated score instead."
                )
            if own is not None:
                reordered, lost = entries.by_labels(found, own, estimate.axes)
                found = found if lost else reordered
            values[statistic.name] = found = np.where(np.isinf(found), np.nan, found)
            defect = defect or entries.missing_values(statistic.name, found, estimate.value)
        return Outcome(values, defect)

    def noise(self) -> dict[str, Array]:
        """Return how far apart two equal values may come out, for each statistic's flat elements.

        It is measured on the real data with the rows in other orders. Data in single precision
        add their rounding, which no order changes.
        """
        whole, rng = self.model.units.resample(), np.random.default_rng(0)
        orders = (rng.permutation(len(whole.rows)) for _ in range(_NOISE_FITS))
        fits = [attempt(partial(self, Resample(whole.rows[o], whole.repeats[o]))) for o in orders]
        single = any(map(_is_single, self.model.sample.arrays))
        found = {}
        for name in self.visible:
            values = [self.estimates[name].value, *(fit.values[name] for fit in fits if fit)]
            sizes = np.abs(values).reshape(len(values), -1)  # a component may change its sign
            found[name] = _NOISE_MARGIN * (np.ptp(sizes, axis=0) + single * 1e-6 * sizes[0])
        return found

    def plan(self, forced: bool) -> Plan:
        plan = self.model.plan(forced)
        return replace(plan, task=UnalignedStatistics(cast(ModelTask, plan.task)), fixed_steps=())


def _is_single(data: Data) -> bool:
    """Whether an array, or any column of a table, is in single precision."""
    dtypes = getattr(data, "dtypes", getattr(data, "dtype", None))
    return any(
        str(dtype).lower() == "float32" for dtype in np.ravel(np.array(dtypes, dtype=object))
    )


@dataclass
class HeldOutScores(Task):
    """Cross-validates afresh for each y, and scores the pooled predictions."""

    model: ModelTask
    scorers: Mapping[str, Scorer]
    splitter: BaseCrossValidator | Splits
    groups: Data
    only_q2: bool

    def __post_init__(self) -> None:
        self.classes = getattr(self.model.full_fit, "classes_", None)
        self.held_out = HeldOut(self.model.refitter, classes=self.classes)

    @lazy
    def estimates(self) -> dict[str, Estimate]:
        start = perf_counter()
        scores = self(self.model.units.resample()).values
        self.seconds = perf_counter() - start
        return {
            k: Estimate(k, np.array(scores[k]), (), alternative="greater") for k in self.scorers
        }

    def splits(self, y: Data) -> Splits:
        """Stratified folds must follow the shuffled y, or only the real y would be balanced."""
        if isinstance(self.splitter, list):
            return self.splitter
        cv, units = deepcopy(self.splitter), self.model.units
        if units.groups is not None:
            cv = LeakFreeSplit(cv, cv, RowTracker(units.origin, y), units, classifier=False)
        return list(cv.split(self.model.sample.X, y, self.groups))

    def __call__(self, resample: Resample) -> Outcome:
        sample, parts = self.model.sample, []
        sample = sample if resample.y is None else sample.with_target(resample.y)
        for train, test in self.splits(sample.y):
            fold = replace(resample, rows=np.sort(train), repeats=np.ones_like(train))
            parts.append(self.held_out.on_rows(fold, test).kept)
        pooled = Predictions.pooled(parts)
        scores = pooled.score(self.scorers, self.model.template, sample, self.classes)
        undefined = ValueError("The score is NaN.") if np.isnan([*scores.values()]).any() else None
        return Outcome({name: np.array(score) for name, score in scores.items()}, undefined)

    def plan(self, forced: bool) -> Plan:
        if not self.only_q2:
            raise NoKernel("among the cross-validated scores, only Q² has one")
        y, rng = np.asarray(self.model.sample.y), np.random.default_rng(0)
        with catching():  # the splitter has had its say on the real y
            splits, *trials = map(self.splits, [y, *(rng.permutation(y) for _ in range(3))])
        for others in trials:
            if not agree(others, splits):
                raise NoKernel("the folds depend on y")
        rest, sample, guessed = after_rowwise_steps(self.model.full_fit, self.model.sample)
        model = replace(self.model, template=clone(rest), sample=sample, full_fit=rest)
        if OFFSET not in (attempt(lambda: model.estimates) or ()):
            raise NoKernel("the model is not linear in its columns")
        plan = model.plan(forced)
        guesses = [step.guess for step in guessed] + [plan.guess] * bool(plan.guess)
        if not (isinstance(self.splitter, list) or from_sklearn(self.splitter)):
            guesses.append("the folds do not depend on y")
        kernel = _Q2Kernel(self, plan.kernel, to_floats(sample.X), splits)
        return Plan(kernel, self, " and that ".join(map(str, guesses)) or None)


class _Q2Kernel:
    """The model's own kernel fits each fold for a block of shuffles, and gives its linear map."""

    def __init__(self, task: HeldOutScores, fits: BlockTask, X: Array, splits: Splits) -> None:
        self.fits, self.splits, self.names = fits, splits, list(task.scorers)
        self.n_columns, self.mostly_products = fits.n_columns, fits.mostly_products
        self.X, y = X, np.asarray(task.model.sample.y)
        values, unsafe, _ = self(Counts(task.model.units.counts[None], targets=y[None]))
        error = abs(values[self.names[0]][0] - task.estimates[self.names[0]].value)
        self.usable = bool(not unsafe[0] and error < 1e-9)

    def footprint(self, one_row_each: bool) -> int:
        return self.fits.footprint(False)

    def __call__(self, block: Block) -> BlockOutcome:
        assert isinstance(block, Counts) and block.targets is not None
        size, (n_rows, n_columns) = len(block), self.X.shape
        Y = np.asarray(block.targets, dtype=float).reshape(size, n_rows, -1)
        press, unsafe = np.zeros(size), np.zeros(size, dtype=bool)
        for train, test in self.splits:
            counts = np.tile(np.bincount(train, minlength=n_rows), (size, 1))
            values, doubtful, unfinished = self.fits(replace(block, matrix=counts))
            unsafe |= doubtful | bool(unfinished)
            if unsafe.all():
                break
            slope = values.get(SLOPE, values["coef_"]).reshape(-1, n_columns)
            fitted = (slope @ self.X[test].T).reshape(size, -1, len(test)).swapaxes(1, 2)
            press += ((fitted + values[OFFSET].reshape(size, 1, -1) - Y[:, test]) ** 2).sum((1, 2))
        held_out = Y[:, np.concatenate([test for _, test in self.splits])]
        with np.errstate(all="ignore"):
            q2 = 1 - press / (held_out.shape[1] * held_out.var(axis=1).sum(axis=1))
        return dict.fromkeys(self.names, q2), unsafe | ~np.isfinite(q2), {}
