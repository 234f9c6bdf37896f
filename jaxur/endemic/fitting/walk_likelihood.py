"""The likelihood of a model with random walks, from which Laplace's approximation integrates them out."""

import functools

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from jaxur.endemic.filters import Filters, walks_of
from jaxur.engine.laplace.approximation import Local, Point, find_mode, marginal
from jaxur.engine.laplace.banded import Banded
from jaxur.model import Params, Series
from jaxur.numerics.backend import usual_promotion

_DECREMENT = 1e-9


def log_joint(model: Filters, params: Params, series: Series, latent: Array) -> Array:
    """The density of the reports and the walks."""
    prediction = model.predict(params | {"latent": latent}, series)
    return model.log_densities(prediction, series).sum() + walks_of(model).log_prior(latent, params)


def weighted_means(model: Filters, params: Params, series: Series, latent: Array) -> tuple[Array, Array]:
    """The reports' predicted means, whose derivatives are cheap, and the information on each."""
    prediction = model.laws(params | {"latent": latent}, series, fixed_gains=True).report
    return prediction.mean, model.information(prediction, series).mean


def log_marginal(model: Filters, params: Params, series: Series) -> Array:
    """It has first derivatives in `params`, but no second ones. `model` is a `structure`."""
    params = {name: jnp.asarray(value, series.values.dtype) for name, value in params.items()}
    return _compiled_marginal(model, params, series)


def likeliest_walks(model: Filters, params: Params, series: Series) -> Array:
    return _mode(model, *jax.lax.stop_gradient((params, series))).z


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _marginal(model: Filters, params: Params, series: Series) -> Array:
    point = _mode(model, params, series)
    return jnp.where(point.converged, point.value - point.factor.half_log_determinant(), -jnp.inf)


@_marginal.defjvp
@usual_promotion()
def _marginal_jvp(
    model: Filters, primals: tuple[Params, Series], tangents: tuple[Params, Series]
) -> tuple[Array, Array]:
    params, series = primals
    flat, unflatten = ravel_pytree(params)
    found = marginal(
        lambda latent, flat: log_joint(model, unflatten(flat), series, latent),
        lambda latent, flat, ridge: _factorise(model, unflatten(flat), series, latent, ridge),
        flat,
        _flat_walks(model, series),
        tolerance=_DECREMENT,
    )
    return jnp.where(found.converged, found.log_density, -jnp.inf), ravel_pytree(tangents[0])[0] @ found.gradient


_compiled_marginal = jax.jit(_marginal, static_argnums=0)


def _mode(model: Filters, params: Params, series: Series) -> Point:
    def expand(latent: Array) -> Local:
        value, gradient = jax.value_and_grad(log_joint, 3)(model, params, series, latent)
        return Local(value, gradient, lambda ridge: _factorise(model, params, series, latent, ridge))

    return find_mode(expand, _flat_walks(model, series), tolerance=_DECREMENT)


def _flat_walks(model: Filters, series: Series) -> Array:
    return jnp.zeros(walks_of(model).size(len(series.values)), series.values.dtype)


def _factorise(model: Filters, params: Params, series: Series, latent: Array, ridge: Array) -> Banded:
    curvature = walks_of(model).curvature(
        lambda z, _: weighted_means(model, params, series, z), latent, latent[:0], params
    )
    return Banded.of(curvature.band, ridge)
