"""Certified penalised regression for right-censored survival data."""

from typing import TYPE_CHECKING

import lazy_loader

from survopt.released.paths import forward_old_paths

__version__ = "0.3.0"

forward_old_paths()

# __init__.pyi lists the public names. Each is imported on first use, which keeps start-up short.
if not TYPE_CHECKING:
    __getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
