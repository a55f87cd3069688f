"""Permutation tests, from the shuffled fits to their display."""
