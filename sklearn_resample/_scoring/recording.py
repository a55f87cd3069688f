"""A fitted model's answers on a test set, recorded once and replayed to scorers."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from .._sample import copy_rows, take
from .._storage.state import stored
from .._typing import Array, Data, Model
from .pooling import RESPONSES, Replay


@stored("recording")
@dataclass(eq=False)
class Recording:
    """Each method is called on the whole test set when a scorer first asks for it."""

    model: Model
    """None once it is known that no scorer will need it again."""
    X: Data
    kind: str | None
    classes: Any
    responses: dict[str, Any] = field(default_factory=dict)
    """Each method that the model has is a key. Its value is None until it is asked for."""

    @classmethod
    def of(cls, model: Model, X: Data) -> Recording:
        if hasattr(model, "fit") and type(model).__module__.startswith("sklearn."):
            check_is_fitted(model)
        methods = dict.fromkeys(name for name in RESPONSES if hasattr(model, name))
        kind = get_tags(model).estimator_type
        return cls(model, X, kind, getattr(model, "classes_", None), methods)

    def response(self, name: str, rows: Array) -> Any:
        if self.responses[name] is None:
            found = getattr(self.model, name)(copy_rows(self.X))
            self.responses[name] = found if isinstance(found, list) else np.array(found)
        found = self.responses[name]
        # With several outputs, probabilities come as a list with an array for each.
        if isinstance(found, list) and name == "predict_proba" and np.ndim(found[0]) == 2:
            return [part[rows] for part in found]
        return take(np.asarray(found), rows)

    def at(self, rows: Array) -> Recording:
        """Return the recording for these rows of the test set."""
        asked = {k: self.response(k, rows) for k, v in self.responses.items() if v is not None}
        return replace(self, X=take(self.X, rows), responses=self.responses | asked)

    def replay(self, rows: Array, X: Data) -> Replay:
        """A stand-in that knows the answers for this very X, which holds these rows."""
        return _LiveReplay(self, rows, X)


class _LiveReplay(Replay):
    """Whatever was not recorded is left to the model itself."""

    def __init__(self, recording: Recording, rows: Array, X: Data) -> None:
        super().__init__(recording.kind, recording.responses, recording.classes)
        self._recording, self._rows, self._X = recording, rows, X

    def __repr__(self) -> str:
        return repr(self._recording.model)

    def score(self, X: Data, y: Data, sample_weight: Data = None) -> float:
        weights = {} if sample_weight is None else {"sample_weight": sample_weight}
        return self._recording.model.score(X, y, **weights)

    def _respond(self, name: str, X: Data) -> Any:
        if X is self._X:
            return self._recording.response(name, self._rows)
        return getattr(self._recording.model, name)(X)

    def _other(self, name: str) -> Any:
        if name.startswith(("__", "_recording")) or name in RESPONSES:
            raise AttributeError(name)
        return getattr(self._recording.model, name)
