"""Runs in processes of their own, and signals to them."""

import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

STUDY = """budget = 8
[upper]
maximize = "F"
variables = { x = { min = 0, max = 1 } }
[lower]
minimize = "F"
variables = { z = { min = 0, max = 1 } }
[[evaluators]]
command = ["sh", "FOLDER/evaluator.sh", "{x}", "{z}"]
outputs = ["F"]
"""

# Python's side of the same study, with `functions` and `options` left to each use.
PROGRAM = """
import os, signal, subprocess, sys, time
from concurrent.futures import ProcessPoolExecutor
import bilbo
def script(x, z):
    words = ["sh", os.path.abspath("evaluator.sh"), str(x), str(z)]
    done = subprocess.run(words, check=True, capture_output=True, stdin=subprocess.DEVNULL)
    return float(done.stdout.split()[-1])
signal.signal(signal.SIGINT, signal.default_int_handler)
study = bilbo.Study.load("study.toml")
"""


class Folder:
    def __init__(self, path, evaluator, study=STUDY):
        self.path = Path(path)
        self.write("study.toml", study.replace("FOLDER", str(path)))
        self.write("evaluator.sh", evaluator)

    def write(self, name, text):
        (self.path / name).write_text(text)

    def read(self, name):
        return (self.path / name).read_text() if (self.path / name).exists() else ""

    def start(self, *words):
        streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL}
        with open(self.path / "stderr", "w") as stderr:
            return subprocess.Popen(
                words, cwd=self.path, start_new_session=True, stderr=stderr, **streams
            )

    def python(self, code):
        self.write("program.py", PROGRAM + code)
        return self.start(sys.executable, str(self.path / "program.py"))

    def records(self, event):
        lines = self.read("study.journal.jsonl").split("\n")[:-1]
        return [record for record in map(json.loads, lines) if record["event"] == event]

    def await_lines(self, name, count):
        eventually(lambda: self.read(name).count("\n") >= count)

    def survivors(self):
        return [pid for pid, _, words in processes() if f"{self.path}/" in words]


def processes():
    listed = subprocess.check_output(["ps", "-eww", "-o", "pid=,ppid=,stat=,args="], text=True)
    rows = (line.split(None, 3) for line in listed.splitlines())
    return [(int(row[0]), int(row[1]), row[-1]) for row in rows if not row[2].startswith("Z")]


def descendants(pid):
    found, everyone = [pid], processes()
    for parent in found:
        found += [child for child, own, _ in everyone if own == parent]
    return found[1:]


def send(pids, number):
    for pid in pids:
        with suppress(ProcessLookupError):
            os.kill(pid, number)


def signal_tree(run, number, head_start=0.0):
    """As a scheduler does. The children may get it first."""
    send(descendants(run.pid), number)
    time.sleep(head_start)
    send([run.pid], number)


def eventually(condition, patience=20, what="it"):
    """The deadline only keeps a broken build from hanging."""
    deadline = time.monotonic() + patience
    while not condition():
        assert time.monotonic() < deadline, f"{what} never got there"
        time.sleep(0.01)
