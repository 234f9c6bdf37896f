"""Random streams that depend on a seed and a series' name alone, and so not on the order or chunks of the series."""

import enum
import hashlib
import itertools
from collections.abc import Hashable, Iterable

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


def sequence_seed(seed: int, stream: Stream) -> np.ndarray:
    """The one row from which `numerics.inversion` draws for all series, each at the index of its own number."""
    return key_data(seed, stream).view(np.uint64)[:, 0]


def key_at(data: Array, index: Array) -> PRNGKeyArray:
    return jax.random.fold_in(jax.random.wrap_key_data(data, impl="threefry2x32"), index)


def seeds_from(rng: np.random.Generator, size: int | None = None) -> np.ndarray:
    """For a device to draw from, so that the draws themselves need not travel. No seed is 0."""
    return np.asarray(rng.integers(1, 2**64, size, np.uint64))


def name_numbers(names: Iterable[Hashable]) -> np.ndarray:
    """A distinct uint32 for each name, the same in every process and whatever the order of the names.

    A whole number stands for itself, as does its plain spelling. Repeats of a name are numbered in their order.
    """
    names = list(names)
    if set(map(type, names)) == {int} and names == list(range(len(names))):
        return np.arange(len(names), dtype=np.uint32)
    texts = [str(name) for name in names]
    numbers = np.array([_number(text, 0) for text in texts], np.uint32)
    if len(np.unique(numbers)) == len(texts):
        return numbers
    taken: set[int] = set()
    # In sorted order, so that a clash of two digests is settled alike in any order of the names.
    for text, places in itertools.groupby(sorted(range(len(texts)), key=texts.__getitem__), texts.__getitem__):
        candidates = (_number(text, attempt) for attempt in itertools.count())
        for place in places:
            numbers[place] = number = next(each for each in candidates if each not in taken)
            taken.add(number)
    return numbers


def name_ranks(names: Iterable[Hashable]) -> np.ndarray:
    """Each series' place in an order that its name decides, for a draw that is made for all series at once."""
    return np.argsort(np.argsort(name_numbers(names)))


def _number(text: str, attempt: int) -> int:
    if not attempt and text.isdecimal() and len(text) < 10 and str(int(text)) == text:
        return int(text)
    return int.from_bytes(hashlib.blake2s(f"{attempt}:{text}".encode(errors="replace"), digest_size=4).digest())
