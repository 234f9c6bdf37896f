"""Artefacts of reporting that a model would take for transmission."""

from jaxur.data.screening.artefacts import Artefact
from jaxur.data.screening.findings import check, screened

__all__ = ["Artefact", "check", "screened"]
