"""The shapes and types that a public kernel takes. They are checked while it is traced, so they cost no run time."""

from jaxtyping import Array

from jaxur.errors import InputError


def require_series(counts: Array, **rates: Array) -> None:
    """`counts` is one series of floats, and each of the `rates` is a constant or a path of the same type."""
    import chex  # Here, since a fit calls no public kernel and should not wait for this import.

    chex.assert_type([counts, *rates.values()], counts.dtype)
    try:
        chex.assert_axis_dimension_gt(counts, 0, 0)
        chex.assert_rank(counts, 1)
    except AssertionError:
        raise InputError(
            f"Give one series, of the shape (time,), and not {counts.shape}. Use jax.vmap for several."
        ) from None
    require_paths(len(counts), **rates)


def require_paths(length: int, **rates: Array) -> None:
    for name, rate in rates.items():
        if rate.shape not in ((), (1,), (length,)):
            raise InputError(
                f"{name} has the shape {rate.shape}, but {name} must be a scalar or have the shape ({length},)."
            )
