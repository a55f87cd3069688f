"""Populations whose true values are known, for the coverage study.

A registry maps a label to a function that builds the population. The default interval was
developed on ``POPULATIONS``, and never on ``HELD_OUT``.
"""

from . import components, designs, functions, generalized, least_squares, penalties, scoring
from .held_out import HELD_OUT

POPULATIONS = (
    least_squares.POPULATIONS
    | generalized.POPULATIONS
    | penalties.POPULATIONS
    | components.POPULATIONS
    | designs.POPULATIONS
    | functions.POPULATIONS
    | scoring.POPULATIONS
)

__all__ = ["HELD_OUT", "POPULATIONS"]
