"""Signals that end a run. They are noted at once, and acted on only where nothing can be lost."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

NAMES = ("SIGINT", "SIGTERM", "SIGHUP")


class Shutdown:
    """Stands in for the usual handlers while a run lasts. A signal that is ignored stays so.

    The user's own handler is called, and begins a shutdown if it raises.
    """

    def __init__(self) -> None:
        # What will be raised once the run has been put in order.
        self.cause: BaseException | None = None
        self.signals = 0
        self._usual: dict[int, Any] = {}
        self._in_function = False

    def __enter__(self) -> "Shutdown":
        if threading.current_thread() is threading.main_thread():
            for number in (getattr(signal, name) for name in NAMES if hasattr(signal, name)):
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    self._usual[number] = signal.getsignal(number)
                    signal.signal(number, self._note)
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self.restore()
        if error is not self.cause:
            self.check()

    def restore(self) -> None:
        """Puts the usual handlers back."""
        for number, usual in self._usual.items():
            signal.signal(number, usual)

    def _note(self, number: int, frame: FrameType | None) -> None:
        usual = self._usual[number]
        try:
            if not callable(usual):
                raise SystemExit(128 + number)
            usual(number, frame)
        except BaseException as cause:
            self.cause, self.signals = self.cause or cause, self.signals + 1
            if self._in_function:
                raise

    def check(self) -> None:
        """Raises if a shutdown has begun."""
        if self.cause is not None:
            raise self.cause

    @contextmanager
    def interrupting(self) -> Iterator[None]:
        """Lets a signal cut a function short. Whatever that then returns or raises is dropped."""
        self._in_function = True
        try:
            self.check()
            yield
        finally:
            self._in_function = False
        self.check()


def _restore_in_child() -> None:
    """A Python handler waits for a long C call to end, so ours would keep a worker alive."""
    for number in (getattr(signal, name) for name in NAMES if hasattr(signal, name)):
        while isinstance(owner := getattr(signal.getsignal(number), "__self__", None), Shutdown):
            owner.restore()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_restore_in_child)


@contextmanager
def exit_statuses() -> Iterator[None]:
    """Stops ignoring SIGCHLD for a while, or the system would throw exit statuses away."""
    number = getattr(signal, "SIGCHLD", None)
    is_main = threading.current_thread() is threading.main_thread()
    if number is None or not is_main or signal.getsignal(number) != signal.SIG_IGN:
        yield
        return
    signal.signal(number, signal.SIG_DFL)
    try:
        yield
    finally:
        signal.signal(number, signal.SIG_IGN)
