"""Calling the user's functions, here or through an executor."""

import inspect
import json
import signal
import threading
import traceback
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from ._results import Query

Function = Callable[..., Any]
Functions = dict[tuple[str, ...], Function]
# Each output's value, or why there is none.
Answer = list[tuple[str, float]] | str


def evaluate(functions: Functions, query: Query) -> Answer:
    """Runs on the worker, so that a traceback is taken where it arose."""
    try:
        values: dict[str, Any] = {}
        for names, function in functions.items():
            values.update(_named(names, function(**query.point)))
        answer = [(name, _number(name, values.get(name))) for name in query.outputs]
        for name in (name for name in values if name not in query.outputs):
            with suppress(TypeError):
                answer.append((name, _number(name, values[name])))
        return answer
    except (Exception, SystemExit):
        return traceback.format_exc()


def with_own_arguments(function: Function, variables: list[str]) -> Function:
    """`function`, taking every variable but passing on only those that it names."""
    try:
        signature = inspect.signature(function)
    except ValueError:  # some compiled functions do not tell
        return function
    takes_any = any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values())
    wanted = [name for name in variables if takes_any or name in signature.parameters]
    try:
        signature.bind(**dict.fromkeys(wanted))
    except TypeError as error:
        name = getattr(function, "__name__", function)
        raise TypeError(
            f"{name} is called with the variables {variables} by name: {error}"
        ) from None
    return function if wanted == variables else partial(_call_with, function, wanted)


def _call_with(function: Function, wanted: list[str], /, **point: Any) -> Any:
    return function(**{name: point[name] for name in wanted})


def _named(names: tuple[str, ...], returned: Any) -> Mapping[str, Any]:
    if hasattr(returned, "keys"):
        return {name: returned[name] for name in names}
    if len(names) == 1 and not isinstance(returned, tuple | list):
        return {names[0]: returned}
    if not hasattr(returned, "__len__") or len(returned) != len(names):
        raise TypeError(f"the function must return a value for each of {names}, not {returned!r}")
    return dict(zip(names, returned, strict=True))


def _number(name: str, value: Any) -> float:
    try:
        return float(value.item() if hasattr(value, "item") else value)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a number, not {value!r}") from None


def answer_of(future: "Future[Answer]") -> Answer | None:
    """None if the evaluation was called off, which is no failure: it will be asked again."""
    if future.cancelled() or isinstance(future.exception(), KeyboardInterrupt):
        return None
    error = future.exception()
    return future.result() if error is None else "".join(traceback.format_exception(error))


@contextmanager
def _ctrl_c_deferred() -> Iterator[None]:
    """Without this, an evaluation could be under way with nobody holding its future."""
    usual = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield
        return
    held = []
    signal.signal(signal.SIGINT, lambda *arguments: held.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        if held:
            usual(*held[0])


class Evaluations:
    """The evaluators that the native run loop drives."""

    def __init__(
        self, functions: Functions, executor: Executor | None, futures: dict[int, "Future[Answer]"]
    ) -> None:
        self._functions = functions
        self._executor = executor
        # The study owns these, so that an evaluation that outlives an interrupted run still counts.
        self._futures = futures
        self._awaited: dict[Future[Answer], int] = {}

    def start(self, query_json: str) -> None:
        query = Query(**json.loads(query_json))
        future = self._futures.get(query.id)
        if future is None or (future.done() and answer_of(future) is None):
            wanted = set(query.outputs)
            needed = {names: f for names, f in self._functions.items() if wanted & set(names)}
            if self._executor is None:
                future = self._futures[query.id] = Future()
                try:
                    future.set_result(evaluate(needed, query))
                finally:
                    future.cancel()  # takes effect only if the call was interrupted
            else:
                with _ctrl_c_deferred():
                    future = self._executor.submit(evaluate, needed, query)
                    self._futures[query.id] = future
        self._awaited[future] = query.id

    def finished(self, patience: float) -> tuple[int, Answer] | None:
        # `wait` does not always notice a future that was cancelled.
        wait(self._awaited, timeout=patience, return_when=FIRST_COMPLETED)
        future = next((future for future in self._awaited if future.done()), None)
        if future is None:
            return None
        query_id, answer = self._awaited.pop(future), answer_of(future)
        if answer is None:
            future.result()  # raises what called it off
            return None
        return query_id, answer
