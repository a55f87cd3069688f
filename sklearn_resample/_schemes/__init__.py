"""Which resamples there are, and how one becomes a data set."""
