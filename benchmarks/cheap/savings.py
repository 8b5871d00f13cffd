"""What a cheap version saves, on seeds 0 to 4: python savings.py meshes|functions.

`meshes` finds the cost at which the CalculiX recipe reaches its optimum, with and without the
coarse mesh. `functions` gives the loss at equal cost, beside SMT's multi-fidelity kriging.
"""

import re
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import bilbo
import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.stats import norm, qmc

Vector = NDArray[np.float64]
Function = Callable[[Vector], float]
SEEDS = range(5)
# An answer has reached the optimum if its weight, and its sag beyond the limit, are this near.
NEAR = 0.005
RATIO = 10


def meshes(folder: Path) -> None:
    page = (Path(__file__).parents[2] / "docs/recipes/meshes.md").read_text()
    files = dict(re.findall(r"<!-- file: (.*) -->\n```\w+\n((?s:.*?))```", page))
    (folder / "deck.awk").write_text(files["deck.awk"])
    subprocess.run(["sh", "-c", "\n".join(re.findall("(?m)^awk .*", page))], cwd=folder, check=True)

    def sag(t: Vector) -> float:
        deck = (folder / "fine.inp.in").read_text()
        filled = re.sub(r"\{\{t(\d).*?\}\}", lambda own: f"{t[int(own[1])]:.8f}", deck)
        (folder / "judge.inp").write_text(filled)
        subprocess.run(["ccx", "judge"], cwd=folder, check=True, capture_output=True)
        return float(np.abs(np.loadtxt(folder / "judge.dat", skiprows=2)[:, 2]).max())

    limit = {"type": "ineq", "fun": lambda t: 0.3 - sag(t)}
    options = {"eps": 1e-2, "ftol": 1e-5}
    best = minimize(sum, [8, 6, 4, 3], method="SLSQP", constraints=limit, options=options)
    print(f"The optimum weighs {best.fun:.4f}, at {best.x.round(2)}.")
    both = files["study.toml"]
    alone = re.sub(r"coarse_sag = .*\n", "", both[: both.rindex("[[evaluators]]")])
    for name, text in (("both", both), ("fine", alone)):
        costs = []
        for seed in SEEDS:
            (folder / f"{name}{seed}.toml").write_text(f"seed = {seed}\n{text}")
            study, cost = bilbo.Study.load(folder / f"{name}{seed}.toml"), np.inf
            for most in range(100, 1300, 20):
                result = study.optimize(cost_limit=most, progress=False)
                t = np.array(list(result.point.values()) or [12] * 4)
                if t.sum() < (1 + NEAR) * best.fun and sag(t) < (1 + NEAR) * 0.3:
                    cost = result.cost
                    break
            costs.append(cost)
        print(f"| {name} | {np.median(costs):.0f} | {costs} |", flush=True)


def currin(x: Vector) -> float:
    """Currin et al. (1991), as a loss."""
    top, bottom = np.polyval([2300, 1900, 2092, 60], x[0]), np.polyval([100, 500, 4, 20], x[0])
    return float(13.798722044728 - (1 - np.exp(-0.5 / max(x[1], 1e-9))) * top / bottom)


def cheap_currin(x: Vector) -> float:
    """From Xiong, Qian and Wu (Technometrics, 2013)."""
    steps = [np.array([a, b]) for a in (-0.05, 0.05) for b in (-0.05, 0.05)]
    return float(np.mean([currin(x + own) for own in steps]))


def hartmann(x: Vector, off: float = 0) -> float:
    """In three variables. The cheap version is from Kandasamy et al. (NeurIPS 2016)."""
    widths = np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]])
    centres = [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]]
    heights = np.array([1, 1.2, 3, 3.2]) + off * np.array([0.01, -0.01, -0.1, 0.1])
    peaks = np.exp(-np.sum(widths * (x - 1e-4 * np.array(centres)) ** 2, axis=1))
    return float(3.862779787 - heights @ peaks)


def ours(real: Function, cheap: Function, size: int, limit: int, seed: int) -> float:
    names = [f"x{i}" for i in range(size)]
    study = bilbo.Study(
        bilbo.Level({name: bilbo.Real(0, 1) for name in names}, minimize="y"),
        outputs={"y": bilbo.Output(noise=0), "rough": bilbo.Output(noise=0, approximates="y")},
        evaluators=[bilbo.Evaluator(["y"], cost=RATIO), bilbo.Evaluator(["rough"], cost=1)],
        seed=seed,
    )

    def named(function: Function) -> Callable[..., float]:
        return lambda **point: function(np.array([point[name] for name in names]))

    functions = {"y": named(real), "rough": named(cheap)}
    return named(real)(**study.optimize(functions, cost_limit=limit, progress=False).point)


def theirs(real: Function, cheap: Function, size: int, limit: int, seed: int) -> float:
    """Expected improvement, with the level chosen as in Meliani et al. (AIAA Aviation, 2019).

    It is credited with the better of its best result and its model's optimum.
    """
    from smt.applications.mfk import MFK

    low = qmc.LatinHypercube(size, rng=seed).random(10 * size)
    high, rng = low[: size + 2], np.random.default_rng(seed)

    def best_of(score: Callable[[Vector], Vector]) -> Vector:
        starts = rng.random((2000, size))
        start, box = starts[score(starts).argmin()], [(0, 1)] * size
        return np.array(minimize(lambda x: score(x[None]).item(), start, bounds=box).x)

    def loss(x: Vector) -> Vector:
        lead, sd = (
            least - model.predict_values(x),
            np.abs(model.predict_variances(x)) ** 0.5 + 1e-12,
        )
        return np.array(-lead * norm.cdf(lead / sd) - sd * norm.pdf(lead / sd))

    while True:
        model, values = MFK(print_global=False, n_start=3), np.array([real(x) for x in high])
        model.set_training_values(low, np.array([cheap(x) for x in low]), name=0)
        model.set_training_values(high, values)
        model.train()
        least = values.min()
        if len(low) + RATIO * (len(high) + 1) >= limit:
            return min(float(least), real(best_of(model.predict_values)))
        x = best_of(loss)
        variances, factors = model.predict_variances_all_levels(x[None])
        is_new = np.abs(low - x).max(axis=1).min() > 1e-4
        x = x if is_new else np.clip(x + rng.normal(0, 1e-3, size), 0, 1)
        low = np.vstack([low, x])
        if not is_new or variances[0, 1] / (1 + RATIO) ** 2 > variances[0, 0] * factors[0].item():
            high = np.vstack([high, x])


def functions() -> None:
    cases = [
        ("Currin", currin, cheap_currin, 2),
        ("Hartmann", hartmann, lambda x: hartmann(x, 2), 3),
    ]
    for name, real, cheap, size in cases:
        limit = 6 * RATIO * size
        losses = [[own(real, cheap, size, limit, s) for s in SEEDS] for own in (ours, theirs)]
        print(f"| {name} | {limit} | {' | '.join(f'{np.median(own):.2g}' for own in losses)} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as place:
        {"meshes": lambda: meshes(Path(place)), "functions": functions}[sys.argv[1]]()
