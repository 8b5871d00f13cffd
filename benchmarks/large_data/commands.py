"""Times `bilbo ask` and `bilbo status` on imported data, and judges the answer by its real loss.

Takes the command's path, so that versions can be compared, then `smooth` or `jump`, the rows and
a seed. Linux only.
"""

import json
import math
import os
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

STUDY = """budget = 10000
[upper]
maximize = "F"
variables = { x0 = { min = 0, max = 1 }, x1 = { min = 0, max = 1 } }
[lower]
maximize = "f"
variables = { z0 = { min = 0, max = 1 }, z1 = { min = 0, max = 1 }, z2 = { min = 0, max = 1 } }
[[evaluators]]
outputs = ["F", "f"]
"""
# Both objectives are sums over these pairs, so the truth is a search along each axis alone.
PAIRS = [("x0", "z0"), ("x1", "z1"), ("x0", "z2")]
NAMES = ["x0", "x1", "z0", "z1", "z2"]
NOISE = 0.01
# Above 0.08 the follower has two peaks, and the leader's best lies where its response jumps.
RIPPLES = {"smooth": 0.04, "jump": 0.1}


def upper(x: float, z: float) -> float:
    return math.sin(3 * x) - (z - 0.7) ** 2


def lower(x: float, z: float, ripple: float) -> float:
    return ripple * math.cos(5 * z) - (z - x) ** 2


def real_upper(x: float, ripple: float) -> float:
    """One pair's share of F at the follower's response, found on ever finer grids."""
    z = 0.5
    for step in (1e-2, 2e-4, 4e-6):
        near = (min(1.0, max(0.0, z + i * step)) for i in range(-50, 51))
        z = max(near, key=lambda own: lower(x, own, ripple))
    return upper(x, z)


def table(rows: int, ripple: float, rng: random.Random) -> str:
    lines = [",".join([*NAMES, "F", "f"])]
    for _ in range(rows):
        point = {name: rng.random() for name in NAMES}
        values = [
            sum(upper(point[x], point[z]) for x, z in PAIRS) + rng.gauss(0, NOISE),
            sum(lower(point[x], point[z], ripple) for x, z in PAIRS) + rng.gauss(0, NOISE),
        ]
        lines.append(",".join(map(str, [*point.values(), *values])))
    return "\n".join(lines)


def timed(*command: str | Path) -> tuple[bytes, float, float]:
    """The command's output, seconds and peak megabytes."""
    with tempfile.TemporaryFile() as output:
        start = time.perf_counter()
        _, status, usage = os.wait4(subprocess.Popen(command, stdout=output).pid, 0)
        seconds = time.perf_counter() - start
        if status:
            sys.exit(f"{command} failed")
        output.seek(0)
        return output.read(), seconds, usage.ru_maxrss / 1000


def main(bilbo: str, response: str, rows: str, seed: str) -> None:
    ripple = RIPPLES[response]
    with tempfile.TemporaryDirectory() as folder:
        study, data = Path(folder, "study.toml"), Path(folder, "data.csv")
        study.write_text(STUDY)
        data.write_text(table(int(rows), ripple, random.Random(int(seed))))
        timed(bilbo, "import", study, data)
        _, ask_seconds, ask_memory = timed(bilbo, "ask", study)
        status, status_seconds, status_memory = timed(bilbo, "status", study, "--json")
    point = json.loads(status)["recommendation"]["point"]
    best = max(real_upper(i / 10_000, ripple) for i in range(10_001))
    loss = sum(best - real_upper(point[x], ripple) for x, _ in PAIRS)
    memory = max(ask_memory, status_memory)
    times = f"ask {ask_seconds:.2f} s, status {status_seconds:.2f} s"
    print(f"{times}, {memory:.0f} MB, loss {loss:.2g}")


if __name__ == "__main__":
    main(*sys.argv[1:])
