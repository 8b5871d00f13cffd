"""The study: a thin layer over the one that the command line uses."""

import json
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from difflib import get_close_matches
from pathlib import Path
from typing import Any, Literal

from . import _native
from ._definition import (
    Evaluator,
    Level,
    Output,
    check_replaceable,
    plain,
    regrouped,
    study_text,
    write_study,
)
from ._evaluation import Answer, Evaluations, Function, Functions, answer_of, with_own_arguments
from ._progress import ProgressBar
from ._results import Failure, Query, Result, result_of

MAX_BUDGET = 10_000
EXECUTOR_WORKERS = 4


class Study:
    """A bilevel optimisation: `upper` is the leader's problem and `lower` the follower's.

    Leave `lower` out if the functions play the follower themselves.

    The keyword arguments are the study file's keys. With `path`, such as "study.toml", the study
    file is written there and every result goes to its journal, so that running the same script
    again resumes, and the command line can go on with it. Without, nothing is kept on disk.

    A mistake in the description raises ValueError. With no `evaluators`, a bad formula may yet be
    named as an output by `optimize`, so it is refused at the study's first use.
    """

    # The study file that this object wrote, if any, and the table that it came from.
    _source: tuple[Path, dict[str, Any]] | None = None

    def __init__(
        self,
        upper: Level,
        lower: Level | None = None,
        *,
        budget: int | None = None,
        seed: int = 0,
        method: Literal["bilbo-plus", "bilbo"] = "bilbo-plus",
        tolerance: float | None = None,
        formulas: Mapping[str, str | float] | None = None,
        outputs: Mapping[str, Output | Mapping[str, float]] | None = None,
        evaluators: Sequence[Evaluator | Mapping[str, Any]] | None = None,
        path: str | os.PathLike[str] | None = None,
    ) -> None:
        table = {
            "budget": MAX_BUDGET if budget is None else budget,
            "seed": seed,
            "method": method,
            "tolerance": tolerance,
            "upper": upper,
            "lower": lower,
            "formulas": formulas,
            "outputs": outputs,
            "evaluators": evaluators,
        }
        file = None if path is None else Path(path).absolute()
        if file is not None:
            check_replaceable(file)
        self._adopt(_native.Study(study_text(table), file), has_budget=budget is not None)
        if file is not None:
            self._source = (file, plain(table))
            write_study(file, study_text(table))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Study":
        """Opens a study file. Its journal is shared with the command line."""
        study = cls.__new__(cls)
        study._adopt(_native.Study.load(Path(path)), has_budget=True)
        return study

    def _adopt(self, native: _native.Study, has_budget: bool) -> None:
        self._native = native
        self._has_budget = has_budget
        self._futures: dict[int, Future[Answer]] = {}

    def optimize(
        self,
        functions: Mapping[Any, Function] | None = None,
        budget: int | None = None,
        *,
        executor: Executor | None = None,
        workers: int | None = None,
        progress: bool | None = None,
    ) -> Result:
        """Evaluates until the study holds `budget` evaluations or reaches a verdict.

        `functions` maps each output's name to a function, called with the variables that it
        names, as keyword arguments. A tuple of names marks one that returns several outputs, in
        that order or as a dict. Numbers under names that the study does not use are kept too.
        Without `functions`, the study file's commands are run.

        Up to `workers` evaluations run at once (1, or 4 with an `executor`), on `executor` or else
        on threads. `progress` forces the progress bar on or off.

        An exception in a function is a failed evaluation: see `failures`. One that keeps failing
        raises StudyError. Ctrl-C raises KeyboardInterrupt, and the next call goes on from there.
        """
        if budget is None and not self._has_budget:
            raise ValueError("give a budget: the number of evaluations that the study may hold")
        if functions is None and executor is not None:
            raise ValueError("an executor runs functions; for commands, give workers alone")
        workers = (1 if executor is None else EXECUTOR_WORKERS) if workers is None else workers
        if workers < 1 or (budget is not None and budget < 0):
            raise ValueError("workers must be at least 1, and the budget at least 0")
        named = None if functions is None else self._take_on(functions)
        threads = ThreadPoolExecutor(workers) if named and not executor and workers > 1 else None
        own_budget = self._native.budget()
        self._native.set_budget(own_budget if budget is None else budget)
        bar = ProgressBar(self._native.budget(), progress)
        try:
            self._update_file()
            evaluations = Evaluations(named, executor or threads, self._futures) if named else None
            self._native.run(evaluations, workers, bar.update)
            return self.status()
        finally:
            bar.close()
            self._native.set_budget(own_budget)
            self._collect()
            if threads is not None:
                threads.shutdown(wait=False)

    def _take_on(self, functions: Mapping[Any, Function]) -> Functions:
        """Checks `functions` against the study, and groups the outputs that come together."""
        if not isinstance(functions, Mapping):
            raise TypeError("functions must be a dict from each output's name to its function")
        named = {(key,) if isinstance(key, str) else tuple(key): f for key, f in functions.items()}
        given = [name for names in named for name in names]
        self._native.declare(given)
        for name in (name for outputs in self._native.evaluators() for name in outputs):
            if given.count(name) != 1:
                how_many = "more than one" if name in given else "no"
                near = get_close_matches(name, given + self._native.variables(), 1)
                guess = f"; did you mean {near[0]!r}?" if near and name not in given else ""
                raise ValueError(
                    f"{how_many} function gives {name!r}, among {list(functions)}{guess}"
                )
        for names, function in named.items():
            if not callable(function):
                raise TypeError(f"the function for {names} is not callable: {function!r}")
            named[names] = with_own_arguments(function, self._native.variables())
            self._native.join(list(names))
        return named

    def _update_file(self) -> None:
        """Keeps a generated study file in step, so that the command line asks the same queries."""
        if self._source is not None:
            file, table = self._source
            declared = table.get("evaluators", [])
            table["evaluators"] = [regrouped(declared, g) for g in self._native.evaluators()]
            write_study(file, study_text(table | {"budget": max(self._native.budget(), 1)}))

    def _collect(self) -> None:
        """Records what finished as a run was ending, and calls off what has not begun."""
        pending = {query.id: query.outputs for query in self.pending()} if self._futures else {}
        for query_id, future in list(self._futures.items()):
            if not future.done() and not future.cancel():
                continue
            answer = answer_of(future)
            if query_id in pending and answer is not None:
                if not isinstance(answer, str):
                    answer = [pair for pair in answer if pair[0] in pending[query_id]]
                self._native.tell(query_id, answer)
            del self._futures[query_id]
        self._pass_on_notices()

    def _pass_on_notices(self) -> None:
        for notice in self._native.take_notices():
            warnings.warn(notice, stacklevel=3)

    def ask(self) -> Query | None:
        """Records and returns a new query.

        None means that the budget is taken up, that the study has reached a verdict, or that a
        pending query must be answered first.
        """
        query = json.loads(self._native.ask())
        self._pass_on_notices()
        return None if query is None else Query(**query)

    def tell(
        self, id: int, values: Mapping[str, float] | None = None, *, failed: bool | str = False
    ) -> None:
        """Records the `values` of query `id`, or that it `failed`, with a reason if you like."""
        if bool(failed) == (values is not None):
            raise ValueError("give either values or failed")
        if values is None:
            self._native.tell(id, failed if isinstance(failed, str) else "told as failed")
        else:
            self._native.tell(id, [(name, float(value)) for name, value in values.items()])
        self._pass_on_notices()

    def status(self) -> Result:
        """Where the study stands. It has no effect on later queries."""
        result = result_of(json.loads(self._native.status()))
        self._pass_on_notices()
        return result

    def pending(self) -> list[Query]:
        """The queries that await an answer."""
        return [Query(**query) for query in json.loads(self._native.pending())]

    def failures(self) -> list[Failure]:
        """The failed evaluations, oldest first."""
        failures = json.loads(self._native.failures())
        return [Failure(Query(**failure["query"]), failure["error"]) for failure in failures]

    def observations(self) -> list[dict[str, Any]]:
        """A record for each successful evaluation, as `pandas.DataFrame` takes them."""
        return [seen["point"] | seen["values"] for seen in json.loads(self._native.observations())]

    def add_observations(self, records: Iterable[Mapping[str, Any]]) -> int:
        """Adds measurements made elsewhere, from records or a DataFrame, and counts the new ones.

        Each has every variable and some outputs; None and NaN mean "not measured", and other keys
        are ignored. On an error none is added. Adding the same data twice changes nothing.
        """
        rows = list(records.to_dict("records") if hasattr(records, "to_dict") else records)
        self._native.declare(list({key for row in rows for key in row if isinstance(key, str)}))
        variables = self._native.variables()
        outputs = [name for group in self._native.evaluators() for name in group]
        observations = []
        for number, row in enumerate(rows, 1):
            if not any(name in row for name in outputs):
                raise ValueError(f"observation {number} has none of the outputs {outputs}")
            given = plain({name: row.get(name) for name in variables + outputs})
            values = {name: given[name] for name in outputs if given.get(name, "nan") != "nan"}
            for name, value in values.items():
                if not isinstance(value, int | float):
                    raise ValueError(f"observation {number}: {name} is {value!r}, not a number")
            point = {name: given[name] for name in variables if name in given}
            observations.append({"point": point, "values": values})
        return self._native.add_observations(json.dumps(observations))

    def report(self, path: str | os.PathLike[str] | None = None, *, title: str = "Study") -> str:
        """One self-contained HTML page about the study, also written to `path` if given."""
        html = self._native.report(title)
        if path is not None:
            Path(path).write_text(html, encoding="utf-8")
        return html
