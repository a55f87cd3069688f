"""The moments of the raw data."""

from .moments import Table

__all__ = ["Table"]
