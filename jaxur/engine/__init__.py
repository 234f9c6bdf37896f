"""Optimisation, curvature, NUTS and batching. Nothing here knows about epidemics."""

from jaxur.engine.damped_newton import damped_newton

__all__ = ["damped_newton"]
