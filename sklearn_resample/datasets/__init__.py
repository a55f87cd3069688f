"""The example data that come with the package."""

from ._teachers import load_teachers

__all__ = ["load_teachers"]
