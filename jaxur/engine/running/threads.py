"""One pool of threads for all the work that the host spreads over its cores."""

import functools
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from jaxur.engine.running.devices import cores, devices, on_same_device

Item = TypeVar("Item")
Result = TypeVar("Result")

_NAME = "jaxur-worker"


def in_parallel(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """`map`, in order and only a few items ahead. Within one of its own threads it runs the items one by one."""
    items, threads = list(items), _threads()
    if len(items) == 1 or _alone(threads):
        yield from map(function, items)
        return
    run, running = on_same_device(function), deque[Future]()
    try:
        for item in items:
            running.append(_pool(threads).submit(run, item))
            if len(running) > 4 * threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        for future in running:
            future.cancel()


def meanwhile(task: Callable[[], Result]) -> Callable[[], Result]:
    """Start a task on one of the threads, and return a way to wait for its result."""
    return task if _alone(threads := _threads()) else _pool(threads).submit(on_same_device(task)).result


def _threads() -> int:
    return max(cores(), len(devices()))


def _alone(threads: int) -> bool:
    return threads == 1 or threading.current_thread().name.startswith(_NAME)


@functools.cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, _NAME)
