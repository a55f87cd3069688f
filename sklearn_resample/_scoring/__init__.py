"""Scores of models: ``score_interval`` and ``validation_report``."""
