from .splits import Validation as Validation
from .splits import validate as validate
