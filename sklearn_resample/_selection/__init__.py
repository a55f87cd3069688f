"""The workings of ``sklearn_resample.model_selection``."""
