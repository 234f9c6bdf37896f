"""The endemic-epidemic model with under-reporting (Bracher and Held)."""

from jaxur.endemic.filtering import log_likelihood
from jaxur.endemic.model import EndemicEpidemic

__all__ = ["EndemicEpidemic", "log_likelihood"]
