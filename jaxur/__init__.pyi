from . import data as data
from . import datasets as datasets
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
from .workflows.bootstrap import bootstrap as bootstrap
from .workflows.compare import compare as compare
from .workflows.compare import likelihood_ratio_test as likelihood_ratio_test
from .workflows.distribution import distribution as distribution
from .workflows.fit import fit as fit
from .workflows.results import Fit as Fit
from .workflows.results.posterior import Posterior as Posterior
from .workflows.sample import sample as sample
from .workflows.sensitivity import sensitivity as sensitivity
from .workflows.simulate import simulate as simulate
from .workflows.study import Scenario as Scenario
from .workflows.study import study as study

__version__: str
