"""What users call: the two wrappers and the two functions."""
