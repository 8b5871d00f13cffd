"""What a study gives back."""

from dataclasses import dataclass, field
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
class Outcome:
    """What the leader's objective comes to when the follower really responds.

    `low` to `high` is a 95% interval. `gap` is the most, at 95%, by which the best choice beats
    this one. `risk` is the chance of no feasible response, or of a broken leader's constraint.
    With a warning of ties, `unkind` is the value to expect if they go against the leader.
    """

    mean: float
    low: float
    high: float
    gap: float
    risk: float
    unkind: float | None = None


@dataclass(frozen=True)
class Caveat:
    """A reason for caution. `kind` is for programs, and `message` for people."""

    kind: str
    message: str


@dataclass(frozen=True)
class Result:
    """Where a study stands.

    `point` and `outputs` are the recommendation, and are empty while there is none.
    `outcome` is what the leader can expect from it, and is None until then.
    `regret_bound` is the model's bound on its summed regret, in output scales.
    """

    state: Literal["running", "budget", "converged", "infeasible"]
    evaluations: int
    failed: int
    pending: int
    point: dict[str, Any]
    outputs: dict[str, Estimate]
    regret_bound: float | None
    outcome: Outcome | None = None
    warnings: list[Caveat] = field(default_factory=list)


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
        outcome=Outcome(**answer["outcome"]) if answer.get("outcome") else None,
        warnings=[Caveat(**warning) for warning in status["warnings"]],
    )
