"""Standard errors, intervals and checks of a fit."""
