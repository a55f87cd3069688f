"""Selecting columns by their error bars."""

from ._selection.significant import SelectSignificant

__all__ = ["SelectSignificant"]
