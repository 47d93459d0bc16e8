from .base import Backend as Backend
from .base import Candidate as Candidate
from .base import Request as Request
from .highs import Highs as Highs
from .registry import get as get
from .registry import names as names
from .registry import register as register
from .registry import unregister as unregister
