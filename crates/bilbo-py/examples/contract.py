"""Designs a wage contract from noisy simulations: python contract.py [SEED].

The principal offers a base wage and a share of the output, and the agent picks its effort. The
agent accepts only if its utility is at least -1. The best profit is 1/3.
"""

import math
import sys

import bilbo
import numpy as np


def main(seed: int) -> None:
    rng = np.random.default_rng(seed)

    def simulate(base: float, share: float, effort: float) -> tuple[float, float]:
        output = effort + 0.5 * rng.normal(size=1000)
        wage = base + share * output
        utility = -np.exp(-2 * (wage - effort**2 / 2))
        return float(np.mean(output - wage)), float(np.mean(utility))

    terms = {"base": bilbo.Real(-0.5, 0.5), "share": bilbo.Real(0, 1)}
    study = bilbo.Study(
        bilbo.Level(terms, maximize="profit", constraints=["utility >= -1"]),
        bilbo.Level({"effort": bilbo.Real(0, 1.5)}, maximize="utility"),
        seed=seed,
    )
    result = study.optimize({("profit", "utility"): simulate}, budget=200)
    # The agent's real effort equals its share.
    base, share = result.point["base"], result.point["share"]
    profit, utility = share - share**2 - base, -math.exp(-2 * base - share**2 / 2)
    print(f"base {base:.4f}, share {share:.4f}: real profit {profit:.4f}, utility {utility:.4f}")
    print(result.outcome)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 0)
