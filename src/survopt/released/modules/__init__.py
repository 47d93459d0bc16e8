"""Modules that earlier releases gave and the library no longer uses."""
