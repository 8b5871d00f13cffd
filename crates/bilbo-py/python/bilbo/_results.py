"""What a study gives back."""

from dataclasses import dataclass
from typing import Any, Literal


@dataclass(frozen=True)
class Query:
    """A request for `outputs` at `point`. Answer it with `Study.tell(query.id, ...)`."""

    id: int
    outputs: list[str]
    point: dict[str, Any]


@dataclass(frozen=True)
class Estimate:
    """An output's expected value, and the uncertainty of that value."""

    mean: float
    sd: float


@dataclass(frozen=True)
class Failure:
    """An evaluation that gave no values. For a Python function, `error` ends in its traceback."""

    query: Query
    error: str


@dataclass(frozen=True)
class Result:
    """Where a study stands.

    `point` and `outputs` are the recommendation, and are empty while there is none.
    `regret_bound` is the model's bound on its summed regret, in output scales.
    """

    state: Literal["running", "budget", "converged", "infeasible"]
    evaluations: int
    failed: int
    pending: int
    point: dict[str, Any]
    outputs: dict[str, Estimate]
    regret_bound: float | None


def result_of(status: dict[str, Any]) -> Result:
    """The result that a status in JSON describes."""
    answer = status["recommendation"] or {"point": {}, "outputs": {}, "regret_bound": None}
    return Result(
        state=status["state"],
        evaluations=status["evaluations"],
        failed=status["failed"],
        pending=status["pending"],
        point=answer["point"],
        outputs={name: Estimate(**estimate) for name, estimate in answer["outputs"].items()},
        regret_bound=answer["regret_bound"],
    )
