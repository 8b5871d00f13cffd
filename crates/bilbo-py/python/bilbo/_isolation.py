"""What stands in for a process pool once a crash has broken it."""

import queue
import threading
from collections.abc import Callable
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from functools import partial
from typing import Any, TypeVar

T = TypeVar("T")

# Of two workers forked at once, each keeps open the pipe that would tell of the other's crash.
_FORKING = threading.Lock()


def is_process_pool(executor: Executor | None) -> bool:
    return _pool_class(executor) is not None


def _pool_class(executor: Executor | None) -> type | None:
    """The standard library's class, or loky's, which has the same name but is no kind of it."""
    name = ProcessPoolExecutor.__name__
    return next((own for own in type(executor).__mro__ if own.__name__ == name), None)


def _pool_like(broken: Executor) -> Callable[[], Executor]:
    kind = _pool_class(broken) or ProcessPoolExecutor
    names = ("mp_context", "context", "initializer", "initargs", "max_tasks_per_child", "env")
    options = {name: getattr(broken, f"_{name}", None) for name in names}
    return partial(kind, 1, **{name: own for name, own in options.items() if own is not None})


class Isolation:
    """Gives each call a pool to itself, so that a crash is blamed on that call alone.

    The `broken` pool's limits still hold. It has no public way to say what they are.
    """

    def __init__(self, broken: Executor) -> None:
        self._new_pool = _pool_like(broken)
        self._turns = ThreadPoolExecutor(getattr(broken, "_max_workers", 1))
        self._idle: queue.SimpleQueue[Executor] = queue.SimpleQueue()
        self._is_closed = False

    def submit(self, function: Callable[..., T], *arguments: Any) -> "Future[T]":
        return self._turns.submit(self._call, function, *arguments)

    def _call(self, function: Callable[..., T], *arguments: Any) -> T:
        pool, future = self._start(function, *arguments)
        if isinstance(future.exception(), BrokenExecutor) or self._is_closed:
            pool.shutdown(wait=False)
        else:
            self._idle.put(pool)
        return future.result()

    def _start(self, function: Callable[..., T], *arguments: Any) -> "tuple[Executor, Future[T]]":
        with _FORKING:
            try:
                pool = self._idle.get_nowait()
                return pool, pool.submit(function, *arguments)
            except (queue.Empty, BrokenExecutor):  # a worker that died while idle is no one's fault
                pool = self._new_pool()
                return pool, pool.submit(function, *arguments)

    def close(self) -> None:
        self._is_closed = True
        self._turns.shutdown(wait=False)
        while not self._idle.empty():
            self._idle.get().shutdown(wait=False)
