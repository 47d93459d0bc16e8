"""Tools for testing a loss, a penalty or a backend of your own.

The checkers need no extra. The Hypothesis strategies need the extra `testing`.
"""

from typing import TYPE_CHECKING

import lazy_loader

if not TYPE_CHECKING:
    __getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
