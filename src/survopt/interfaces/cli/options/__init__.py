"""Groups of options that several commands share. Each is a dataclass whose fields are the flags."""
