"""The parts of a study, as keyword arguments that mirror the study file."""

import hashlib
import json
import math
import numbers
import os
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields, is_dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any, Literal

from ._native import to_toml
from ._values import text


@dataclass(frozen=True)
class Real:
    """A number from `min` to `max`: continuous, or a grid of `points` values or of this `step`.

    Any kind of variable may matter only `when` a condition holds, and is otherwise held at its
    least or first value. If it is new to a study with data, `was` is the value that those had.
    """

    min: float
    max: float
    _: KW_ONLY
    log: bool = False
    points: int | None = None
    step: float | None = None
    when: str | None = None
    was: float | None = None


@dataclass(frozen=True)
class Integer:
    """A whole number from `min` to `max`, both included."""

    min: int
    max: int
    _: KW_ONLY
    log: bool = False
    points: int | None = None
    step: int | None = None
    when: str | None = None
    was: int | None = None


@dataclass(frozen=True)
class Choice:
    """One of `values`. Strings are unordered labels; numbers and booleans are ordered.

    As an uncertain variable, it takes each value in proportion to its `weights`.
    """

    values: Sequence[str] | Sequence[float]
    _: KW_ONLY
    log: bool = False
    when: str | None = None
    was: str | float | None = None
    weights: Sequence[float] | None = None


@dataclass(frozen=True)
class Normal:
    """An uncertain variable with this `mean` and `sd`, which `min` and `max` may cut off."""

    mean: float
    sd: float
    _: KW_ONLY
    min: float | None = None
    max: float | None = None
    was: float | None = None


@dataclass(frozen=True)
class LogNormal(Normal):
    """The same, with a logarithm that is normal. `mean` and `sd` are the value's own."""


@dataclass(frozen=True)
class Level:
    """The leader's or the follower's problem.

    Give one output or formula to `maximize` or to `minimize`. The leader may list up to four in
    all. Each constraint joins two formulas
    by <=, >= or ==. The leader's `robust_constraints` must hold whatever the follower chooses.
    Its answer keeps enough margin for the risk to stay below `max_risk`.

    For a follower, `epsilon` is how far it may fall short of its best, `ties="worst"` has it choose
    against the leader among such responses, and `name` tells it from other followers.
    """

    variables: Mapping[str, Real | Integer | Choice]
    _: KW_ONLY
    maximize: str | Sequence[str] | None = None
    minimize: str | Sequence[str] | None = None
    constraints: Sequence[str] = ()
    epsilon: float | None = None
    robust_constraints: Sequence[str] | None = None
    ties: Literal["best", "worst"] | None = None
    name: str | None = None
    max_risk: float | None = None

    def __post_init__(self) -> None:
        for name, variable in self.variables.items():
            if not isinstance(variable, Real | Integer | Choice | Mapping):
                raise TypeError(f"{name} must be bilbo.Real(min, max), Integer or Choice")


@dataclass(frozen=True, kw_only=True)
class Output:
    """An output's `noise` sd (0 if deterministic) and typical spread. Either is learnt if None.

    `random` says that its scatter is real, so that it counts in `probability(...)` and the like.
    `approximates` names the real output of which this is a cheap version.
    """

    noise: float | None = None
    scale: float | None = None
    random: bool | None = None
    approximates: str | None = None


@dataclass(frozen=True)
class Evaluator:
    """The `outputs` that one run yields, its relative `cost`, and a `command` that makes it.

    `templates` maps each input file to its template, and `copy` lists other files that a run needs.
    With either, each run has a folder of its own, and `keep` says which of those stay. `read` says
    where an output is, as in `{"delay": {"pattern": r"tpd = (\\S+)"}}`. `fails_on` is a pattern for
    fatal messages, and `in_place` lets runs side by side share the study's folder. With `slurm`,
    a list of options for sbatch, each run is a batch job.
    """

    outputs: Sequence[str]
    _: KW_ONLY
    command: Sequence[str] | None = None
    timeout: float | None = None
    cost: float | None = None
    templates: Mapping[str, str | os.PathLike[str]] | None = None
    copy: Sequence[str | os.PathLike[str]] | None = None
    keep: Literal["failed", "all", "none"] | None = None
    read: Mapping[str, Mapping[str, str | int]] | None = None
    fails_on: str | None = None
    in_place: bool | None = None
    slurm: Sequence[str] | None = None

    def __post_init__(self) -> None:
        if self.timeout is not None and self.command is None:
            raise ValueError("a timeout needs a command: a Python function cannot be stopped")


def plain(value: Any, place: str = "the study") -> Any:
    """`value` in TOML's types. Dataclasses become tables, and NumPy's values Python's own."""
    if is_dataclass(value):
        table = {field.name: getattr(value, field.name) for field in fields(value)}
        if isinstance(value, Normal):
            moments = {"mean": table.pop("mean"), "sd": table.pop("sd")}
            table["lognormal" if isinstance(value, LogNormal) else "normal"] = moments
        return plain(table | {"integer": True} if isinstance(value, Integer) else table, place)
    if isinstance(value, Mapping):
        inner = "" if place == "the study" else f"{place}."
        if not all(isinstance(key, str) for key in value):
            raise ValueError(f"the names in {place} must be strings, not {list(value)}")
        return {key: plain(item, inner + key) for key, item in value.items() if item is not None}
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if hasattr(value, "tolist"):
        own = value.tolist()  # a long double stays as it is
        return plain(float(own) if type(own) is type(value) else own, place)
    if isinstance(value, Sequence) and not isinstance(value, str | bytes):
        return [plain(item, place) for item in value]
    if isinstance(value, str) and text(value) == value:
        return value
    if isinstance(value, int) and abs(value) < 2**63:
        return value
    if isinstance(value, numbers.Real | Decimal):
        # JSON has no number that is not finite; as text it is refused by name.
        return float(value) if math.isfinite(value) else str(value)
    raise ValueError(f"{place} cannot hold {value!r}: use numbers, booleans or UTF-8 text")


def scenarios_of(given: Any) -> Any:
    """The path of a sheet, or a list for each column of a DataFrame, a mapping or some records."""
    if isinstance(given, str | os.PathLike):
        return Path(given).absolute()
    if hasattr(given, "columns"):
        return {name: given[name] for name in given.columns}
    if isinstance(given, Sequence) and all(isinstance(row, Mapping) for row in given):
        return {name: [row.get(name) for row in given] for row in given[:1] for name in row}
    return given


def study_text(table: Mapping[str, Any]) -> str:
    """The study file that `table` describes."""
    return to_toml(json.dumps(plain(table)))


def regrouped(declared: list[dict[str, Any]], outputs: list[str]) -> dict[str, Any]:
    """The evaluator of `outputs`: as declared, or joined from those that yielded them."""
    parts = [entry for entry in declared if entry["outputs"][0] in outputs]
    if len(parts) == 1:
        return parts[0]
    return {"outputs": outputs, "cost": max((part.get("cost", 1) for part in parts), default=1)}


def _stamp(text: str) -> str:
    digest = hashlib.sha256(text.encode()).hexdigest()[:12]
    return f"# Written by bilbo.Study, which overwrites it only while it is unedited ({digest}).\n"


def check_replaceable(path: Path) -> None:
    """Refuses a study file that holds somebody's own work."""
    if path.exists():
        first, _, rest = path.read_text(encoding="utf-8", errors="replace").partition("\n")
        if first + "\n" != _stamp(rest):
            raise FileExistsError(f"{path} was written or edited by hand; open it with Study.load")


def write_study(path: Path, text: str) -> None:
    """Writes a study file, marked so that a later edit can be noticed."""
    check_replaceable(path)
    draft = path.with_name(f"{path.name}.{os.getpid()}.tmp")
    draft.write_text(_stamp(text) + text, encoding="utf-8")
    draft.replace(path)
