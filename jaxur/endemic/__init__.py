"""The endemic-epidemic model with under-reporting (Bracher and Held)."""

from jaxur.endemic.exact import ExactEndemicEpidemic, exact_log_likelihood
from jaxur.endemic.filtering import log_likelihood
from jaxur.endemic.model import EndemicEpidemic
from jaxur.endemic.stationary import debias, equivalent_model, predicted_bias, stationary_moments

__all__ = [
    "EndemicEpidemic",
    "ExactEndemicEpidemic",
    "debias",
    "equivalent_model",
    "exact_log_likelihood",
    "log_likelihood",
    "predicted_bias",
    "stationary_moments",
]
