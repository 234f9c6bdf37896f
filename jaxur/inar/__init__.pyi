from .inference import log_likelihood as log_likelihood
from .inference import smooth as smooth
from .inference import viterbi as viterbi
from .model import HiddenINAR as HiddenINAR
from .sir import sir_parameters as sir_parameters
from .stationary import moment_estimates as moment_estimates
from .stationary import moments as moments
