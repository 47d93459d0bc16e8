"""What each column is: the outcome, the subject, a stratum or a covariate."""
