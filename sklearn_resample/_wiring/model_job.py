"""The job of a wrapper: fit the model to a resample, align it, and read its statistics."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from .._alignment.aligner import Aligner
from .._alignment.columns import Trace
from .._alignment.replicate import Replicate
from .._alignment.site import MEASURES
from .._cautions.rare_values import RareValues
from .._engines.budget import check_memory
from .._engines.outputs import Outcome
from .._exceptions import warn
from .._families import family_of
from .._model import tree
from .._model.fitter import Fitter
from .._model.weights import weight_name
from .._sample import Sample, column_names
from .._schemes.units import Units
from .._statistics.axes import label_axis
from .._statistics.estimate import Estimate
from .._statistics.fit import Fit
from .._statistics.linear_map import linear_statistics
from .._statistics.selection import available, by_name, select
from .._statistics.statistic import Statistic, as_labelled, positional_axes
from .._typing import Array, Model, Path
from .kernel_job import KernelChain

HIDDEN_COEF = "(coef)"
_SLOPES = ("coef_", "standardized_coef")
_MOST_HIDDEN_FLOATS = 2**25


@dataclass(frozen=True)
class ModelRecipe:
    """Plain data from which the job can be built again, as it is after unpickling."""

    template: Model
    sample: Sample
    units: Units
    seed: int
    request: dict[str, Any] | None
    align: Any
    keep: bool
    n_fits: int
    class_remedy: str
    reference: Model = None
    seconds: float = 0.0

    def fitter(self) -> Fitter:
        sizes = len(self.sample), int(self.units.counts.sum())
        as_weights = family_of(self.template).counts_as_weights(self.template, *sizes)
        if not as_weights and sizes[1] > sizes[0]:
            check_memory(
                8.0 * sizes[1] * np.prod(getattr(self.sample.X, "shape", (1,))[1:]),
                f"Writing out the {sizes[1]:,} counted rows for {type(self.template).__name__}",
                "Pass the counts as sample_weight if the model takes it, or use fewer.",
            )
        return Fitter(self.template, self.sample, self.units, self.seed, as_weights)

    def fitted(self, how: Callable[[Model, Sample], Any] | None) -> tuple[ModelRecipe, Any]:
        """Make the full fit, in just the way that the replicates will be made."""
        draw, start = self.fitter().draw(self.units.counts), perf_counter()
        output = draw.fit(how)
        return replace(self, reference=draw.model, seconds=perf_counter() - start), output

    def job(self) -> ModelJob:
        return ModelJob(self)

    def kernel(self, job: ModelJob, forced: bool) -> KernelChain:
        return KernelChain(self.reference, job.fitter, job.aligner, self.keep, forced)


class ModelJob:
    def __init__(self, recipe: ModelRecipe) -> None:
        start, sample = perf_counter(), recipe.sample
        self.fitter, self.keep = recipe.fitter(), recipe.keep
        calls = any(map(callable, (recipe.request or {}).values()))
        self.fitter.overwrites |= calls
        fit = Fit(recipe.reference, self.fitter.whole, recipe.align)
        trace, asked = Trace(fit.model, _input_names(sample.X)), _asked(recipe, fit)
        estimates = {
            s: _estimate(s, fit, trace, sample.y) for s in asked + _hidden(asked, fit, sample)
        }
        most = _MOST_HIDDEN_FLOATS / recipe.n_fits
        statistics = [
            s for s, found in estimates.items() if not s.hidden or found.value.size <= most
        ]
        self.estimates = {s.name: estimates[s] for s in statistics}
        self.visible = [s.name for s in asked]
        self.aligner = Aligner(
            fit, trace, statistics, self.estimates, recipe.align, recipe.keep, recipe.class_remedy
        )
        self.starts = _warm_starts(fit, recipe.template)
        self.weighted = all(_is_weighted(s, fit, self.aligner) for s in asked)
        self.jumps = any(fit.part(path).family.jumps for path in fit.steps)
        slopes = [s for s in asked if s.attribute in _SLOPES]
        raw = any(s.path not in self.aligner.columns for s in slopes)
        self.rare = RareValues(sample.X, trace.names if raw else None, recipe.units)
        final = fit.part(self.aligner.final)
        self.lost_rank = final.family.lost_rank(final.model) if slopes else np.inf
        if doubt := final.family.doubt(final):
            warn(doubt)
        self.seconds = recipe.seconds + (perf_counter() - start if calls else 0)

    @property
    def shapes(self) -> dict[Hashable, tuple[int, ...]]:
        return {
            **{name: estimate.value.shape for name, estimate in self.estimates.items()},
            **{site.key: (len(MEASURES), site.size) for site in self.aligner.sites},
        }

    def __call__(self, counts: Array, reweighting: Array | None) -> Outcome:
        draw = self.fitter.draw(counts, reweighting)
        for path, attributes in self.starts.items():
            tree.locate(draw.model, path).__dict__.update(attributes)
        replicate = Replicate(self.aligner, draw.model, draw.data)
        draw.fit(replicate.fit_model if self.aligner.sites else None)
        replicate.read()
        if not self.rare.check(counts) and replicate.lost_rank() > self.lost_rank:
            warn(
                "Columns are collinear in the resample, as when it lacks a rare reference level. "
                "Their coefficients are then not determined, and count as the model gives them, "
                "which widens and shifts the intervals. Merge rare categories, or drop a column."
            )
        return Outcome(replicate.values, replicate.defect, draw.model if self.keep else None)

    def remedy(self, counts: Array) -> str:
        """For a resample that could not be fitted."""
        classes, y = self.aligner.classes, self.fitter.sample.y
        if classes is not None and len(set(np.ravel(np.asarray(y)[counts > 0]))) < len(classes):
            return f" A class is missing from it. {self.aligner.class_remedy}"
        return ""


def _warm_starts(fit: Fit, template: Model) -> dict[Path, dict[str, Any]]:
    """Only where the step that is fitted is the very object in the template."""
    starts = {}
    for path in fit.steps:
        part, parents = fit.part(path), (fit.part(path[:i]).model for i in range(len(path)))
        if (start := part.family.warm_start(part.model)) and all(
            type(p) is Pipeline for p in parents
        ):
            starts[path] = start
    return {} if any(map(tree.is_search, tree.walk(template))) else starts


def _is_weighted(statistic: Statistic, fit: Fit, aligner: Aligner) -> bool:
    """Whether the statistic comes from steps that take weights."""
    if statistic.path is None:
        return False
    paths = (statistic.path, *aligner.relies_on[statistic.name])
    return all(weight_name(fit.part(path).model) for path in paths)


def _input_names(X: Any) -> list[Any] | None:
    if len(getattr(X, "shape", ())) != 2:
        return None
    return column_names(X) or [f"x{j}" for j in range(X.shape[1])]


def _asked(recipe: ModelRecipe, fit: Fit) -> list[Statistic]:
    asked = select(recipe.request, fit)
    if not asked and not recipe.keep:
        raise ValueError(
            f"{type(fit.part(fit.steps[-1]).model).__name__} has no default statistic. Set "
            f"statistics to a name ({', '.join(available(fit)) or 'it has none'}) or to a callable "
            "f(estimator, X, y); or, for predict_interval alone, set keep_estimators=True."
        )
    return asked


def _hidden(asked: list[Statistic], fit: Fit, sample: Sample) -> list[Statistic]:
    final, hidden = fit.steps[-1], linear_statistics(fit, sample.X)
    covered = any((s.name, s.path, s.attribute) == ("coef_", final, "coef_") for s in asked)
    if not covered and hasattr(fit.part(final).model, "coef_"):
        with suppress(TypeError, ValueError):  # a coef_ that is no statistic, and was not asked for
            hidden.append(replace(by_name(HIDDEN_COEF, "coef_", fit), hidden=True))
    return hidden


def _estimate(statistic: Statistic, fit: Fit, trace: Trace, y: Any) -> Estimate:
    values, axes = as_labelled(statistic.name, statistic.read(fit))
    values = np.array(values, dtype=float, order="C")
    if axes is None and statistic.path is not None:
        part, kinds = fit.part(statistic.path), statistic.kinds
        features = [c.name for c in trace.into(statistic.path)] if "feature" in kinds else ()
        axes = tuple(label_axis(k, n, part, features, y) for k, n in zip(kinds, values.shape))
    return Estimate(statistic.name, values, axes or positional_axes(values.shape))
