"""Reading labelled arrays from a fitted model."""
