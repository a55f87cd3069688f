"""Stage 3: reading labelled arrays from a fit."""
