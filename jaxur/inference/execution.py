"""Where a workflow runs, whether it keeps a checkpoint, and into what parts it is cut for those."""

import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from jaxur.engine.running.checkpoint import Checkpoint
from jaxur.engine.running.progress import Advance
from jaxur.engine.running.tasks import Task, require_client, run_tasks
from jaxur.engine.storage.kinds import kinds
from jaxur.numerics.backend import on_cpu

Folder: TypeAlias = str | os.PathLike[str] | None
T = TypeVar("T")

_PARTS = 64
# An accelerator needs this many times the series of a CPU to be busy.
_WIDER = 16


class Execution:
    """`settings` is all that the results depend on. Without arguments, the job runs here and keeps nothing."""

    def __init__(self, client: Any = None, checkpoint: Folder = None, /, **settings: Any) -> None:
        require_client(client)
        self._client, self._folder, self._settings = client, checkpoint, settings
        self._checkpoint: Checkpoint | None = None

    @property
    def divided(self) -> bool:
        return self._client is not None or self._folder is not None

    def part_size(self, total: int, least: int, most: int) -> int:
        """Between the `least` that is worth a task and the `most` that fits in memory. This opens the checkpoint."""
        cpu = on_cpu() if self._client is None else self._client.submit(on_cpu, pure=False).result()
        least, most = (least, most) if cpu else (least * _WIDER, most * _WIDER)
        size = min(least * -(-total // (_PARTS * least)), most) if self.divided else most
        if self._folder is None:
            return size
        self._checkpoint = Checkpoint(Path(self._folder).expanduser(), self._settings, size, kinds())
        return self._checkpoint.part_size

    def as_one_task(self, work: Callable[[Advance], T], series: int, advance: Advance) -> T:
        """For work that cannot be cut into parts."""
        self.part_size(series, series, series)
        (result,) = self.run([Task(work, series)], advance)
        return result

    def run(self, tasks: Iterable[Task], advance: Advance, threads: int = 1) -> Iterator[Any]:
        """The results in order. Without a cluster, `threads` tasks run at once."""
        return run_tasks(tasks, advance, self._client, self._checkpoint, threads)
