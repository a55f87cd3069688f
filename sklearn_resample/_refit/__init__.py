"""The full fit, and one refit that is read against it."""
