"""Applying once the first steps of a pipeline, where they treat each row on its own."""

from __future__ import annotations

from dataclasses import replace

from sklearn.pipeline import Pipeline

from ..._model import tree
from ..._probes.rowwise import proves_rowwise
from ..._sample import Sample, copy_rows
from ..._typing import Model
from .fixed_steps import is_known_rowwise


def after_rowwise_steps(model: Model, sample: Sample) -> tuple[Model, Sample]:
    """The rest of a fitted model, and the sample as it reaches that rest in any fold."""
    if type(model) is not Pipeline or not (steps := list(tree.children(model).items())):
        return model, sample
    first = steps[0][1]
    if len(steps) == 1:
        return after_rowwise_steps(first, sample)
    if not (is_known_rowwise(first) or proves_rowwise(first, sample.X, sample.y)):
        return model, sample
    arrays = first.transform(copy_rows(sample.X)), sample.y
    return after_rowwise_steps(Pipeline(steps[1:]), replace(sample, arrays=arrays))
