"""Experiments on the user's code, and the audit that checks a shortcut against plain refits."""
