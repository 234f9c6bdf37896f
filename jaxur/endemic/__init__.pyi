from .exact import exact_log_likelihood as exact_log_likelihood
from .exact_model import ExactEndemicEpidemic as ExactEndemicEpidemic
from .filtering import log_likelihood as log_likelihood
from .model import EndemicEpidemic as EndemicEpidemic
from .stationary import debias as debias
from .stationary import equivalent_model as equivalent_model
from .stationary import predicted_bias as predicted_bias
from .stationary import stationary_moments as stationary_moments
