"""Nonlinear canonical correlation analysis. It knows nothing of resampling."""
