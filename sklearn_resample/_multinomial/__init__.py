"""The workings of ``sklearn_resample.multinomial``."""
