"""Splits inside a model that cannot be kept free of leaks."""

from collections.abc import Iterator

from sklearn.preprocessing import TargetEncoder

from .._estimate import Finding
from .._inference.inference import Inference
from .._model.inner_splits import ENCODER_TAKES_SPLITTER
from .._model.tree import is_sampler, walk
from .._typing import Model
from .evidence import Evidence


def uncontrolled_splits(inference: Inference, evidence: Evidence) -> Iterator[Finding]:
    template, units = evidence.task.facts.template, evidence.scheme.units
    if evidence.scheme.makes_copies or units.groups is not None:
        for split in _described(template, int(units.counts.sum())):
            yield Finding(
                warning="Copies of a row, or rows of a group, can fall on both sides of a split "
                f"that cannot be controlled, so the replicates may overfit: {split}."
            )


def _described(model: Model, n_rows: int) -> list[str]:
    """Describe the splits that the model makes in a way that cannot be reached from outside."""
    found = []
    for part in walk(model):
        state, name = getattr(part, "__dict__", {}), type(part).__name__
        stopping = state.get("early_stopping", state.get("n_iter_no_change") is not None)
        stops = n_rows > 10_000 if isinstance(stopping, str) else stopping
        if stops and state.get("validation_fraction") is not None:
            found.append(f"{name}'s early stopping (turn it off, and fix the number of iterations)")
        if state.get("probability") is True:
            found.append(f"{name}(probability=True) (use CalibratedClassifierCV instead)")
        if is_sampler(part) and "cv" in state:
            found.append(f"{name}'s cross-validation (use a sampler that has none)")
        if isinstance(part, TargetEncoder) and not ENCODER_TAKES_SPLITTER:
            found.append("TargetEncoder (upgrade to scikit-learn 1.9)")
    return list(dict.fromkeys(found))
