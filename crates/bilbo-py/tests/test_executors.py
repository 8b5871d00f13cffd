import functools
import json
import multiprocessing
import os
import signal
import threading
import time
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import bilbo
import loky
import problem
import pytest
from bilbo._isolation import Isolation
from distributed import Client, LocalCluster
from problem import ANSWER, FUNCTIONS


def processes(count):
    return ProcessPoolExecutor(count, mp_context=multiprocessing.get_context("spawn"))


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, processes])
def test_threads_and_processes(make_study, pool):
    with pool(3) as executor:
        result = make_study().optimize(FUNCTIONS, budget=70, executor=executor, workers=3)
    assert (result.point, result.failed, result.pending) == (ANSWER, 0, 0)


def test_a_crash_is_seen_while_other_workers_start():
    for _ in range(10):
        isolation = Isolation(ProcessPoolExecutor(4, multiprocessing.get_context("fork")))
        try:
            crash, *others = [isolation.submit(f, 1) for f in (os._exit, abs, abs, abs)]
            assert [other.result(60) for other in others] == [1, 1, 1]
            assert isinstance(crash.exception(60), BrokenExecutor)
        finally:
            isolation.close()


def test_a_worker_that_died_while_idle_is_not_blamed_on_the_next_call():
    isolation = Isolation(processes(1))
    os.kill(isolation.submit(os.getpid).result(60), signal.SIGKILL)
    pool = isolation._idle.get()
    while not pool._broken:
        time.sleep(0.01)
    isolation._idle.put(pool)
    assert isolation.submit(abs, -1).result(60) == 1
    isolation.close()


class BreaksDuringSubmit(ProcessPoolExecutor):
    def submit(self, *arguments):
        if self._broken:
            raise BrokenExecutor
        self._broken = "a worker died"
        return Future()


def test_a_call_that_a_breaking_pool_forgets_is_run_again(make_study):
    with BreaksDuringSubmit(1, multiprocessing.get_context("spawn")) as executor:
        result = make_study().optimize(FUNCTIONS, budget=3, executor=executor, workers=1)
    assert (result.evaluations, result.failed, result.pending) == (3, 0, 0)


def test_evaluations_that_outlive_ctrl_c_are_not_repeated(make_study):
    calls, together, release = [], threading.Barrier(3), threading.Event()

    def slow(x, z):
        calls.append((x, z))
        if not release.is_set() and together.wait(60) == 0:
            os.kill(os.getpid(), signal.SIGINT)
        release.wait(60)
        return problem.both(x, z)

    study = make_study()
    with pytest.raises(KeyboardInterrupt):
        study.optimize({("F", "f"): slow}, budget=3, workers=3)
    release.set()
    assert study.optimize({("F", "f"): slow}, budget=3, workers=3).evaluations == len(calls) == 3


def test_dask_with_a_worker_killed(make_study, tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    function = functools.partial(problem.dies_once, str(tmp_path / "calls"))
    study = make_study(path=tmp_path / "study.toml")
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        executor = client.get_executor(pure=False)
        result = study.optimize({("F", "f"): function}, budget=40, executor=executor, workers=4)
    assert (tmp_path / "calls.killed").exists()
    assert (result.point, result.failed, result.pending) == (ANSWER, 0, 0)
    lines = (tmp_path / "study.journal.jsonl").read_text().splitlines()
    records = [json.loads(line) for line in lines]
    asked, told = (sorted(r["id"] for r in records if r["event"] == e) for e in ("ask", "tell"))
    assert asked == told == list(range(1, result.evaluations + 1))


def test_only_the_point_that_crashes_loky_is_blamed():
    study = bilbo.Study(bilbo.Level({"a": bilbo.Real(0, 1)}, maximize="y"))
    fatal = study.ask().point["a"]
    functions = {"y": lambda a: os._exit(1) if a == fatal else a}
    result = study.optimize(functions, budget=5, executor=loky.get_reusable_executor(2), workers=2)
    assert result.evaluations == 5
    assert [failure.query.point["a"] for failure in study.failures()] == [fatal]


def has_default_handler(a):
    return float(signal.getsignal(signal.SIGTERM) == signal.SIG_DFL)


def test_forked_workers_have_the_default_handler():
    study = bilbo.Study(bilbo.Level({"a": bilbo.Real(0, 1)}, maximize="y"))
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        study.optimize({"y": has_default_handler}, budget=1, executor=pool)
    assert study.observations()[0]["y"] == 1


@pytest.mark.skipif("BILBO_TEST_SLURM" not in os.environ, reason="it needs .ci/with-slurm")
def test_a_study_of_batch_jobs_can_be_left_and_stopped(tmp_path):
    evaluator = bilbo.Evaluator(["y"], command=["sleep", "100"], slurm=[])
    upper = bilbo.Level({"a": bilbo.Real(0, 1)}, maximize="y")
    study = bilbo.Study(upper, evaluators=[evaluator], path=tmp_path / "study.toml")
    [query] = study.optimize(budget=3, detach=True).pending_queries
    assert query.job.id.isdigit() and query.job.state in ("PENDING", "RUNNING")
    assert not study.stop(now=True)
    assert study.status().pending_queries[0].job.state in ("COMPLETING", "CANCELLED")
