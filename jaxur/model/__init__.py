"""The protocol that a family of models implements to get every workflow."""

from jaxur.model.arrays import Input, Parameter, Params, Paths, Refusal, Series, SpecialCase
from jaxur.model.base import Model
from jaxur.model.joint import JointModel

__all__ = ["Input", "JointModel", "Model", "Parameter", "Params", "Paths", "Refusal", "Series", "SpecialCase"]
