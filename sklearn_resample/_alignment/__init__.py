"""Making a replicate's components, columns and classes those of the full fit."""
