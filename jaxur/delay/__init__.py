"""Counts that are reported late: the GDM kernels, and the models that `jaxur.nowcast` takes."""

from ._chain_ladder import ChainLadder
from ._kernels import log_likelihood, row_log_likelihoods, simulate
from ._models import GDM, GLM, DelayModel, GLMPlus

__all__ = ["GDM", "GLM", "ChainLadder", "DelayModel", "GLMPlus", "log_likelihood", "row_log_likelihoods", "simulate"]
