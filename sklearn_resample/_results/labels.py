"""Row labels for the tables of results."""

from collections.abc import Sequence

import numpy as np
import pandas as pd


def element_labels(axes: Sequence[pd.Index]) -> pd.DataFrame:
    """One row for each element of an array with these axes, in C order; one column a level."""
    shape = [len(axis) for axis in axes]
    size = int(np.prod(shape))
    positions = np.unravel_index(np.arange(size), shape) if axes and size else [[]] * len(axes)
    columns: dict[str, pd.Index] = {}
    for axis, position in zip(axes, positions):
        for level in range(axis.nlevels):
            name = stem = "index" if axis.names[level] is None else str(axis.names[level])
            copy = 1
            while name in columns or name == "statistic":
                copy += 1
                name = f"{stem}_{copy}"
            columns[name] = axis.get_level_values(level).take(position).astype(object)
    return pd.DataFrame(columns, index=range(size), dtype=object)


def stack_tables(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Join summaries whose indexes have different levels; a level that does not apply is blank."""
    labels = [table.index.to_frame(index=False).astype(object) for table in tables]
    levels = list(dict.fromkeys(name for frame in labels for name in frame))
    last = ("variable", "category", "component", "feature")
    levels.sort(key=lambda name: last.index(name) if name in last else -1)
    filled = pd.concat([frame.reindex(columns=levels, fill_value="") for frame in labels])
    stacked = pd.concat(tables, ignore_index=True)
    stacked.index = ordered_index(filled)
    return stacked


def ordered_index(labels: pd.DataFrame) -> pd.Index:
    """An index whose levels keep the order of appearance, so that pandas treats it as sorted."""
    if labels.shape[1] == 1:
        return pd.Index(list(labels.iloc[:, 0]), name=labels.columns[0], tupleize_cols=False)
    codes, levels = zip(*(pd.factorize(column) for _, column in labels.items()))
    return pd.MultiIndex([level.infer_objects() for level in levels], codes, names=labels.columns)
