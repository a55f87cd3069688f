"""Applying once the first steps of a pipeline, where they treat each row on its own."""

from dataclasses import replace

from sklearn.pipeline import Pipeline

from ..._model import tree
from ..._probes.rowwise import FixedStep
from ..._sample import Sample, copy_rows
from ..._typing import Model
from .fixed_steps import is_known_rowwise


def after_rowwise_steps(model: Model, sample: Sample) -> tuple[Model, Sample, list[FixedStep]]:
    """Apply a fitted model's first steps, as long as they treat each row on its own.

    Return the rest of the model, the sample as it reaches that rest, and the steps that are only
    guessed to be row-wise.
    """
    guessed = []
    while type(model) is Pipeline and (steps := list(tree.children(model).items())):
        first = steps[0][1]
        if len(steps) == 1:
            model = first
            continue
        if not is_known_rowwise(first):
            if not (fixed := FixedStep(first, sample.X, sample.y)).seems_rowwise():
                break
            guessed.append(fixed)
        arrays = first.transform(copy_rows(sample.X)), sample.y
        model, sample = Pipeline(steps[1:]), replace(sample, arrays=arrays)
    return model, sample, guessed
