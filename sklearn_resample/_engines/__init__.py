"""Stage 2: fitting the resamples, one by one through joblib or a block at once in a kernel."""
