"""The formulas: from replicates to bias, standard errors, pseudo-values and intervals."""
