"""The two wrappers and the two functions: arguments in, attributes out."""
