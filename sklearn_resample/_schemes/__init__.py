"""Stage 1: which resamples there are. A resample is a vector of counts over the rows."""
