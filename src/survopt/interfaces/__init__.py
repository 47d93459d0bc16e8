"""The front doors: estimators, plots, the report and the command line."""
