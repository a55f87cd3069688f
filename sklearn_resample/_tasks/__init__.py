"""What is done with one resample. There is one file for each kind of task."""
