"""Kernels compute a whole block of replicates by matrix algebra, without refitting."""
