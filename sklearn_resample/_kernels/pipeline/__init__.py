"""Joining the kernels of a model's steps, with any search around them."""
