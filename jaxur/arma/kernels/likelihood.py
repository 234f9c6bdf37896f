"""The likelihood of a misreported ARMA series, by the cheapest filter that serves."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxur.arma.kernels.autoregression import filter_first_order, filter_unbroken
from jaxur.arma.kernels.labels import Filtered
from jaxur.arma.kernels.merging import filter_merging
from jaxur.arma.kernels.process import Process, in_common_type, is_stationary
from jaxur.errors import InputError, whole_number
from jaxur.numerics.backend import usual_promotion
from jaxur.numerics.border import require_series

DEFAULT_MEMORY = 8
LONGEST_MEMORY = 14


@usual_promotion()
def log_likelihood(
    values: Float[ArrayLike, " time"],
    *,
    ar: Any,
    ma: Any,
    mean: ArrayLike,
    variance: ArrayLike,
    omega: ArrayLike,
    q: ArrayLike,
    memory: int | None = None,
    resolution: ArrayLike | None = None,
) -> Float[Array, ""]:
    """The log-likelihood of reports that are an ARMA series X_t, or with probability `omega` are q·X_t.

    It is exact for AR(1), and for AR(p) if p reports in a row lie between any two gaps. `mean`, `variance`, `omega`
    and `q` are scalars or have a value a period.

    Args:
        values: The reports, in which NaN is missing.
        ar: A coefficient for each lag of the autoregression. It may be empty.
        ma: The same for the moving average.
        mean: That of the true series.
        variance: That of its noise.
        omega: The probability that a period is misreported.
        q: The factor on a misreported value.
        memory: Where it is not exact, labels older than this many reports are merged. The default is 8, and
            docs/arma.md bounds the error.
        resolution: The reports are rounded to multiples of this. Each then has the probability of its interval,
            divided by that interval's width.

    Returns:
        A scalar, which is −∞ if `ar` is not stationary.

    Example:
        >>> params = dict(ar=[0.5], ma=[], mean=10, variance=1, omega=0.2, q=0.5)
        >>> round(float(jaxur.arma.log_likelihood([10.0, 5.0, 10.0], **params)), 1)
        -4.3
    """
    values, *parts = in_common_type(values, ar, ma, mean, variance, omega, q)
    process = Process.of(*parts)
    require_series(values, **dict(zip(process._fields[2:], process[2:], strict=True)))
    process = Process(process.ar, process.ma, *(part.reshape(()) if part.size == 1 else part for part in process[2:]))
    width = None if resolution is None else jnp.asarray(resolution, values.dtype)
    return _log_likelihood(values, process, width, None if memory is None else checked_memory(memory))


@jax.jit(static_argnums=3)
def _log_likelihood(values: Array, process: Process, resolution: Array | None, memory: int | None) -> Array:
    stationary = is_stationary(process.ar)
    process, p = process._replace(ar=jnp.where(stationary, process.ar, 0.0)), len(process.ar)

    def total(memory: int) -> Array:
        return run_filter(values, process, memory, resolution=resolution).log_density.sum()

    if memory is not None:
        value = total(memory)
    elif len(process.ma) or resolution is not None:
        value = total(max(DEFAULT_MEMORY, p))
    elif process.variance.ndim:
        value = total(gap_memory(p))
    else:
        value = total(0) if p <= 1 else jax.lax.cond(has_gaps(values), lambda: total(gap_memory(p)), lambda: total(0))
    return jnp.where(stationary, value, -jnp.inf)


def run_filter(
    values: Array, process: Process, memory: int, tilt: Array | float = 0.0, resolution: Array | None = None
) -> Filtered:
    """A `memory` of 0 asks for an exact filter: the caller knows that the series and the process allow one."""
    if memory:
        return filter_merging(values, process, memory, tilt, resolution)[0]
    return (filter_first_order if len(process.ar) <= 1 else filter_unbroken)(values, process, tilt)


def has_gaps(values: Any) -> Bool[Any, "..."]:
    """Whether a report follows a missing value, in NumPy or JAX."""
    missing = values != values
    return (missing[..., :-1] & ~missing[..., 1:]).any(axis=-1)


def gap_memory(p: int) -> int:
    """2p − 1 labels carry AR(p) exactly across one gap. Three more serve gaps that lie close together."""
    return 1 if p <= 1 else max(min(2 * p + 2, 11), p)


def checked_memory(memory: int) -> int:
    if whole_number("memory", memory) > LONGEST_MEMORY:
        raise InputError(f"memory is {memory}, but the filter has 2^memory states. Use {LONGEST_MEMORY} at most.")
    return int(memory)
