"""Everything around a fit: prediction, metrics, tuning, standard errors and validation."""
