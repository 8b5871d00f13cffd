"""Evaluations that outlive the run that started them. They were paid for, so they still count."""

from contextlib import suppress

from . import _native
from ._evaluation import Job


def record(study: _native.Study, job: Job) -> None:
    """Records a finished job, if it is believed and nobody has answered its query since."""
    answer = job.answer()
    if answer is None:
        return
    if not isinstance(answer, str):
        answer = [own for own in answer if own[0] in job.query.outputs]
    with suppress(ValueError):
        study.tell(job.query.id, answer, "{}")


def record_when_done(study: _native.Study, job: Job) -> None:
    """Writes to the journal from the worker's own thread, which Python waits for as it exits."""
    packed = study.pack()
    job.future.add_done_callback(lambda _: record(_native.Study.unpack(packed), job))
