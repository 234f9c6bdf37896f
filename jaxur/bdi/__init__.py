"""Reports of the removals in a birth-death-immigration process, and their moments (O'Dea and Drake)."""

from jaxur.bdi.model import BDI
from jaxur.bdi.simulation import simulate
from jaxur.bdi.theory import Moments, moments

__all__ = ["BDI", "Moments", "moments", "simulate"]
