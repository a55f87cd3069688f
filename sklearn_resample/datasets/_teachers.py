"""The teachers of Daniel (1989)."""

from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from .._storage.state import public

_FEATURES = ["professionalism", "avoidance", "overlooking"]
_DESCRIPTION = """\
Teachers' confidence in beginning teachers

69 teachers rated the typical beginning teacher on three subscales of a "logic of confidence"
measure: professionalism, avoidance (of direct supervision) and overlooking (of undesirable
behaviour). The target is the rater's own experience, coded as in the source: 1 for experienced,
2 for novice. The groups are the 23 random subsets of the published jackknife. As printed, group 3
has 4 cases and group 7 has 2; the others have 3.

Collected by L. G. Daniel and K. R. Okeafor (1987). Taken from Table 1 of L. G. Daniel (1989), "Use
of the jackknife statistic to establish the external validity of discriminant analysis results",
ERIC document ED 305 382.
"""


@public("sklearn_resample.datasets")
def load_teachers(*, return_X_y: bool = False, as_frame: bool = False) -> Any:
    """Load the 69 teachers, 3 subscales and 23 jackknife groups of Daniel (1989).

    The data were collected by Daniel and Okeafor (1987).

    Parameters
    ----------
    return_X_y : bool, default=False
        Return ``(data, target)`` only.
    as_frame : bool, default=False
        Return pandas objects, indexed by case number.

    Returns
    -------
    dataset : Bunch
        It has these attributes.

        - ``data``, of shape (69, 3): the scores on the subscales.
        - ``target``, of shape (69,): 1 for an experienced teacher, and 2 for a novice.
        - ``groups``, of shape (69,): the group of the published jackknife, from 1 to 23.
        - ``feature_names`` and ``target_names``: the names of the subscales and of the classes.
        - ``frame``, of shape (69, 5): all the columns. It is None unless ``as_frame=True``.
        - ``DESCR``: a description, with the source.
    (data, target) : tuple
        In place of the above, if ``return_X_y=True``.

    Examples
    --------
    >>> from sklearn_resample.datasets import load_teachers
    >>> load_teachers().data.shape
    (69, 3)
    """
    with (files(__package__) / "teachers.csv").open(encoding="utf-8") as file:
        frame = pd.read_csv(file, index_col="case")[[*_FEATURES, "experience", "group"]]
    frame = frame.astype(dict.fromkeys(_FEATURES, float))
    columns = [frame[_FEATURES], frame["experience"], frame["group"]]
    data, target, groups = columns if as_frame else (c.to_numpy(copy=True) for c in columns)
    if return_X_y:
        return data, target
    return Bunch(
        data=data,
        target=target,
        groups=groups,
        feature_names=list(_FEATURES),
        target_names=np.array(["experienced", "novice"]),
        frame=frame if as_frame else None,
        DESCR=_DESCRIPTION,
    )
