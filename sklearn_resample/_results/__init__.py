"""Stage 5: from replicates to bias, standard errors, pseudo-values and intervals."""
