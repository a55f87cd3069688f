"""Warnings for the cases in which a correctly computed result would still mislead."""
