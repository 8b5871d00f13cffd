"""The study: a thin layer over the one that the command line uses."""

import json
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from functools import partial
from itertools import islice
from numbers import Integral
from pathlib import Path
from typing import Any, Literal

from . import _html, _native
from ._callback import Callback
from ._definition import (
    Evaluator,
    Level,
    Output,
    check_replaceable,
    plain,
    regrouped,
    scenarios_of,
    study_text,
    write_study,
)
from ._evaluation import Job
from ._functions import Function, declare_functions
from ._late import record, record_when_done
from ._results import (
    Chart,
    Estimate,
    Explanation,
    Failure,
    Member,
    Outcome,
    Query,
    Response,
    Result,
    estimates_of,
    record_of,
    result_of,
    row_of,
)
from ._run import RunOptions, run
from ._shutdown import Shutdown, exit_statuses
from ._values import (
    Measurement,
    check_columns,
    checked_id,
    measured,
    observations_of,
    point_of,
    text,
)

MAX_BUDGET = 10_000


class Study:
    """A bilevel optimisation: `upper` is the leader's problem and `lower` the follower's.

    Leave `lower` out if the functions play the follower themselves, and give a list for several
    followers in Nash equilibrium.

    Chance draws the `uncertain` variables, and a row of `scenarios`, before any follower responds.

    The keyword arguments are the study file's keys. With `path`, such as "study.toml", the study
    file is written there and every result goes to its journal, so that running the same script
    again resumes, and the command line can go on with it. Without, nothing is kept on disk.

    A mistake in the description raises ValueError. With no `evaluators`, a bad formula may yet be
    named as an output by `optimize`, so it is refused at the study's first use.
    """

    # The study file that this object wrote, if any, and the table that it came from.
    _source: tuple[Path, dict[str, Any]] | None = None
    _has_journal = True
    # A run is under way, and has called back.
    _is_lent = False

    def __init__(
        self,
        upper: Level,
        lower: Level | Sequence[Level] | None = None,
        *,
        budget: int | None = None,
        cost_limit: float | None = None,
        target: float | None = None,
        gap: float | None = None,
        seed: int = 0,
        method: Literal["bilbo-plus", "bilbo"] = "bilbo-plus",
        tolerance: float | None = None,
        formulas: Mapping[str, str | float] | None = None,
        outputs: Mapping[str, Output | Mapping[str, float]] | None = None,
        evaluators: Sequence[Evaluator | Mapping[str, Any]] | None = None,
        uncertain: Mapping[str, Any] | None = None,
        scenarios: Any = None,
        path: str | os.PathLike[str] | None = None,
    ) -> None:
        table = {
            "budget": MAX_BUDGET if budget is None else budget,
            "cost_limit": cost_limit,
            "target": target,
            "gap": gap,
            "seed": seed,
            "method": method,
            "tolerance": tolerance,
            "upper": upper,
            "lower": lower,
            "formulas": formulas,
            "outputs": outputs,
            "evaluators": evaluators,
            "uncertain": uncertain,
            "scenarios": scenarios_of(scenarios),
        }
        file = None if path is None else Path(path).absolute()
        if file is not None:
            check_replaceable(file)
        self._adopt(_native.Study(study_text(table), file), (budget, cost_limit) != (None, None))
        self._has_journal = file is not None
        if file is not None:
            self._source = (file, plain(table))
            write_study(file, study_text(table))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Study":
        """Opens a study file. Its journal is shared with the command line."""
        study = cls.__new__(cls)
        study._adopt(_native.Study.load(Path(path)), has_budget=True)
        return study

    @staticmethod
    def export(path: str | os.PathLike[str]) -> str:
        """The results of the study at `path` as CSV, even if its study file no longer loads."""
        return _native.Study.export(Path(path))

    def _adopt(self, native: _native.Study, has_budget: bool) -> None:
        self._native = native
        self._has_budget = has_budget
        self._jobs: dict[int, Job] = {}

    def __getstate__(self) -> dict[str, Any]:
        """A copy of a study with a journal shares it. Evaluations under way stay with this one."""
        self._collect()
        return vars(self) | {"_native": self._native.pack(), "_jobs": {}, "_is_lent": False}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _native=_native.Study.unpack(state["_native"]))

    def optimize(
        self,
        functions: Mapping[Any, Function] | None = None,
        budget: int | None = None,
        *,
        cost_limit: float | None = None,
        target: float | None = None,
        gap: float | None = None,
        executor: Executor | None = None,
        workers: int | None = None,
        progress: bool | None = None,
        time_limit: float | None = None,
        callback: "Callable[[Study], object] | None" = None,
        keep_stale: bool = False,
        detach: bool = False,
    ) -> Result:
        """Evaluates until it holds `budget` evaluations, or reaches `cost_limit` or a verdict.

        It stops sooner once the outcome surely meets `target`, or is within `gap` of the best.

        `functions` maps each output's name to a function, called with the variables that it
        names, as keyword arguments. A tuple of names marks one that returns several outputs, in
        that order or as a dict. Numbers under names that the study does not use are kept too.
        Without `functions`, the study file's commands are run.

        Up to `workers` evaluations run at once (1, or 4 with an `executor`), on `executor` or else
        on threads. `progress` forces the progress bar on or off.

        `callback(study)` is called after each result. Once it returns something true, or after
        `time_limit` seconds, the run starts nothing and waits for what is running.

        An exception in a function is a failed evaluation: see `failures`. One that keeps failing
        raises StudyError. Ctrl-C raises KeyboardInterrupt, SIGTERM and SIGHUP raise SystemExit, and
        the next call goes on from there.

        An evaluator that no longer gives its earlier results raises StudyError too. Withdraw those
        with `retract(stale=True)`, or pass `keep_stale` to go on with them.

        With `detach`, it collects finished batch jobs, submits what is due, and returns.
        """
        if budget is None and cost_limit is None and not self._has_budget:
            raise ValueError("give a budget: the number of evaluations that the study may hold")
        options = RunOptions(
            executor,
            workers,
            progress,
            time_limit,
            callback,
            keep_stale=keep_stale,
            detach=detach,
            limits=(cost_limit, target, gap),
        )
        return self._evaluate(functions, budget, options)

    def stop(self, *, now: bool = False) -> bool:
        """Tells this study's run in another process to start nothing more. False if none.

        With `now`, every unfinished evaluation and batch job is cancelled, and stays pending.
        """
        return self._native.stop(now)

    def check(self) -> list[dict[str, Any]]:
        """Runs each evaluator's command once. A good result is kept, and a failure costs nothing.

        Each record has the `query`, the `command`, its `folder`, any `error`, and `outputs`: for
        each its `name`, its `value`, and as `source` the line that it came from or the near miss.
        """
        try:
            with Shutdown() as shutdown, exit_statuses():
                return list(json.loads(self._native.check(shutdown.check)))
        finally:
            self._pass_on_notices()

    def confirm(
        self,
        functions: Mapping[Any, Function] | None = None,
        runs: int = 20,
        *,
        at: Member | Mapping[str, Any] | None = None,
        fix: Mapping[str, Any] | None = None,
        executor: Executor | None = None,
        workers: int | None = None,
        progress: bool | None = None,
    ) -> Result:
        """Checks the answer by measuring what the follower really does there.

        The leader's variables are held at the recommendation for at most `runs` evaluations, past
        the budget if need be. The result is for that same choice, with the warning `refuted` if
        the models were wrong about it. A confirmation that was stopped is resumed.

        `at` is a member of the front, or any choice of the leader's, to hold instead. With
        `fix`, it is the best answer that has those values.

        The other arguments are those of `optimize`. With neither functions nor commands, the
        queries are left for `ask`.
        """
        if not isinstance(runs, Integral) or not 1 <= runs <= MAX_BUDGET:
            raise ValueError(f"runs must be a whole number from 1 to {MAX_BUDGET}, not {runs!r}")
        # With no budget of its own, a study has spent all that it was given.
        budget = None if self._has_budget else len(self.results())
        point = at.point if isinstance(at, Member) else at
        point = self.status(fix=fix).point if fix and at is None else point
        held = (int(runs), None if point is None else point_of(point, self._native))
        options = RunOptions(executor, workers, progress, confirming=held)
        return self._evaluate(functions, budget, options)

    def _evaluate(
        self, functions: Mapping[Any, Function] | None, budget: int | None, options: RunOptions
    ) -> Result:
        options.check(functions is not None, budget)
        if self._is_lent:
            raise ValueError("a callback cannot start another run of its own study")
        callback, confirming = options.callback, options.confirming
        called = None if callback is None else Callback(partial(self._call_back, callback))
        named = None if functions is None else declare_functions(functions, self._native)
        own_budget, own_limits = self._native.budget(), self._native.limits()
        given = zip(options.limits, own_limits, strict=True)
        self._native.set_limits([own if limit is None else limit for limit, own in given])
        self._native.set_budget(own_budget if budget is None else budget)
        try:
            with Shutdown() as shutdown, exit_statuses() if named is None else nullcontext():
                self._update_file()
                last = len(self.results()) + confirming[0] if confirming else self._native.budget()
                try:
                    run(self._native, named, self._jobs, options, called, shutdown, last)
                finally:
                    self._collect()
                    for job in self._jobs.values() if self._has_journal else ():
                        record_when_done(self._native, job)
                    self._pass_on_notices()
                if called is not None and called.error is not None:
                    raise called.error
                # The answer can take seconds, and being killed then would orphan a pool's workers.
                with shutdown.interrupting():
                    return self.status()
        finally:
            self._native.set_budget(own_budget)
            self._native.set_limits(own_limits)

    def _call_back(self, callback: Callable[["Study"], object], lent: _native.Study) -> object:
        own, self._native, self._is_lent = self._native, lent, True
        try:
            return callback(self)
        finally:
            self._native, self._is_lent = own, False

    def _update_file(self) -> None:
        """Keeps a generated study file in step, so that the command line asks the same queries."""
        if self._source is not None:
            file, table = self._source
            declared = table.get("evaluators", [])
            table["evaluators"] = [regrouped(declared, g) for g in self._native.evaluators()]
            limits = dict(zip(("cost_limit", "target", "gap"), self._native.limits(), strict=True))
            limits["budget"] = max(self._native.budget(), 1)
            write_study(file, study_text(table | limits))

    def _collect(self) -> None:
        """Records evaluations that have finished since their run ended."""
        done = [job for job in self._jobs.values() if job.future.done() and not self._is_lent]
        pending = {query["id"] for query in json.loads(self._native.pending())} if done else set()
        for job in done:
            if job.query.id in pending:
                record(self._native, job)
            del self._jobs[job.query.id]

    def _pass_on_notices(self) -> None:
        for notice in self._native.take_notices():
            warnings.warn(notice, stacklevel=3)

    def ask(self, *, fix: Mapping[str, Any] | None = None) -> Query | None:
        """Records and returns a new query. `fix` holds leader's variables that are imposed today.

        None means that the budget is taken up, that the study has reached a verdict, or that a
        pending query must be answered first.
        """
        self._collect()
        query = json.loads(self._native.ask(point_of(fix or {}, self._native)))
        self._pass_on_notices()
        return None if query is None else Query(**query)

    def ask_batch(self, count: int, *, fix: Mapping[str, Any] | None = None) -> list[Query]:
        """`count` new queries, with repeats if the outputs are noisy.

        There are fewer only for the reasons that `ask` gives none.
        """
        if not isinstance(count, Integral) or count < 0:
            raise ValueError(f"count must be a whole number, 0 or more, not {count!r}")
        return list(islice(iter(lambda: self.ask(fix=fix), None), count))

    def tell(
        self,
        id: int,
        values: Mapping[str, float | Measurement] | None = None,
        *,
        failed: bool | str = False,
        point: Mapping[str, Any] | None = None,
    ) -> None:
        """Records the `values` of query `id`, or that it `failed`, with a reason if you like.

        `point` holds any variables whose values were not the ones asked for.
        """
        if bool(failed) == (values is not None) or (failed and point):
            raise ValueError("give either values, with a point if you like, or failed")
        reason = text(failed) if isinstance(failed, str) else "told as failed"
        answer = reason if values is None else [measured(*pair) for pair in values.items()]
        self._native.tell(checked_id(id), answer, point_of(point or {}, self._native))
        self._pass_on_notices()

    def enqueue(self, point: Mapping[str, Any]) -> None:
        """Has every evaluator run at `point` next, which gives every variable a value."""
        self._native.enqueue(point_of(point, self._native))
        self._pass_on_notices()

    def cancel(self, id: int) -> None:
        """Withdraws a pending query. It costs no budget and says nothing about its point."""
        self._collect()
        self._native.cancel(checked_id(id))
        self._pass_on_notices()

    def retract(self, id: int | None = None, *, stale: bool = False) -> list[Query]:
        """Withdraws a wrong result, by its id in `results`. Returns the queries pending again.

        With `stale`, it withdraws all the results from before an evaluator changed.
        """
        if stale == (id is not None):
            raise ValueError("give either the id of a result, or stale=True")
        self._collect()
        if id is None:
            self._native.retract_stale()
            return []
        queries = [Query(**query) for query in json.loads(self._native.retract(checked_id(id)))]
        self._pass_on_notices()
        # Or the next run would take the same answer from its finished job.
        for query in queries:
            self._jobs.pop(query.id, None)
        return queries

    def predict(self, point: Mapping[str, Any]) -> dict[str, Estimate]:
        """What is expected of each output at `point`, which gives every variable a value."""
        self._collect()
        outputs = json.loads(self._native.predict(point_of(point, self._native)))
        self._pass_on_notices()
        return estimates_of(outputs)

    def response(self, point: Mapping[str, Any]) -> Response:
        """What would come of the leader's choice, which may give uncertain values too."""
        self._collect()
        own = json.loads(self._native.response(point_of(point, self._native)))
        self._pass_on_notices()
        return Response(own["point"], estimates_of(own["outputs"]), Outcome(**own["outcome"]))

    def explain(self, *, fix: Mapping[str, Any] | None = None) -> Explanation:
        """Which variables matter, how exactly each must be set, and what each constraint costs."""
        self._collect()
        text, sentences, table = self._native.explain(point_of(fix or {}, self._native))
        found, charts = json.loads(text), [Chart(svg) for svg in self._native.charts("explanation")]
        found["leeway"] = {name: tuple(ends) for name, ends in found["leeway"].items()}
        return Explanation(**found, sentences=sentences, table=table, charts=charts)

    def best_choices(self, count: int = 5) -> list[dict[str, Any]]:
        """A record for the recommendation, and one for each next best distinct choice.

        Each has the variables, and `outcome_mean`, `outcome_low` and so on.
        """
        self._collect()
        return [record_of(own) for own in json.loads(self._native.best_choices(max(count, 0)))]

    def history(self, count: int = 10) -> list[dict[str, Any]]:
        """The same for the recommendation at evenly spaced moments, with the `results` held."""
        self._collect()
        moments = json.loads(self._native.history(max(count, 0)))
        return [{"results": own["results"]} | record_of(own["recommendation"]) for own in moments]

    def results(self) -> list[dict[str, Any]]:
        """Each result's `id`, `point`, `values`, `sds`, `error` and `seconds`, oldest first."""
        self._collect()
        return list(json.loads(self._native.results()))

    def chart(
        self,
        kind: Literal[
            "progress", "response", "slice", "fit", "explanation", "front", "distribution", "cheap"
        ] = "progress",
        index: int = 0,
    ) -> Chart:
        """One of the report's charts of this `kind`, counted from 0."""
        self._collect()
        charts = self._native.charts(kind)
        if not -len(charts) <= index < len(charts):
            raise ValueError(f"there is no chart {index}: the study has {len(charts)} of {kind!r}")
        return Chart(charts[index])

    def _repr_html_(self) -> str:
        status = self.status()
        rows = (
            (", ".join(e.outputs), e.evaluations, e.failed, e.seconds) for e in status.evaluators
        )
        return status._repr_html_() + _html.table(
            ["Evaluator of", "Evaluations", "Failed", "Seconds"], rows
        )

    def status(self, *, fix: Mapping[str, Any] | None = None) -> Result:
        """Where the study stands. It has no effect on later queries.

        With `fix`, the answer is the best that has those values of the leader's variables.
        """
        self._collect()
        status, notes = self._native.status(point_of(fix or {}, self._native))
        self._pass_on_notices()
        return result_of(json.loads(status), notes)

    def pending(self) -> list[Query]:
        """The queries that await an answer."""
        self._collect()
        return [Query(**query) for query in json.loads(self._native.pending())]

    def failures(self) -> list[Failure]:
        """The failed evaluations, oldest first."""
        failures = json.loads(self._native.failures())
        return [Failure(Query(**failure["query"]), failure["error"]) for failure in failures]

    def observations(self) -> list[dict[str, Any]]:
        """A record for each successful evaluation, as `pandas.DataFrame` takes them."""
        self._collect()
        return [row_of(seen) for seen in json.loads(self._native.observations())]

    def add_observations(self, records: Iterable[Mapping[str, Any]]) -> int:
        """Adds measurements made elsewhere, from records or a DataFrame, and counts the new ones.

        Each has every variable and some outputs; None and NaN mean "not measured". `a_sd` is the
        standard error of `a`, and other keys are ignored.
        On an error none is added. Adding the same data twice changes nothing.
        """
        check_columns(records, self._native)
        rows = list(records.to_dict("records") if hasattr(records, "to_dict") else records)
        self._native.declare(list({key for row in rows for key in row if isinstance(key, str)}))
        added = self._native.add_observations(json.dumps(observations_of(rows, self._native)))
        self._pass_on_notices()
        return added

    def report(self, path: str | os.PathLike[str] | None = None, *, title: str = "Study") -> str:
        """One self-contained HTML page about the study, also written to `path` if given."""
        html = self._native.report(title)
        if path is not None:
            Path(path).write_text(html, encoding="utf-8")
        return html
