"""The labels along the axes of a statistic."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._families.family import Step
from .._sample import column_names
from .._typing import Data


def label_axis(kind: str, length: int, part: Step, features: Sequence[Any], y: Data) -> pd.Index:
    labels: Sequence[Any] = ()
    if kind == "component":
        return pd.RangeIndex(1, length + 1, name="component")
    if kind == "feature":
        labels = features
    elif kind == "class":
        labels = [_class_label(key) for key in class_keys(part, length)]
    elif kind == "target":
        labels = column_names(y) or (["y"] if length == 1 else [f"y{i}" for i in range(length)])
    name = "target" if kind == "class" else kind
    if len(labels) != length:
        return pd.RangeIndex(length, name=name)
    return pd.Index(list(labels), name=name, tupleize_cols=False)


def class_keys(part: Step, length: int) -> list[tuple[Any, ...]]:
    """Return the class, or the pair of classes, behind each row of a classifier's attribute."""
    return part.family.statistics.class_keys(np.asarray(part.model.classes_).tolist(), length)


def _class_label(key: tuple[Any, ...]) -> Any:
    return key[0] if len(key) == 1 else f"{key[0]} vs {key[1]}"
