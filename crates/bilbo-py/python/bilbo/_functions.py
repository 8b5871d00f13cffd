"""The user's functions: checking them against the study, and calling them on a worker."""

import inspect
import sys
import time
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from difflib import get_close_matches
from functools import partial
from typing import Any, NamedTuple

from . import _native
from ._results import Query
from ._values import measured, text

Function = Callable[..., Any]
Functions = dict[tuple[str, ...], Function]
# Each output's value and standard error, or why there is none.
Answer = list[tuple[str, float, float | None]] | str


class Ending(NamedTuple):
    answer: Answer
    seconds: float
    # It ran another program, which a signal may have cut short without a word.
    ran_program: bool


def _programs_run() -> object:
    """Changes whenever a child of this process has ended and been waited for."""
    if sys.platform == "win32":
        return None
    import resource

    return resource.getrusage(resource.RUSAGE_CHILDREN)


def evaluate(functions: Functions, query: Query) -> Ending:
    """Runs on the worker, so that a traceback is taken where it arose."""
    start, programs = time.monotonic(), _programs_run()
    answer: Answer
    try:
        values: dict[str, Any] = {}
        for names, function in functions.items():
            values.update(_named(names, function(**query.point)))
        answer = [measured(name, values.get(name)) for name in query.outputs]
        for name in (name for name in values if name not in query.outputs):
            with suppress(TypeError):
                answer.append(measured(name, values[name]))
    except (Exception, SystemExit):
        answer = text(traceback.format_exc())
    return Ending(answer, time.monotonic() - start, _programs_run() != programs)


def declare_functions(functions: Mapping[Any, Function], native: _native.Study) -> Functions:
    """Checks `functions` against the study, and groups the outputs that come together."""
    if not isinstance(functions, Mapping):
        raise TypeError("functions must be a dict from each output's name to its function")
    named = {(key,) if isinstance(key, str) else tuple(key): f for key, f in functions.items()}
    given = [name for names in named for name in names]
    native.declare(given)
    for name in (name for outputs in native.evaluators() for name in outputs):
        if given.count(name) != 1:
            how_many = "more than one" if name in given else "no"
            near = get_close_matches(name, given + native.variables(), 1)
            guess = f"; did you mean {near[0]!r}?" if near and name not in given else ""
            if guess and near[0] in given:
                guess += " Spell it alike in the study and among the functions"
            raise ValueError(f"{how_many} function gives {name!r}, among {list(functions)}{guess}")
    for names, function in named.items():
        if not callable(function):
            raise TypeError(f"the function for {names} is not callable: {function!r}")
        named[names] = _with_own_arguments(function, native.variables())
        native.join(list(names))
        if not any(set(names) & set(own) for own in native.evaluators()):
            raise ValueError(f"the cheap version {names[0]!r} needs an Evaluator with a cost")
    return named


def _with_own_arguments(function: Function, variables: list[str]) -> Function:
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
    is_lone_series = len(names) == 1 and getattr(returned, "shape", None) == (1,)
    if hasattr(returned, "keys") and not is_lone_series:
        return {name: returned[name] for name in names}
    if len(names) == 1 and not isinstance(returned, tuple | list):
        return {names[0]: returned}
    if not hasattr(returned, "__len__") or len(returned) != len(names):
        raise TypeError(f"the function must return a value for each of {names}, not {returned!r}")
    return dict(zip(names, returned, strict=True))
