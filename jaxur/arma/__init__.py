"""ARMA series with some points misreported by a constant factor (Moriña, Fernández-Fontelo, Cabaña and Puig)."""

from jaxur.arma.likelihood import log_likelihood
from jaxur.arma.model import MisreportedARMA
from jaxur.arma.process import autocorrelation

__all__ = ["MisreportedARMA", "autocorrelation", "log_likelihood"]
