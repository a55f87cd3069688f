"""The fitted members of scikit-learn's ensembles, and the data that each was fitted to."""

import numpy as np
from sklearn import ensemble, multiclass, multioutput
from sklearn.pipeline import Pipeline

from .._sample import indexable, take
from .._typing import Data, Model

BAGS = ensemble.BaggingClassifier, ensemble.BaggingRegressor
_ENCODE_CLASSES = ensemble.VotingClassifier, ensemble.StackingClassifier, ensemble.BaggingClassifier
_NAMED = (*_ENCODE_CLASSES[:2], ensemble.VotingRegressor, ensemble.StackingRegressor)
_BY_TARGET = multioutput.MultiOutputClassifier, multioutput.MultiOutputRegressor


def fitted_members(model: Model) -> dict[str, Model]:
    """Return an ensemble's fitted members, by name or else by number.

    A forest's trees have no parts of interest, and are left out.
    """
    members = getattr(model, "__dict__", {}).get("estimators_")
    if members is None:
        return {}
    if isinstance(model, _NAMED):
        return {} if getattr(model, "cv", None) == "prefit" else dict(model.named_estimators_)
    numbered = isinstance(model, (*_BY_TARGET, multiclass.OneVsRestClassifier)) or (
        isinstance(model, BAGS) and isinstance(members[0], Pipeline)
    )
    return {str(number): member for number, member in enumerate(members)} if numbered else {}


def member_data(model: Model, name: str, X: Data, y: Data) -> tuple[Data, Data]:
    """Return X and y as the named member was fitted to them. Without y, all rows are kept."""
    if isinstance(model, BAGS):
        X = indexable("X", X)
        X = (X if hasattr(X, "tocsr") else np.asarray(X))[:, model.estimators_features_[int(name)]]
    if y is None:
        return X, None
    if isinstance(model, _BY_TARGET):
        y = np.asarray(y)[:, int(name)]
    elif isinstance(model, multiclass.OneVsRestClassifier):
        y = model.label_binarizer_.transform(y).tocsc()[:, [int(name)]].toarray().ravel()
    elif isinstance(model, _ENCODE_CLASSES) and np.shape(y)[1:] in ((), (1,)):
        y = np.searchsorted(model.classes_, np.ravel(y))
    if isinstance(model, BAGS):
        rows = model.estimators_samples_[int(name)]
        return take(X, rows), np.ravel(y)[rows]
    return X, y
