"""The flags of long jobs: a cluster, a checkpoint and the precision."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from jaxur.errors import InputError
from jaxur.presentation.values import flag

_PANEL = "Long jobs"
_SECONDS_TO_CONNECT = 15

Precision = Annotated[
    Literal["float64", "float32"], flag(_PANEL, "float32 is for GPUs whose float64 is slow.", metavar="TYPE")
]


@dataclass(frozen=True)
class ScalingOptions:
    scheduler: Annotated[
        str | None, flag(_PANEL, "Run on this Dask cluster, such as tcp://node:8786.", metavar="ADDRESS")
    ] = None
    checkpoint: Annotated[
        Path | None, flag(_PANEL, "Keep finished parts in this folder, and resume from them.", metavar="DIR")
    ] = None

    @contextlib.contextmanager
    def arguments(self) -> Iterator[dict[str, Any]]:
        """A workflow's `client` and `checkpoint`."""
        with contextlib.nullcontext() if self.scheduler is None else _connect(self.scheduler) as client:
            yield {"client": client, "checkpoint": self.checkpoint}


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it with: pip install 'jaxur[dask]'") from None
    if not address.strip():
        raise InputError("--scheduler is empty. Give the address that `dask scheduler` printed.")
    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Give the address that `dask scheduler` printed."
        ) from None
    if not client.nthreads():
        from jaxur.presentation.journal import say

        say(f"The scheduler has no workers yet. Waiting for one: dask worker {address}")
    return client
