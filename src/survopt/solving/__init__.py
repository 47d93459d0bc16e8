"""From a problem to certified answers: single fits, paths and cross-checks."""
