"""Moments and solvers for a block of resamples. Nothing here knows scikit-learn's models."""
