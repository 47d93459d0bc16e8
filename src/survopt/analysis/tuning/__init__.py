"""The choice of a penalty's strength."""
