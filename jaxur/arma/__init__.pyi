from .likelihood import log_likelihood as log_likelihood
from .model import MisreportedARMA as MisreportedARMA
from .process import autocorrelation as autocorrelation
