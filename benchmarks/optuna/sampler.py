"""Optuna's GPSampler on one problem of problems.json: python sampler.py NUMBER FIRST_SEED SEEDS.

It prints each seed's best trial as JSON. The sampler has its defaults, and is told when there is no
noise. The formulas go through eval, so the file must be trusted.
"""

import json
import math
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import optuna
import torch


def best_point(problem: dict[str, Any], seed: int) -> list[float] | None:
    rng = np.random.default_rng(seed)

    def measure(formula: str, point: dict[str, float]) -> float:
        return float(eval(formula, vars(math) | point) + problem["noise"] * rng.normal())

    def objective(trial: Any) -> float:
        bounds = enumerate(problem["bounds"], 1)
        point = {f"x{i}": trial.suggest_float(f"x{i}", *ends) for i, ends in bounds}
        # Optuna's constraints hold at 0 or below.
        trial.set_user_attr("limits", [-measure(c, point) for c in problem["constraints"]])
        return measure(problem["objective"], point)

    sampler = optuna.samplers.GPSampler(
        seed=seed,
        deterministic_objective=problem["noise"] == 0,
        constraints_func=(lambda t: t.user_attrs["limits"]) if problem["constraints"] else None,
    )
    study = optuna.create_study(sampler=sampler)
    study.optimize(objective, n_trials=problem["budget"])
    try:
        return list(study.best_trial.params.values())
    except ValueError:  # no trial was feasible
        return None


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    torch.set_num_threads(1)
    number, first, count = map(int, sys.argv[1:])
    chosen = json.loads(Path(__file__).with_name("problems.json").read_text())[number]
    print(json.dumps([best_point(chosen, seed) for seed in range(first, first + count)]))
