from .accessor.entry_points import Network, add_constraints, attach, tighten
from .api.compiling import jit
from .api.concept import Concept
from .api.datasheet import Datasheet
from .api.defaults import gives_size, require_sizes, with_preset
from .api.end_value import EndValue, Worth
from .api.fleet import Fleet
from .api.hookspecs import Study, hookimpl
from .api.parameters import Parameters, Size, parameter, port, series, size, state
from .api.physics import (
    Equipment,
    Mode,
    Orders,
    State,
    Step,
    Switching,
    Trace,
    Transfer,
)
from .api.plant import Plant
from .api.rated import RatedPlant
from .api.scheme import Course, Earnings, Followed, Form, Scheme, Sheet
from .api.table import Table
from .errors import (
    InputError,
    NothingToConvertError,
    SolveError,
    StorageError,
    StorageWarning,
)
from .solve.options import SolveOptions
from .studies.case import Case, load_case
from .studies.inputs import Inputs
from .studies.output.folder import save
from .studies.result import Result
from .studies.run import run
from .studies.sweeps import Sweep, sweep

__version__: str

__all__ = [
    "Case",
    "Concept",
    "Course",
    "Datasheet",
    "Earnings",
    "EndValue",
    "Equipment",
    "Fleet",
    "Followed",
    "Form",
    "InputError",
    "Inputs",
    "Mode",
    "Network",
    "NothingToConvertError",
    "Orders",
    "Parameters",
    "Plant",
    "RatedPlant",
    "Result",
    "Scheme",
    "Sheet",
    "Size",
    "SolveError",
    "SolveOptions",
    "State",
    "Step",
    "StorageError",
    "StorageWarning",
    "Study",
    "Sweep",
    "Switching",
    "Table",
    "Trace",
    "Transfer",
    "Worth",
    "add_constraints",
    "attach",
    "gives_size",
    "hookimpl",
    "jit",
    "load_case",
    "parameter",
    "port",
    "require_sizes",
    "run",
    "save",
    "series",
    "size",
    "state",
    "sweep",
    "tighten",
    "with_preset",
]
