"""Handling any scikit-learn estimator: finding its parts, and fitting a copy to a resample."""
