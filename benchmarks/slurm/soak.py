"""Batch jobs on a real Slurm: .ci/with-slurm python benchmarks/slurm/soak.py BILBO kills|busy.

`kills` kills a run at 200 random moments, and cancels and requeues jobs from outside.
`busy` measures the share of the time for which 16 slots are at work, with jobs of 5 to 40 s.
"""

import json
import math
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

KILLS, WORKERS = 200, 16
STUDY = """budget = {budget}
[upper]
maximize = "F"
variables = {{ x = {{ min = 0, max = 1 }}, y = {{ min = 0, max = 1 }} }}
[[evaluators]]
command = ["sh", "{{study}}/job.sh", "{{study}}/log", "{{id}}", "{{x}}", "{{y}}"]
outputs = ["F"]
slurm = []
"""
# It prints a first guess, and exits as if all were well when it is signalled.
JOB = """trap 'exit 0' TERM
echo "start $2 $SLURM_JOB_ID $(date +%s.%N)" >> "$1"
echo F = 9
seconds=$(awk -v id="$2" 'BEGIN {{ srand(id); print {least} * ({most} / {least}) ^ rand() }}')
sleep "$seconds" || exit 0
awk -v x="$3" -v y="$4" 'BEGIN {{ printf "F = %.17g\\n", sin(91 * x + 57 * y) }}'
echo "end $2 $SLURM_JOB_ID $(date +%s.%N)" >> "$1"
"""


def output(*words: str | Path) -> str:
    return subprocess.run(words, capture_output=True, text=True, check=False).stdout


def events(folder: Path, kind: str) -> list[list[str]]:
    """The query, the job and the time of each start or end."""
    lines = (folder / "log").read_text().splitlines()
    return [line.split()[1:] for line in lines if line.startswith(kind)]


def kills(bilbo: str, folder: Path) -> None:
    (folder / "study.toml").write_text(STUDY.format(budget=10_000))
    (folder / "job.sh").write_text(JOB.format(least=0.5, most=6))
    rng, meddled = random.Random(0), dict[str, str]()
    for _ in range(KILLS):
        run = subprocess.Popen([bilbo, "run", folder, "--workers", "4"])
        time.sleep(rng.uniform(0, 1.2))
        assert run.poll() is None, "the run ended by itself"
        run.kill()
        run.wait()
        running = output("squeue", "--noheader", "--states=RUNNING", "--format=%i").split()
        if running and rng.random() < 0.2:
            job, command = rng.choice(running), rng.choice(["scancel", "scontrol requeue"])
            meddled[job] = command
            output(*command.split(), job)
    subprocess.run([bilbo, "run", folder, "--budget", "1"], check=True, capture_output=True)
    results = [json.loads(own) for own in output(bilbo, "results", folder, "--json").splitlines()]
    starts, held = events(folder, "start"), {str(own["id"]) for own in results}
    runs = Counter(query for query, job, _ in starts if meddled.get(job) != "scontrol requeue")
    truths = [math.sin(91 * own["point"]["x"] + 57 * own["point"]["y"]) for own in results]
    values = [own["values"].get("F", math.inf) for own in results]
    faults = {
        "run twice": sum(count > 1 for count in runs.values()),
        "lost": sum(id not in held for id, job, _ in events(folder, "end") if job not in meddled),
        "wrong": sum(abs(a - b) > 1e-9 for a, b in zip(values, truths, strict=True)),
    }
    print(f"{len(starts)} starts, {len(results)} results, {Counter(meddled.values())}: {faults}")
    assert not any(faults.values())


def busy(bilbo: str, folder: Path) -> None:
    (folder / "study.toml").write_text(STUDY.format(budget=160))
    (folder / "job.sh").write_text(JOB.format(least=5, most=40))
    began = time.time()
    subprocess.run(
        [bilbo, "run", folder, "--workers", str(WORKERS)], check=True, capture_output=True
    )
    starts, ends = ([float(own[2]) for own in events(folder, kind)] for kind in ("start", "end"))
    # After the last start there is nothing left to fill the slots with.
    for name, last in (("the last start", max(starts)), ("the end", max(ends))):
        work = sum(min(own, last) for own in ends) - sum(starts)
        print(
            f"Until {name}, the slots are busy {work / WORKERS / (last - began):.0%} of the time."
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as place:
        {"kills": kills, "busy": busy}[sys.argv[2]](sys.argv[1], Path(place))
