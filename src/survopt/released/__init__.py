"""What earlier releases gave and the library no longer uses. `base/moved.py` leads here."""
