"""Evaluations that reach a loss of 0.02 under uncertain variables: python reliability.py [SEEDS]

The rivals are COBYQA on a fixed sample, and one Gaussian process on a Sobol design. Each gets the
size of sample that suits it best. In place of SEEDS, `scatter` and `speed` measure the rest.
It needs cobyqa and scikit-learn.
"""

import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, NamedTuple

import bilbo
import numpy as np
from cobyqa import minimize
from numpy.typing import NDArray
from scipy.optimize import NonlinearConstraint
from scipy.stats import norm, qmc
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern

SOLVED = 0.02
Vector = NDArray[np.float64]
Model = Callable[[Vector, Vector], Vector]
# The choice after so many evaluations.
Answers = Iterator[tuple[int, Vector]]


class Problem(NamedTuple):
    """Two choices from 0 to 1, and some standard normal variables. With a `cost`, the output must
    be 0 or more with probability 0.99. Without, its mean is to be least."""

    output: Model
    uncertain: int
    cost: str = ""


def column(x: Vector, w: Vector) -> Vector:
    """The margin of a short column under a load and a moment, with an uncertain yield stress."""
    width, depth = 5 + 10 * x[0], 15 + 10 * x[1]
    load, moment, stress = 500 + 100 * w[0], 2000 + 400 * w[1], 5 * np.exp(0.1 * w[2])
    area = width * depth * stress
    return np.asarray(1 - 4 * moment / (area * depth) - (load / area) ** 2)


def etching(x: Vector, w: Vector) -> Vector:
    """A loss with a deep narrow well and a broad one, when both settings wander."""
    a, b = x[0] + 0.08 * w[0], x[1] + 0.05 * w[1]
    narrow = np.exp(-((a - 0.8) ** 2 + (b - 0.8) ** 2) / 0.015)
    return np.asarray(-1.4 * narrow - np.exp(-((a - 0.3) ** 2 + (b - 0.6 * a - 0.2) ** 2) / 0.08))


def stock(x: Vector, w: Vector) -> Vector:
    """The cost of an order and a price, under uncertain demand and price sensitivity."""
    order, price = 150 * x[0], 2 + 6 * x[1]
    demand = 250 * np.exp(0.25 * w[0] - 0.3 * price * np.exp(0.15 * w[1]))
    return np.asarray(1.5 * order - price * (order - 6 * np.logaddexp(0, (order - demand) / 6)))


PROBLEMS = {
    "column": Problem(column, 3, "(5 + 10 * a) * (15 + 10 * b)"),
    "etching": Problem(etching, 2),
    "stock": Problem(stock, 2),
}


def normals(count: int, size: int, seed: int) -> Vector:
    return np.asarray(norm.ppf(qmc.Sobol(size, seed=seed).random(count)).T)


def summed(p: Problem, x: Vector, values: Vector) -> tuple[float, float]:
    """The objective, and the constraint's margin."""
    if not p.cost:
        return float(values.mean()), 1.0
    return eval(p.cost, {"a": x[0], "b": x[1]}), float(np.quantile(values, 0.01))


def search(at: Callable[[Vector], tuple[float, float]], start: Vector) -> Vector:
    once = cache(lambda x: at(np.array(x)))
    limit = NonlinearConstraint(lambda x: once(tuple(x))[1], 0, np.inf)
    options = {"radius_init": 0.25, "radius_final": 1e-3, "maxfev": 100}
    box = [(0, 1)] * 2
    found = minimize(
        lambda x: once(tuple(x))[0], start, bounds=box, constraints=limit, options=options
    )
    return np.asarray(found.x)


def best(p: Problem, model: Model, w: Vector) -> Vector:
    def at(x: Vector) -> tuple[float, float]:
        return summed(p, x, model(x, w))

    starts = qmc.Sobol(2, seed=0).random(32)
    return search(at, min(starts, key=lambda x: (at(x)[1] < 0, at(x)[0])))


@cache
def referee(name: str) -> Callable[[Vector], float]:
    """Failing twice as often as allowed costs a tenth of the objective's spread."""
    p = PROBLEMS[name]
    w = normals(2**16, p.uncertain, 1000)
    places = [best(p, p.output, w), *qmc.Sobol(2, seed=1).random(64)]
    optimum, *others = (summed(p, x, p.output(x, w))[0] for x in places)
    scale = float(np.median(np.abs(np.array(others) - optimum)))

    def loss(x: Vector) -> float:
        values = p.output(x, w)
        excess = max(0.0, 100 * float(np.mean(values < 0)) - 1) if p.cost else 0
        return max(0.0, summed(p, x, values)[0] - optimum) / scale + 0.1 * excess

    return loss


def ours(p: Problem, seed: int) -> Answers:
    names = [f"w{number}" for number in range(p.uncertain)]
    limits = ["probability(y >= 0) >= 0.99"] if p.cost else []
    choices = {name: bilbo.Real(0, 1) for name in "ab"}
    study = bilbo.Study(
        bilbo.Level(choices, minimize=p.cost or "expected(y)", constraints=limits),
        uncertain={name: bilbo.Normal(0, 1) for name in names},
        outputs={"y": bilbo.Output(noise=0)},
        seed=seed,
    )

    def simulate(a: float, b: float, **w: float) -> float:
        return float(p.output(np.array([a, b]), np.array([w[name] for name in names])))

    for budget in (16, 24, 32, 48, 64, 96, 128):
        point = study.optimize({"y": simulate}, budget, progress=False).point
        yield budget, np.array([point.get(name, 0) for name in "ab"])


def on_sample(p: Problem, seed: int, count: int) -> Answers:
    w, trace = normals(count, p.uncertain, seed), []

    def at(x: Vector) -> tuple[float, float]:
        value, margin = summed(p, x, p.output(x, w))
        trace.append((margin < -1e-3, value, tuple(x)))
        return value, margin

    search(at, np.random.default_rng(seed).random(2))
    return ((count * n, np.array(min(trace[:n])[2])) for n in range(1, len(trace) + 1))


def one_model(p: Problem, seed: int) -> Answers:
    w = normals(2048 if p.cost else 256, p.uncertain, seed)
    for count in (16, 24, 32, 48, 64, 96, 128, 192, 256, 384):
        design = qmc.Sobol(2 + p.uncertain, seed=seed).random(count)
        values = p.output(design[:, :2].T, 7 * design[:, 2:].T - 3.5)
        kernel = ConstantKernel() * Matern([0.5] * design.shape[1], nu=2.5)
        gp = GaussianProcessRegressor(kernel, alpha=1e-8, normalize_y=True).fit(design, values)

        def model(x: Vector, w: Vector, gp: Any = gp) -> Vector:
            return np.asarray(gp.predict(np.c_[np.tile(x, (w.shape[1], 1)), (w.T + 3.5) / 7]))

        yield count, best(p, model, w)


def evaluations(name: str, answers: Answers) -> float:
    """The count after which the answer stays solved."""
    since = np.inf
    for count, x in answers:
        since = min(since, count) if referee(name)(x) <= SOLVED else np.inf
    return since


def race(seeds: range) -> None:
    print("| problem | BILBO | COBYQA on a fixed sample | one Gaussian process |")
    for name, p in PROBLEMS.items():
        medians = [
            np.median([evaluations(name, method(p, seed)) for seed in seeds])
            for method in (ours, one_model)
        ]
        sampled = min(
            np.median([evaluations(name, on_sample(p, seed, count)) for seed in seeds])
            for count in (8, 16, 64, 256, 1024, 4096)
        )
        print(f"| {name} | {medians[0]} | {sampled} | {medians[1]} |", flush=True)


def scatter() -> None:
    """The true rate of failure where 5% is allowed, and all the chance is in the simulator."""
    for slope in (0, 2):
        rates = []
        for seed in range(10):
            rng = np.random.default_rng(seed)

            def moments(a: float, b: float, slope: float = slope) -> tuple[float, float]:
                return 3 * np.sqrt(a + 0.1) + np.sin(2 * b) - 2.2, 0.3 * np.exp(slope * (b - 0.5))

            def simulate(a: float, b: float, rng: Any = rng) -> float:
                return float(rng.normal(*moments(a, b)))

            choices = {name: bilbo.Real(0, 1) for name in "ab"}
            limits = ["probability(y >= 0) >= 0.95"]
            leader = bilbo.Level(choices, minimize="2 * a + b", constraints=limits)
            study = bilbo.Study(leader, outputs={"y": bilbo.Output(random=True)}, seed=seed)
            mean, sd = moments(**study.optimize({"y": simulate}, 120, progress=False).point)
            rates.append(round(100 * float(norm.cdf(-mean / sd)), 1))
        print(f"with a slope of {slope} in the log scatter, the rates in % are {sorted(rates)}")


def speed() -> None:
    """CPU seconds for a step after 100 results, with some variables uncertain or the leader's."""
    for count, is_uncertain in [(4, False), (4, True), (10, True)]:
        names = [f"w{number}" for number in range(count)]
        chosen = {name: bilbo.Real(0, 1) for name in ["a", "b", *names * (not is_uncertain)]}
        goal, limit = (
            ("expected(y)", "probability(g >= 0) >= 0.99") if is_uncertain else ("y", "g >= 0")
        )
        study = bilbo.Study(
            bilbo.Level(chosen, minimize=goal, constraints=[limit]),
            uncertain={name: bilbo.Normal(0.5, 0.1) for name in names * is_uncertain},
            evaluators=[bilbo.Evaluator(["y", "g"])],
        )
        rng, times = np.random.default_rng(0), list[float]()
        while len(times) < 140 and (query := study.ask()):
            times.append(time.process_time())
            v = np.array(list(query.point.values()))
            y, g = np.sin(3 * v).prod() + v[:2].sum(), np.tanh(v[:2].sum() - v[2:].mean())
            study.tell(query.id, {"y": y + rng.normal(0, 0.01), "g": g + rng.normal(0, 0.01)})
        print(
            count, "uncertain:" if is_uncertain else "chosen:", np.diff(times[100:]).mean().round(4)
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    task = sys.argv[1] if len(sys.argv) > 1 else "5"
    race(range(int(task))) if task.isdigit() else {"scatter": scatter, "speed": speed}[task]()
