"""Choosing the number of PLS components, from the folds to their display."""
