"""CPU seconds of `status` and `report` on studies that make them work hard.

    python answers.py BILBO [OTHER_BILBO...] [--only WORD] [--keep FOLDER]

Each study is filled by importing random rows, so every program sees the same data.
"""

import argparse
import csv
import math
import random
import resource
import subprocess
import tempfile
from pathlib import Path


def study(upper: str, lower: str = "", leaders: int = 2) -> str:
    def variables(letter: str, count: int) -> str:
        each = (f"{letter}{i} = {{ min = 0, max = 1 }}" for i in range(count))
        return f"variables = {{ {', '.join(each)} }}"

    levels = f"[upper]\n{upper}\n{variables('x', leaders)}\n[lower]\n{lower}\n{variables('z', 2)}"
    return f"budget = 10000\n{levels}\n"


PLAIN, WORST = 'minimize = "f"', 'minimize = "f"\nties = "worst"'
ROBUST = 'minimize = "a"\nrobust_constraints = ["sqrt(b^2 + c^2) / (1 + d^2) <= 1.1"]'
# The name, the study, its leader's variables and its rows.
CASES = [
    ("A robust constraint on three outputs", study(ROBUST, 'maximize = "a"', 4), 4, 128),
    ("Worst ties", study('minimize = "a"', WORST), 2, 25),
    ("Two objectives", study('minimize = ["a", "b"]', PLAIN), 2, 40),
    ("Two objectives and worst ties", study('minimize = ["a", "b"]', WORST), 2, 40),
    ("Four objectives", study('minimize = ["a", "b", "c", "d"]', PLAIN), 2, 40),
    *(("One objective", study('minimize = "a"', PLAIN), 2, rows) for rows in (200, 2000, 10_000)),
]


def row(rng: random.Random, leaders: int) -> dict[str, float]:
    x, z = [rng.random() for _ in range(leaders)], [rng.random(), rng.random()]
    outputs = {
        "a": math.hypot(0.3, *(own - 0.2 for own in x)) + 0.3 * math.sin(3 * z[0] + x[1]) * z[1],
        "b": math.hypot(0.3, *(own - 0.8 for own in x)) + 0.2 * math.exp(z[0] * z[1]),
        "c": math.cos(2 * x[0]) * x[1] + 0.3 * math.tanh(z[0] - x[0]),
        "d": math.sin(2 * x[0] - x[1]) + 0.2 * z[1],
        "f": math.cosh(z[0] - x[0]) + math.log(1 + (z[1] - 0.5 * x[1] - 0.2) ** 2),
    }
    point = {f"x{i}": own for i, own in enumerate(x)} | {"z0": z[0], "z1": z[1]}
    return point | outputs


def seconds(*words: str | Path) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(words, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main(programs: list[str], only: str, place: Path) -> None:
    for number, (name, text, leaders, count) in enumerate(CASES):
        if only not in f"{name} {count}":
            continue
        rng, cells = random.Random(0), []
        rows = [row(rng, leaders) for _ in range(count)]
        for index, bilbo in enumerate(programs):
            folder = place / f"{number}-{index}"
            folder.mkdir(parents=True)
            (folder / "study.toml").write_text(text)
            with (folder / "rows.csv").open("w", newline="") as sheet:
                csv.writer(sheet).writerows([rows[0], *(own.values() for own in rows)])
            seconds(bilbo, "import", folder, folder / "rows.csv")
            # A program that is only there for comparison draws no report.
            commands = ["status"] if index else ["status", "report"]
            cells += [f"{seconds(bilbo, own, folder):.2g}" for own in commands]
        print(f"| {name} | {count} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("programs", nargs="+")
    parser.add_argument("--only", default="")
    parser.add_argument("--keep", type=Path)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        main(options.programs, options.only, options.keep or Path(temporary))
