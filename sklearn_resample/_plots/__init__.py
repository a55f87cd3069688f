"""The workings of ``sklearn_resample.plot``."""
