"""One run of the native loop, with its options, its threads and its progress bar."""

from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any

from . import _native
from ._callback import Callback
from ._evaluation import Evaluations, Job
from ._functions import Functions
from ._progress import ProgressBar
from ._shutdown import Shutdown

EXECUTOR_WORKERS = 4


@dataclass(frozen=True)
class RunOptions:
    """The arguments of `Study.optimize`. `confirming` has the runs, and the choice as JSON."""

    executor: Executor | None
    workers: int | None
    progress: bool | None
    time_limit: float | None = None
    callback: Callable[[Any], object] | None = None
    confirming: tuple[int, str | None] | None = None
    keep_stale: bool = False
    detach: bool = False
    # The cost limit, the target and the gap.
    limits: tuple[float | None, ...] = (None, None, None)

    def check(self, has_functions: bool, budget: int | None) -> None:
        limit = self.time_limit
        if not has_functions and self.executor is not None:
            raise ValueError("an executor runs functions; for commands, give workers alone")
        if (self.workers is not None and self.workers < 1) or (budget is not None and budget < 0):
            raise ValueError("workers must be at least 1, and the budget at least 0")
        if limit is not None and not (isinstance(limit, Real) and limit >= 0):
            raise ValueError(f"time_limit must be a number of seconds, not {limit!r}")
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"the callback is not callable: {self.callback!r}")


def run(
    study: _native.Study,
    functions: Functions | None,
    jobs: dict[int, Job],
    options: RunOptions,
    callback: Callback | None,
    shutdown: Shutdown,
    last: int,
) -> None:
    """The bar ends at `last` evaluations. What is still under way afterwards stays in `jobs`."""
    bar, executor = ProgressBar(last, options.progress), options.executor

    def observe(evaluations: int, failed: int) -> None:
        shutdown.check()
        bar.update(evaluations, failed)

    workers = options.workers or (1 if executor is None else EXECUTOR_WORKERS)
    threads = ThreadPoolExecutor(workers) if functions and not executor and workers > 1 else None
    own = Evaluations(functions, executor or threads, jobs, shutdown) if functions else None
    try:
        study.run(
            own,
            workers,
            options.time_limit,
            observe,
            callback,
            options.confirming,
            options.keep_stale,
            options.detach,
        )
    finally:
        if own is not None:
            own.close()
        if threads is not None:
            threads.shutdown(wait=False)
        with suppress(OSError):  # the terminal may have gone
            bar.close()
