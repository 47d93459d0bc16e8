"""The plots of `survopt.plots`."""
