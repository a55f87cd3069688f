"""The tasks of the wrappers and the plain functions: what is done with one resample."""
