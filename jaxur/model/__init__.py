"""The core of a model, and the capabilities that it can add."""

from jaxur.model.arrays import Input, Parameter, Params, Paths, Refusal, Series, SpecialCase
from jaxur.model.base import Model
from jaxur.model.binding import Binds, HasInputs
from jaxur.model.capability import Capability, ask
from jaxur.model.drawing import Forecasts, ForecastsAtOnce, Simulates
from jaxur.model.grids import OnGrid
from jaxur.model.hints import SearchHints
from jaxur.model.joint import JointLaw, JointModel
from jaxur.model.likelihood import HasLikelihood
from jaxur.model.outputs import Derives, HasMoments, HasProbabilities
from jaxur.model.priors import HasLatents, HasPriors

__all__ = [
    "Binds",
    "Capability",
    "Derives",
    "Forecasts",
    "ForecastsAtOnce",
    "HasInputs",
    "HasLatents",
    "HasLikelihood",
    "HasMoments",
    "HasPriors",
    "HasProbabilities",
    "Input",
    "JointLaw",
    "JointModel",
    "Model",
    "OnGrid",
    "Parameter",
    "Params",
    "Paths",
    "Refusal",
    "SearchHints",
    "Series",
    "Simulates",
    "SpecialCase",
    "ask",
]
