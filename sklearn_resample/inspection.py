"""Which columns a model relies on."""

from ._scoring.importance_interval import importance_interval

__all__ = ["importance_interval"]
