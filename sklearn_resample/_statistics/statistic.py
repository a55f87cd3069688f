"""A statistic: where it is read, and what its axes mean."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .._families.family import INTERCEPTS, SLOPES
from .._typing import Path
from .effects import Effects


@dataclass(frozen=True, eq=False)
class Statistic:
    name: str
    path: Path | None = None
    """The part that it is read from; None for the wrapped model as a whole."""
    attribute: str | None = None
    function: Callable[..., Any] | None = None
    kinds: tuple[str, ...] = ()
    """What each axis runs over: feature, class, target, component or index."""
    hidden: bool = False
    """Not asked for, but kept so that ``coef_interval_`` and predictions need no new fits."""
    effects: Effects | None = None
    """For a statistic of the whole model that has an entry for each input column."""
    search: Path = ()
    """Where ``path`` is None, the place of the search whose own attribute is read."""

    @property
    def is_coefficient(self) -> bool:
        return self.effects is not None or self.attribute in SLOPES | INTERCEPTS

    def read(self, fit: Any) -> Any:
        if self.effects is not None:
            return self.effects(fit)
        if self.function is not None:
            return (
                self.function(fit) if self.hidden else self.function(fit.model, *fit.sample.arrays)
            )
        assert self.attribute is not None
        if self.path is None:
            return getattr(fit.as_given(self.search), self.attribute)
        return fit.step(self.path).read(self.attribute)
