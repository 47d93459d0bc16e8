"""Results in the words and numbers that the command line and the report share."""
