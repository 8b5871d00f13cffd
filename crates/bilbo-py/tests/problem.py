"""Problem T, whose answer is x = z = 0.5. Also an evaluator program."""

import json
import math
import os
import sys
import time
from pathlib import Path

ANSWER = {"x": 0.5, "z": 0.5}


def leader(x, z):
    return -((x - 0.3) ** 2) - (z - 0.7) ** 2


def follower(x, z):
    return -((z - x) ** 2)


def both(x, z):
    return leader(x, z), follower(x, z)


def rough(x, z):
    """Deterministic, but too rough to converge on within a short test."""
    return tuple(value + 0.01 * math.sin(997 * x + 499 * z) for value in both(x, z))


def dies_once(marker, x, z):
    """Kills its own worker in the middle of the eighth call."""
    with open(marker, "a") as calls:
        calls.write("x")
    time.sleep(0.02)
    if len(Path(marker).read_text()) >= 8:
        try:
            os.mkdir(f"{marker}.killed")
            os.kill(os.getpid(), 9)
        except FileExistsError:
            pass
    return both(x, z)


FUNCTIONS = {"F": leader, "f": follower}

if __name__ == "__main__":
    point = json.loads(sys.stdin.readline())["point"]
    print(json.dumps(dict(zip("Ff", rough(**point), strict=True))))
