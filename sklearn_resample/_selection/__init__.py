"""Splitters, the selector of significant columns, and variance inflation."""
