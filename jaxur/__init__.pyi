from . import data as data
from . import endemic as endemic
from . import engine as engine
from . import numerics as numerics
from .data import Calendar as Calendar
from .data import Panel as Panel
from .data import Triangle as Triangle
from .data import read_counts as read_counts
from .data import read_triangle as read_triangle
from .endemic import EndemicEpidemic as EndemicEpidemic
from .errors import InputError as InputError
from .errors import JaxurWarning as JaxurWarning
from .model import Model as Model
from .workflows.fit import fit as fit
from .workflows.results import Fit as Fit
from .workflows.simulate import simulate as simulate

__version__: str
