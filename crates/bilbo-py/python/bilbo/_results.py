"""What a study gives back."""

from dataclasses import dataclass, field
from typing import Any, Literal

from . import _html

STATES = {
    "reached": "Goal reached",
    "running": "Running",
    "budget": "Budget spent",
    "converged": "Converged",
}


@dataclass(frozen=True)
class BatchJob:
    """A query's job: its `id` and `state` in Slurm's own words, and any `reason` for that state."""

    id: str
    state: str
    reason: str | None


@dataclass(frozen=True)
class Query:
    """A request for `outputs` at `point`. Answer it with `Study.tell(query.id, ...)`."""

    id: int
    outputs: list[str]
    point: dict[str, Any]
    # Only among the `pending_queries` of a result.
    job: BatchJob | None = field(default=None, repr=False, compare=False)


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
    `measured` counts the evaluations at this very choice. With none, the rest is only predicted.
    """

    mean: float
    low: float
    high: float
    gap: float
    risk: float
    unkind: float | None = None
    measured: int = 0


@dataclass(frozen=True)
class Caveat:
    """A reason for caution. `kind` is for programs, and `message` for people."""

    kind: str
    message: str


@dataclass(frozen=True)
class Spending:
    """What has gone on one evaluator. `seconds` leaves out answers told by hand or imported."""

    outputs: list[str]
    evaluations: int
    failed: int
    pending: int
    seconds: float = field(compare=False)
    cost: float = 0.0


@dataclass(frozen=True)
class CheapVersion:
    """The median `error` in predicting the real output with this one's help, and without it."""

    output: str
    approximates: str
    used: bool
    error: float | None
    error_without: float | None


@dataclass(frozen=True)
class Response:
    """What would come of one choice of the leader's. `point` includes the likeliest response."""

    point: dict[str, Any]
    outputs: dict[str, Estimate]
    outcome: Outcome

    def _repr_html_(self) -> str:
        point, outputs, outcome = self.point, self.outputs, self.outcome
        estimates = ((name, own.mean, f"{own.sd:.2g}") for name, own in outputs.items())
        evidence = (
            f"Evaluations made at this very choice: {outcome.measured}."
            if outcome.measured
            else "This is only predicted, as nothing was measured at this very choice."
        )
        return (
            f"<p>The leader can expect <b>{outcome.mean:.6g}</b> (95% interval: {outcome.low:.6g} "
            f"to {outcome.high:.6g}). The best choice is unlikely to beat this one by more than "
            f"{outcome.gap:.2g}. The chance that it proves infeasible is {outcome.risk:.0%}. "
            f"{evidence}</p>"
            + _html.table(["Variable", "Value"], point.items())
            + _html.table(["Output", "Expected there", "sd"], estimates)
        )


@dataclass(frozen=True)
class Interval:
    """A value to expect, and a 95% interval."""

    mean: float
    low: float
    high: float


@dataclass(frozen=True)
class Member:
    """One choice on the Pareto front, with the follower's response and each objective's outcome."""

    point: dict[str, Any]
    outcomes: dict[str, Interval]
    risk: float


@dataclass(frozen=True)
class Measured:
    """A choice with its response, and the leader's objective as it was measured there."""

    point: dict[str, Any]
    value: float


@dataclass(frozen=True)
class Chart:
    """One chart. A notebook shows it, and `svg` can be written to a file."""

    svg: str = field(repr=False)

    def _repr_svg_(self) -> str:
        return self.svg


@dataclass(frozen=True)
class Explanation:
    """What the real outcome depends on. Printing it gives the same in sentences.

    `importance` is each of the leader's variables' total Sobol index. `leeway` is how far each may
    move alone, as (low, high) or as the labels that will do. `prices` is what the leader gains for
    each unit by which a constraint is eased. `unsure` names those that the data are too few for.
    `uncertain` is each uncertain variable's share of the objective's variance at the answer, and
    `statistics` has the same for each statistic.
    """

    point: dict[str, Any]
    importance: dict[str, float]
    leeway: dict[str, tuple[Any, ...]]
    prices: dict[str, float]
    unsure: list[str]
    sentences: list[str] = field(repr=False)
    table: list[list[str]] = field(repr=False)
    charts: list[Chart] = field(repr=False)
    uncertain: dict[str, float] = field(default_factory=dict)
    statistics: dict[str, dict[str, float]] = field(default_factory=dict, repr=False)

    def __str__(self) -> str:
        rows = (
            f"{name}: importance {share}, leeway {ends}" for name, _, share, ends in self.table[1:]
        )
        return "\n".join([*self.sentences, *rows])

    def _repr_html_(self) -> str:
        charts = "".join(chart.svg for chart in self.charts)
        table = _html.table(self.table[0], self.table[1:])
        return f"<p>{_html.text(' '.join(self.sentences))}</p>{table}{charts}"


@dataclass(frozen=True)
class Constraint:
    """One of the leader's constraints, `at` the place where it is decided.

    `value` is its left side, and `risk` the chance that it is broken. On a noisy output,
    `broken_share` is the share of single runs expected to break it. In a worst-case design,
    `worst_case` is what it would come to if it were robust.
    """

    text: str
    value: Interval | None
    binds: bool
    risk: float
    at: dict[str, Any]
    broken_share: float | None = None
    worst_case: "Constraint | None" = None


@dataclass(frozen=True)
class Confirmation:
    """A check by measurement, with the first objective's interval before it and after it."""

    runs: int
    verdict: Literal["confirmed", "refuted", "inconclusive"]
    expected: list[float]
    found: list[float]
    cause: str


@dataclass(frozen=True)
class Result:
    """Where a study stands.

    `point` and `outputs` are the recommendation, and are empty while there is none.
    `outcome` is what the leader can expect from it, and is None until then.
    `regret_bound` is the model's bound on its summed regret, in output scales.
    Without noise, `best_measured` is the best feasible choice whose response has been measured.
    With several objectives, `front` has the trade-offs, and `outcome` is of the first objective.
    `statistics` has what each, such as "probability(pressure >= 40)", comes to at the answer.
    `notes` are sentences on any `constraints` that promise less than they seem to.
    """

    state: Literal["running", "budget", "converged", "infeasible", "reached"]
    evaluations: int
    failed: int
    pending: int
    point: dict[str, Any]
    outputs: dict[str, Estimate]
    regret_bound: float | None
    outcome: Outcome | None = None
    warnings: list[Caveat] = field(default_factory=list)
    evaluators: list[Spending] = field(default_factory=list, repr=False)
    front: list[Member] = field(default_factory=list, repr=False)
    best_measured: Measured | None = field(default=None, repr=False)
    statistics: dict[str, Interval] = field(default_factory=dict, repr=False)
    pending_queries: list[Query] = field(default_factory=list, repr=False)
    cost: float = field(default=0.0, repr=False)
    cheap_versions: list[CheapVersion] = field(default_factory=list, repr=False)
    constraints: list[Constraint] = field(default_factory=list)
    confirmation: Confirmation | None = None
    notes: list[str] = field(default_factory=list)

    def _repr_html_(self) -> str:
        warnings = (
            f"<p><b>Warning:</b> {_html.text(warning.message)}</p>" for warning in self.warnings
        )
        found = (
            Response(self.point, self.outputs, self.outcome)._repr_html_() if self.outcome else ""
        )
        return (
            f"<p><b>{STATES.get(self.state, 'Infeasible')}</b>: {self.evaluations} evaluations, "
            f"{self.failed} of them failed, and {self.pending} pending.</p>"
            + "".join(warnings)
            + "".join(f"<p>{_html.text(note)}</p>" for note in self.notes)
            + (found or "<p>There is no recommendation.</p>")
        )


def estimates_of(outputs: dict[str, Any]) -> dict[str, Estimate]:
    return {name: Estimate(**estimate) for name, estimate in outputs.items()}


def record_of(answer: dict[str, Any] | None) -> dict[str, Any]:
    """A recommendation in JSON as one flat record: its variables, and then its outcome."""
    if answer is None:
        return {}
    return {**answer["point"], **{f"outcome_{key}": own for key, own in answer["outcome"].items()}}


def row_of(seen: dict[str, Any]) -> dict[str, Any]:
    """An observation in JSON as one flat record."""
    sds = {f"{name}_sd": sd for name, sd in seen.get("sds", {}).items()}
    row = {**seen["point"], **seen["values"]}
    return row | {name: sd for name, sd in sds.items() if name not in row}


def constraint_of(own: dict[str, Any]) -> Constraint:
    worst = constraint_of(own["worst_case"]) if "worst_case" in own else None
    return Constraint(
        **own | {"value": own["value"] and Interval(**own["value"]), "worst_case": worst}
    )


def result_of(status: dict[str, Any], notes: list[str]) -> Result:
    """The result that a status in JSON describes."""
    answer = status["recommendation"] or {"point": {}, "outputs": {}, "regret_bound": None}
    return Result(
        state=status["state"],
        evaluations=status["evaluations"],
        failed=status["failed"],
        pending=status["pending"],
        point=answer["point"],
        outputs=estimates_of(answer["outputs"]),
        regret_bound=answer["regret_bound"],
        outcome=Outcome(**answer["outcome"]) if answer.get("outcome") else None,
        warnings=[Caveat(**warning) for warning in status["warnings"]],
        evaluators=[Spending(**spending) for spending in status["evaluators"]],
        best_measured=Measured(**status["best_measured"]) if status["best_measured"] else None,
        statistics={text: Interval(**own) for text, own in status.get("statistics", {}).items()},
        pending_queries=[
            Query(**own | {"job": BatchJob(**own["job"]) if "job" in own else None})
            for own in status["pending_queries"]
        ],
        cost=status["cost"],
        cheap_versions=[CheapVersion(**own) for own in status.get("cheap_versions", [])],
        constraints=[constraint_of(own) for own in status["constraints"]],
        confirmation=status["confirmation"] and Confirmation(**status["confirmation"]),
        notes=notes,
        front=[
            Member(
                own["point"], {n: Interval(**i) for n, i in own["outcomes"].items()}, own["risk"]
            )
            for own in status.get("front", [])
        ],
    )
