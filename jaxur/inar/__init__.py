"""INAR(1) hidden Markov models of under-reporting (Fernández-Fontelo, Cabaña, Moriña, Arratia and Puig)."""

from jaxur.inar.inference import log_likelihood, smooth, viterbi
from jaxur.inar.model import HiddenINAR
from jaxur.inar.sir import sir_parameters
from jaxur.inar.stationary import moment_estimates, moments

__all__ = ["HiddenINAR", "log_likelihood", "moment_estimates", "moments", "sir_parameters", "smooth", "viterbi"]
