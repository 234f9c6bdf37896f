"""Random streams that depend on a seed and a series' index alone, and so not on how the work is chunked."""

import enum

import jax
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxur.errors import whole_number


@enum.unique
class Stream(enum.IntEnum):
    """Each use of a seed has a stream of its own. Seeded results depend on these numbers."""

    POSITIONS = 1
    FORECAST = 2
    RESIDUALS = 3
    NUTS = 4
    BOOTSTRAP = 5
    MIXTURE = 6
    ENSEMBLE = 7
    BANDS = 8
    HIDDEN_PATHS = 9
    REPLICATES = 10
    PARTICLES = 20
    WALKERS = 30


def key_data(seed: int, *stream: Stream) -> np.ndarray:
    """The one row, shared by all series, from which `key_at` derives their keys."""
    return np.random.SeedSequence(whole_number("seed", seed, least=0), spawn_key=stream).generate_state(2)[None]


def key_at(data: Array, index: Array) -> PRNGKeyArray:
    return jax.random.fold_in(jax.random.wrap_key_data(data, impl="threefry2x32"), index)
