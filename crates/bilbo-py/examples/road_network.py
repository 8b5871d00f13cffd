"""Adds capacity to a road network whose drivers pick routes: python road_network.py [SEED].

After Harker and Friesz's 16-link network. It is solved twice: with the drivers as the follower,
whose flows must sum to the demand, and with their equilibrium worked out here. The least cost is
199.62526.
"""

import sys

import bilbo
import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

# A link's time is free + jam * (flow / capacity)^4.
LINKS = {
    (1, 2): (1, 10, 3), (1, 3): (2, 5, 10), (2, 1): (3, 3, 9), (2, 3): (4, 20, 4),
    (2, 4): (5, 50, 3), (3, 1): (2, 20, 2), (3, 2): (1, 10, 1), (3, 5): (1, 1, 10),
    (4, 2): (2, 8, 45), (4, 5): (3, 3, 3), (4, 6): (9, 2, 2), (5, 3): (4, 10, 6),
    (5, 4): (4, 25, 44), (5, 6): (2, 33, 20), (6, 4): (5, 5, 1), (6, 5): (6, 1, 4.5),
}  # fmt: skip
FREE, JAM, CAPACITY = np.array(list(LINKS.values())).T
ROUTES = {"a": (6, 4, 2, 1), "b": (6, 5, 3, 1), "c": (6, 5, 3, 2, 1), "d": (6, 5, 4, 2, 1)}
DEMAND = 10


def links_of(route: tuple[int, ...]) -> NDArray[np.float64]:
    return np.array([link in zip(route, route[1:], strict=False) for link in LINKS], float)


def traffic(y6: float, y16: float, **flows: float) -> tuple[float, float]:
    """The planner's cost, and the potential that the drivers' equilibrium minimises."""
    flow = 5 * links_of((1, 3, 5, 6)) + sum(flows[r] * links_of(ROUTES[r]) for r in ROUTES)
    delay = JAM * (flow / (CAPACITY + y6 * links_of((3, 1)) + y16 * links_of((6, 5)))) ** 4
    return float(flow @ (FREE + delay) + y6 + y16), float(flow @ (FREE + delay / 5))


def equilibrium(y6: float, y16: float) -> dict[str, float]:
    """The cost once the drivers have responded, and their flows."""

    def named(flows: NDArray[np.float64]) -> dict[str, float]:
        return dict(zip(ROUTES, flows.tolist(), strict=True))

    found = minimize(
        lambda flows: traffic(y6, y16, **named(flows))[1] / 100,
        [1, 3, 0, 6],
        method="SLSQP",
        jac="3-point",
        bounds=[(0, DEMAND)] * len(ROUTES),
        constraints={"type": "eq", "fun": lambda flows: flows.sum() - DEMAND},
        options={"ftol": 1e-15, "maxiter": 300},
    )
    return {"cost": traffic(y6, y16, **named(found.x))[0]} | named(found.x)


def main(seed: int) -> list[float]:
    planner = bilbo.Level({"y6": bilbo.Real(0, 20), "y16": bilbo.Real(0, 20)}, minimize="cost")
    drivers = bilbo.Level(
        {route: bilbo.Real(0, DEMAND) for route in ROUTES},
        minimize="potential",
        constraints=[f"a + b + c + d == {DEMAND}"],
    )
    exact = {"cost": bilbo.Output(noise=0)}
    both = bilbo.Study(planner, drivers, outputs=exact | {"potential": exact["cost"]}, seed=seed)
    alone = bilbo.Study(planner, outputs=exact, seed=seed)
    results = [
        both.optimize({("cost", "potential"): traffic}, budget=100),
        alone.optimize({("cost", *ROUTES): equilibrium}, budget=25),
    ]
    costs = [equilibrium(result.point["y6"], result.point["y16"])["cost"] for result in results]
    astray = max(abs(sum(seen[r] for r in ROUTES) - DEMAND) for seen in both.observations())
    print(f"real cost {costs[0]:.4f} with a follower, whose flows stray by {astray:.0e} at most")
    print(f"real cost {costs[1]:.4f} with none, and a flow of {results[1].outputs['d']} on d")
    return costs


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 0)
