from . import backends as backends
from . import datasets as datasets
from . import forms as forms
from . import losses as losses
from . import metrics as metrics
from . import penalties as penalties
from .analysis.model import Model as Model
from .base.errors import ConvergenceWarning as ConvergenceWarning
from .base.errors import DataError as DataError
from .base.errors import DataWarning as DataWarning
from .base.errors import MissingExtraError as MissingExtraError
from .base.errors import ParameterError as ParameterError
from .base.errors import SolverError as SolverError
from .base.errors import SurvoptError as SurvoptError
from .base.errors import SurvoptWarning as SurvoptWarning
from .base.errors import UnsupportedError as UnsupportedError
from .base.status import Status as Status
from .data.strata import make_strata as make_strata
from .data.survival_data import SurvivalData as SurvivalData
from .data.tables import read_features as read_features
from .data.tables import read_table as read_table
from .problem import Problem as Problem

__version__: str
