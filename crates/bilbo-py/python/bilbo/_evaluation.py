"""The evaluations of one run: starting them, and deciding which endings to believe."""

import json
import time
import traceback
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    wait,
)
from dataclasses import dataclass, field

from ._functions import Answer, Ending, Functions, evaluate
from ._isolation import Isolation, is_process_pool
from ._native import settling_time
from ._results import Query
from ._shutdown import Shutdown
from ._values import text

# Seconds that a shutdown waits for functions under way. Those that take longer are recorded later.
GRACE = 5.0
# A function that fails sooner than this was not waiting on anything that a signal could end.
INSTANT = 0.001


@dataclass
class Job:
    """One evaluation. The study keeps it until its answer is recorded, even after the run."""

    query: Query
    future: "Future[Ending]"
    # The user's executor, if it runs there.
    executor: Executor | None = None
    # It has a pool to itself.
    is_alone: bool = False
    ended: float | None = None
    # When a shutdown began while it was under way or in doubt.
    disturbed: float | None = None
    started: float = field(default_factory=time.monotonic)

    def __post_init__(self) -> None:
        self.future.add_done_callback(self._note_end)

    def _note_end(self, _: object) -> None:
        self.ended = time.monotonic()

    def end_if_stranded(self) -> None:
        """Before Python 3.12, a call that is submitted as its pool breaks may never end."""
        is_pool = isinstance(self.executor, ProcessPoolExecutor)
        if is_pool and getattr(self.executor, "_broken", False) and not self.future.done():
            self.future = Future()
            self.future.set_exception(BrokenExecutor())
            self._note_end(self.future)

    def ending(self) -> Ending | None:
        """None if it was called off, or its pool broke and it may be innocent."""
        if self.future.cancelled() or isinstance(self.future.exception(), KeyboardInterrupt):
            return None
        error = self.future.exception()
        if error is None:
            return self.future.result()
        if isinstance(error, BrokenExecutor) and not self.is_alone:
            return None
        cause = text("".join(traceback.format_exception(error)))
        return Ending(cause, time.monotonic() - self.started, True)

    def is_settled(self) -> bool:
        """Whether it has been over for long enough to know that no shutdown ended it."""
        if self.ended is None:
            return False
        ending = self.ending() or Ending("", self.ended - self.started, True)
        failed = isinstance(ending.answer, str) and ending.seconds > INSTANT
        doubt = settling_time(ending.seconds) if failed or ending.ran_program else 0
        return time.monotonic() >= self.ended + doubt

    def answer(self) -> Answer | None:
        """What to record, now that it is done: nothing that a shutdown may have caused."""
        ending = self.ending()
        if ending is None or self.disturbed is None:
            return ending and ending.answer
        outlived = (self.ended or time.monotonic()) > self.disturbed + GRACE
        is_whole = not isinstance(ending.answer, str) and (outlived or not ending.ran_program)
        return ending.answer if is_whole else None


class Evaluations:
    """The evaluators that the native run loop drives."""

    def __init__(
        self,
        functions: Functions,
        executor: Executor | None,
        jobs: dict[int, Job],
        shutdown: Shutdown,
    ) -> None:
        self._functions = functions
        self._executor = executor
        self._jobs = jobs
        self._shutdown = shutdown
        self._awaited: list[Job] = []
        self._stopped_at: float | None = None
        # Once a crash has broken a process pool, each evaluation gets a process of its own.
        self._isolation: Isolation | None = None

    def start(self, query_json: str) -> None:
        self._shutdown.check()
        query = Query(**json.loads(query_json))
        job = self._jobs.get(query.id)
        if job is None or (job.future.done() and job.answer() is None):
            job = self._jobs[query.id] = self._submit(query)
        self._awaited.append(job)

    def _submit(self, query: Query) -> Job:
        wanted = set(query.outputs)
        needed = {names: f for names, f in self._functions.items() if wanted & set(names)}
        if self._executor is None:
            future: Future[Ending] = Future()
            with self._shutdown.interrupting():
                future.set_result(evaluate(needed, query))
            return Job(query, future)
        if self._isolation is not None:
            return Job(query, self._isolation.submit(evaluate, needed, query), is_alone=True)
        try:
            return Job(query, self._executor.submit(evaluate, needed, query), self._executor)
        except BrokenExecutor:
            if not is_process_pool(self._executor):
                raise
            self._isolation = Isolation(self._executor)
            return self._submit(query)

    def finished(self, patience: float) -> tuple[int, Answer] | None:
        for awaited in self._awaited:
            awaited.end_if_stranded()
        if self._stopped_at is not None:
            return self._finished_in_grace(self._stopped_at + GRACE)
        running = [job.future for job in self._awaited if not job.future.done()]
        if len(running) == len(self._awaited):
            wait(running, timeout=patience, return_when=FIRST_COMPLETED)
        job = next((job for job in self._awaited if job.is_settled()), None)
        self._shutdown.check()
        if job is None:
            time.sleep(min(patience, 0.002))
            return None
        answer = self._retire(job)
        if answer is not None:
            return job.query.id, answer
        if job.disturbed is None and not self._was_broken(job):
            job.future.result()  # raises what called it off
        self._jobs[job.query.id] = self._submit(job.query)
        self._awaited.append(self._jobs[job.query.id])
        return None

    def time_taken(self, id: int) -> float:
        """Seconds on the worker, without any wait in a queue. Below 0 if that is not known."""
        ending = self._jobs[id].ending() if id in self._jobs else None
        return -1.0 if ending is None else ending.seconds

    def _was_broken(self, job: Job) -> bool:
        error = None if job.future.cancelled() else job.future.exception()
        return isinstance(error, BrokenExecutor) and is_process_pool(self._executor)

    def _retire(self, job: Job) -> Answer | None:
        self._awaited = [other for other in self._awaited if other is not job]
        return job.answer()

    def stop(self) -> None:
        self._stopped_at = time.monotonic()
        # Dask cancels a future even while it runs, which would throw that work away.
        may_cancel = isinstance(self._executor, ThreadPoolExecutor | ProcessPoolExecutor)
        for job in self._awaited:
            job.disturbed = self._stopped_at
            if may_cancel:
                job.future.cancel()

    def _finished_in_grace(self, deadline: float) -> tuple[int, Answer] | None:
        """A second signal ends the wait."""
        while self._awaited:
            job = next((job for job in self._awaited if job.future.done()), None)
            if job is None and (time.monotonic() > deadline or self._shutdown.signals > 1):
                break
            if job is None:
                time.sleep(0.005)
            elif (answer := self._retire(job)) is not None:
                return job.query.id, answer
        return None

    def close(self) -> None:
        if self._isolation is not None:
            self._isolation.close()
