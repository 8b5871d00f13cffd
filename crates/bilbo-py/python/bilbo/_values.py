"""From what NumPy, pandas and users hand over to plain numbers and labels."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from . import _native


def is_missing(value: Any) -> bool:
    """None, NaN, a masked value, or pandas' NA or NaT."""
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return True
    with suppress(AttributeError, TypeError, ValueError):
        # The mask of a pandas object is a method, with no `any`.
        if value.mask.any():
            return True
    with suppress(TypeError, ValueError, OverflowError):
        return not isinstance(value, str) and math.isnan(_scalar(value))
    return False


def _scalar(value: Any) -> Any:
    return value.item() if hasattr(value, "item") else value


def number(name: str, value: Any) -> float:
    """`value` as a float, which is NaN if it is masked or marked as missing."""
    if value is not None and is_missing(value):
        return math.nan
    try:
        return float(_scalar(value))
    except (TypeError, ValueError, OverflowError):
        raise TypeError(f"{name} must be a number, not {value!r}") from None


def text(message: str) -> str:
    """`message` with any bytes that were not UTF-8, as in a file's name, spelt out."""
    return message.encode("utf-8", "backslashreplace").decode("utf-8")


def _label(name: str, value: Any, labels: list[str]) -> str:
    """Pandas reads labels such as "true", "007" and "NA" as booleans, numbers and NaN."""
    if isinstance(value, str):
        return text(value)

    def means(label: str) -> bool:
        if is_missing(value):
            return label.lower() in ("na", "n/a", "nan", "none", "null")
        if isinstance(_scalar(value), bool):
            return label.lower() == str(_scalar(value)).lower()
        return float(label) == number(name, value)

    meant = []
    for label in labels:
        with suppress(TypeError, ValueError):
            meant += [label] if means(label) else []
    if len(meant) != 1:
        raise TypeError(f"{name} is {value!r}, which is not just one of its labels {labels}")
    return meant[0]


def observations_of(rows: Iterable[Mapping[str, Any]], study: _native.Study) -> list[Any]:
    """Records as the native study takes them."""
    variables = {name: study.labels(name) for name in study.variables()}
    outputs = [name for group in study.evaluators() for name in group]

    def finite(name: str, value: Any) -> float:
        if isinstance(value, str) or not math.isfinite(number(name, value)):
            raise TypeError(f"{name} is {value!r}, not a finite number")
        return number(name, value)

    def observation(row: Mapping[str, Any]) -> dict[str, Any]:
        if not any(name in row for name in outputs):
            raise TypeError(f"it has none of the outputs {outputs}")
        point = {
            name: _label(name, row[name], labels) if labels else finite(name, row[name])
            for name, labels in variables.items()
            if name in row
        }
        measured = [name for name in outputs if name in row and not is_missing(row[name])]
        return {"point": point, "values": {name: finite(name, row[name]) for name in measured}}

    observations = []
    for count, row in enumerate(rows, 1):
        try:
            observations.append(observation(row))
        except TypeError as error:
            raise ValueError(f"observation {count}: {error}") from None
    return observations
