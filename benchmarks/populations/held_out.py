"""Populations that are written after the default interval is frozen, and never used to tune it."""

HELD_OUT = {}
