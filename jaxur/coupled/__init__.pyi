from .likelihood import log_likelihood as log_likelihood
from .model import CoupledEpidemic as CoupledEpidemic
from .weights import power_law as power_law
