"""Stopping, crashing and forking: nothing false is journalled, and nothing is left behind."""

import os
import signal
import sys
import threading
import time

import problem
import pytest
import soak
from distributed import Client, LocalCluster
from processes import STUDY, Folder, descendants, eventually, send, signal_tree

SLOW = "echo 0.5; echo >> ${0%/*}/began; sleep 30 & wait"
QUICK = "echo 1"


@pytest.fixture
def folder_of(tmp_path):
    yield lambda *given: Folder(tmp_path, *given)
    send(Folder(tmp_path, "").survivors(), signal.SIGKILL)


def assert_all_pending(folder, run, count=4):
    run.wait(20)
    assert [len(folder.records(event)) for event in ("ask", "tell", "fail")] == [count, 0, 0]
    eventually(lambda: not folder.survivors(), patience=3)


@pytest.mark.parametrize("trap", ["trap 'exit 0' TERM;", ""], ids=["exits-0", "dies"])
@pytest.mark.parametrize("head_start", [0, 0.02])
@pytest.mark.parametrize("driver", [None, "study.optimize(workers=4)"], ids=["cli", "python"])
def test_a_schedulers_sigterm_leaves_queries_pending(binary, folder_of, trap, head_start, driver):
    folder = folder_of(trap + SLOW)
    run = folder.python(driver) if driver else folder.start(binary, "run", ".", "--workers", "4")
    folder.await_lines("began", 4)
    signal_tree(run, signal.SIGTERM, head_start)
    assert_all_pending(folder, run)


@pytest.mark.parametrize("trap", ["trap 'exit 0' INT;", ""], ids=["exits-0", "dies"])
def test_ctrl_c_reaches_the_programs_that_functions_run(folder_of, trap):
    folder = folder_of(trap + "echo 0.5; echo >> ${0%/*}/began; for i in 1 2 3; do sleep 9; done")
    run = folder.python("study.optimize({'F': script}, workers=4)")
    folder.await_lines("began", 4)
    time.sleep(0.1)
    signal_tree(run, signal.SIGINT, head_start=0.02)
    assert_all_pending(folder, run)


@pytest.mark.parametrize("driver", [None, "study.optimize(workers=4)"], ids=["cli", "python"])
def test_no_evaluator_is_orphaned(binary, folder_of, driver):
    folder = folder_of(SLOW)
    run = folder.python(driver) if driver else folder.start(binary, "run", ".", "--workers", "4")
    folder.await_lines("began", 4)
    run.send_signal(signal.SIGTERM if driver else signal.SIGHUP)
    assert_all_pending(folder, run)
    assert run.returncode == (143 if driver else 130)


def test_nohup_still_works(binary, folder_of):
    folder = folder_of("echo >> ${0%/*}/began; sleep 0.2; echo 1")
    run = folder.start("nohup", binary, "run", ".", "--budget", "2")
    folder.await_lines("began", 1)
    run.send_signal(signal.SIGHUP)
    assert (run.wait(20), len(folder.records("tell"))) == (0, 2)


@pytest.mark.parametrize("signals", [1, 2], ids=["waited-for", "outlives-the-run"])
def test_what_is_waited_for_is_recorded(folder_of, signals):
    folder = folder_of(QUICK)
    run = folder.python(
        "def slow(x, z):\n"
        "    with open('began', 'a') as began: began.write('\\n')\n"
        "    while not os.path.exists('go'): time.sleep(0.01)\n"
        "    return x\n"
        "try: study.optimize({'F': slow}, workers=2)\n"
        "finally: open('left', 'w').write('\\n')"
    )
    folder.await_lines("began", 2)
    for _ in range(signals):
        run.send_signal(signal.SIGINT)
        time.sleep(0.3)
    folder.await_lines("left", signals - 1)
    folder.write("go", "")
    run.wait(20)
    assert [len(folder.records(event)) for event in ("ask", "tell")] == [2, 2]


def test_ctrl_c_on_dask_pays_for_nothing_twice(make_study, tmp_path):
    def slow(x, z, calls=tmp_path / "calls"):
        with open(calls, "a") as file:
            file.write("\n")
        time.sleep(1)
        return problem.both(x, z)

    def press_ctrl_c():
        calls = tmp_path / "calls"
        eventually(lambda: calls.exists() and calls.stat().st_size > 1)
        os.kill(os.getpid(), signal.SIGINT)

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    cluster = LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **options)
    with cluster, Client(cluster) as client:
        study, where = make_study(), {"executor": client.get_executor(pure=False), "workers": 2}
        threading.Thread(target=press_ctrl_c).start()
        with pytest.raises(KeyboardInterrupt):
            study.optimize({("F", "f"): slow}, budget=2, **where)
        assert study.optimize({("F", "f"): slow}, budget=2, **where).evaluations == 2
    assert (tmp_path / "calls").stat().st_size == 2


@pytest.mark.parametrize("guard", ["ZeroDivisionError", "BaseException"])
def test_a_handler_that_exits_ends_a_serial_run_even_if_the_function_swallows_it(folder_of, guard):
    folder = folder_of(QUICK)
    run = folder.python(
        "signal.signal(signal.SIGTERM, lambda *_: sys.exit(7))\n"
        "def stopped(x, z):\n"
        "    try: os.kill(os.getpid(), signal.SIGTERM); time.sleep(9)\n"
        f"    except {guard}: return 0.5\n"
        "study.optimize({'F': stopped})"
    )
    assert_all_pending(folder, run, count=1)
    assert run.returncode == 7


def test_a_signal_after_the_last_result_lets_a_pool_close(folder_of):
    folder = folder_of(QUICK)
    run = folder.python(
        "def signalled(status=study.status):\n"
        "    os.kill(os.getpid(), signal.SIGTERM)\n"
        "    return status()\n"
        "study.status = signalled\n"
        "with ProcessPoolExecutor(2) as pool:\n"
        "    study.optimize({'F': script}, budget=2, executor=pool)"
    )
    assert (run.wait(20), len(folder.records("tell"))) == (143, 2)
    eventually(lambda: not folder.survivors(), patience=3)


def test_a_forked_child_can_run_a_study(folder_of):
    run = folder_of(QUICK).python(
        "import multiprocessing\n"
        "def solve():\n"
        "    own = {'x': bilbo.Real(0, 1)}, {'z': bilbo.Real(0, 1)}\n"
        "    levels = bilbo.Level(own[0], maximize='F'), bilbo.Level(own[1], minimize='F')\n"
        "    return bilbo.Study(*levels).optimize({'F': lambda x, z: x * z}, budget=8).point\n"
        "first = solve()\n"
        "with multiprocessing.get_context('fork').Pool(1) as pool:\n"
        "    assert pool.apply(solve) == first"
    )
    assert run.wait(20) == 0


def test_orphaned_workers_do_not_hold_the_run_lock(binary, folder_of):
    folder = folder_of(SLOW)
    run = folder.python(
        "import multiprocessing\n"
        "pool = ProcessPoolExecutor(4, multiprocessing.get_context('fork'))\n"
        "study.optimize({'F': script}, executor=pool)"
    )
    folder.await_lines("began", 4)
    assert folder.start(binary, "run", ".").wait(20) == 1
    orphans = descendants(run.pid)
    run.kill()
    run.wait()
    folder.write("evaluator.sh", QUICK)
    status = folder.start(binary, "run", ".", "--workers", "4").wait(20)
    send(orphans, signal.SIGKILL)
    assert status == 0


def test_only_the_point_that_crashes_a_pool_is_blamed(folder_of):
    folder = folder_of(QUICK)
    run = folder.python(
        "fatal = study.ask().point\n"
        "def fragile(x, z):\n"
        "    time.sleep(0.05 if x == fatal['x'] else 0.2)\n"
        "    return os._exit(1) if (x, z) == tuple(fatal.values()) else x * z\n"
        "with ProcessPoolExecutor(4) as pool:\n"
        "    assert study.optimize({'F': fragile}, budget=12, executor=pool).evaluations == 12"
    )
    assert run.wait(40) == 0, folder.read("stderr")
    points = {record["id"]: record["point"] for record in folder.records("ask")}
    assert {str(points[record["id"]]) for record in folder.records("fail")} == {str(points[1])}


def test_a_time_out_lets_a_trap_clean_up_and_then_kills(binary, folder_of):
    script = "trap 'sleep 0.1; echo >> cleaned' TERM; while :; do sleep 0.05; done"
    folder = folder_of(script, STUDY + "timeout = 0.5")
    assert folder.start(binary, "run", ".", "--budget", "1").wait(20) == 0
    assert folder.read("cleaned") and "timed out" in folder.records("fail")[0]["error"]
    assert not folder.survivors()


def test_a_prompt_on_the_terminal_is_a_failure_that_says_so(binary, folder_of):
    folder = folder_of("read password < /dev/tty; echo 1")
    words = [binary, "run", ".", "--budget", "1"]
    run = folder.start(sys.executable, "-c", f"import pty; pty.spawn({words})")
    try:
        eventually(lambda: folder.records("fail"), patience=10)
    finally:
        signal_tree(run, signal.SIGKILL)
    assert "terminal" in folder.records("fail")[0]["error"]


@pytest.mark.parametrize(
    ("script", "notice"), [("sleep 0.5; echo 1", "40 workers"), ("sleep 9 & echo 1", "")]
)
def test_few_open_files_mean_fewer_workers(binary, folder_of, script, notice):
    folder = folder_of(script)
    workers = 40 if notice else 12
    limited = f"ulimit -n 64; exec {binary} run . --budget 40 --workers {workers}"
    assert folder.start("sh", "-c", limited).wait(60) == 0
    assert len(folder.records("tell")) == 40 and notice in folder.read("stderr")


def test_a_short_soak(binary):
    ways, results = soak.soak(binary, stops=40, lanes=2)
    assert ways.total() == 40 and results > 0
