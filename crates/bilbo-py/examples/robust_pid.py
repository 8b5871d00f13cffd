"""Tunes a PID controller against the worst of a range of plants: python robust_pid.py [SEED].

The cost passes 1e20 where the loop is unstable, and is given to BILBO as it is. A robust constraint
keeps the loop stable for every plant. The least worst-case cost is 2.28422.
"""

import sys

import bilbo
import numpy as np
from scipy.linalg import expm


def simulate(kp: float, ki: float, kd: float, gain: float, delay: float) -> dict[str, float]:
    """The integrated squared error over 40 s of a unit step, and the loop's rightmost pole.

    The plant is gain / ((2s + 1)(s + 1)) behind a first-order Padé delay, and the derivative
    is filtered at 0.1 s.
    """
    output, lag, delayed, integral, filtered, target = np.eye(6)
    error = target - output
    rate = (error - filtered) / 0.1
    control = kp * error + ki * integral + kd * rate
    plant = [lag - output, (gain * (2 * delayed - control) - lag) / 2]
    system = np.array([*plant, (control - delayed) * 2 / delay, error, rate, 0 * target])
    # Van Loan's formula gives the cost of a short step, which is then doubled ten times.
    block = np.block([[-system.T, np.outer(error, error)], [0 * system, system]])
    both = expm(block * 40 / 2**10)
    step = both[6:, 6:]
    cost = step.T @ both[:6, 6:]
    for _ in range(10):
        cost, step = cost + step.T @ cost @ step, step @ step
    return {"J": float(cost[5, 5]), "pole": float(np.linalg.eigvals(system[:5, :5]).real.max())}


def main(seed: int) -> None:
    gains = {"kp": bilbo.Real(0.1, 5), "ki": bilbo.Real(0.01, 2), "kd": bilbo.Real(0, 4)}
    plants = {"gain": bilbo.Real(0.7, 1.5), "delay": bilbo.Real(0.5, 1.5)}
    study = bilbo.Study(
        bilbo.Level(gains, minimize="J", robust_constraints=["pole <= 0"]),
        bilbo.Level(plants, maximize="J"),
        seed=seed,
    )
    for budget in range(60, 201, 20):
        result = study.optimize({("J", "pole"): simulate}, budget=budget)
        kp, ki, kd = (result.point[name] for name in gains)
        real = [
            simulate(kp, ki, kd, gain, delay)
            for gain in np.linspace(0.7, 1.5, 21)
            for delay in np.linspace(0.5, 1.5, 21)
        ]
        cost, pole = (max(plant[name] for plant in real) for name in ("J", "pole"))
        print(
            f"{budget}: kp {kp:.4f}, ki {ki:.4f}, kd {kd:.4f}; worst J {cost:.4f}, pole {pole:.3f}"
        )
    print(result.outcome)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 0)
