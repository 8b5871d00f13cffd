"""One step of the published rule on GPyTorch: a warm refit of f, then the selection.

It has the same data, grid, kernel and priors as ours. To be fair to it, only the function that
changed is predicted again, F's bounds are reused, the training factor is cached, and blocks are
sized to stay in cache. Prints its time in both precisions, as JSON.
"""

import json
import math
import sys
import time
from pathlib import Path
from typing import Any

import gpytorch
import torch

WIDTH = 2.0
BLOCK = 2500


class Model(gpytorch.models.ExactGP):  # type: ignore[misc]
    def __init__(self, inputs: Any, outputs: Any, length_scale: float) -> None:
        likelihood = gpytorch.likelihoods.GaussianLikelihood(
            noise_constraint=gpytorch.constraints.GreaterThan(1e-8)
        )
        super().__init__(inputs, outputs, likelihood)
        self.centre = math.log(length_scale)
        logarithmic = gpytorch.constraints.Positive(torch.exp, torch.log)
        self.constant = gpytorch.means.ConstantMean()
        self.kernel = gpytorch.kernels.ScaleKernel(
            gpytorch.kernels.MaternKernel(
                2.5, ard_num_dims=inputs.shape[1], lengthscale_constraint=logarithmic
            ),
            outputscale_constraint=logarithmic,
        )
        self.double()
        self.kernel.base_kernel.lengthscale = length_scale
        likelihood.noise = 1e-4
        likelihood.raw_noise.requires_grad_(False)

    def forward(self, points: Any) -> Any:
        return gpytorch.distributions.MultivariateNormal(self.constant(points), self.kernel(points))

    def fit(self) -> None:
        """Always in double precision: in single, these matrices cannot be factorised."""
        self.train()
        evidence = gpytorch.mlls.ExactMarginalLogLikelihood(self.likelihood, self)
        learnt = [parameter for parameter in self.parameters() if parameter.requires_grad]
        optimiser = torch.optim.LBFGS(
            learnt,
            max_iter=50,
            max_eval=50,
            tolerance_grad=1e-2,
            tolerance_change=1e-3,
            line_search_fn="strong_wolfe",
        )

        def cost() -> Any:
            optimiser.zero_grad()
            outputs = self.train_targets
            value = -len(outputs) * evidence(self(*self.train_inputs), outputs)
            value += 0.5 * ((self.kernel.base_kernel.raw_lengthscale - self.centre) ** 2).sum()
            value += 0.5 * (self.kernel.raw_outputscale / 2) ** 2
            value.backward()
            return value

        optimiser.step(cost)
        self.eval()

    def bounds(self, grid: Any) -> tuple[Any, Any]:
        """Uses the kernel directly: the model's own call adds a lazy test covariance per block."""
        (inputs,), kind = self.train_inputs, grid.dtype
        with torch.no_grad():
            factor = self.likelihood(self.forward(inputs)).lazy_covariance_matrix.cholesky()
            inverse = torch.linalg.inv(factor.to_dense())
            weights = (inverse @ (self.train_targets - self.constant.constant)).to(kind)
            inverse, inputs, kernel = inverse.to(kind), inputs.to(kind), self.kernel.to(kind)
            mean, sd = torch.empty(len(grid), dtype=kind), torch.empty(len(grid), dtype=kind)
            for start in range(0, len(grid), BLOCK):
                block = slice(start, start + BLOCK)
                whitened = inverse @ kernel.forward(inputs, grid[block])
                mean[block] = weights @ whitened + self.constant.constant
                sd[block] = (kernel.outputscale - whitened.square().sum(0)).clamp_min(0).sqrt()
            self.kernel.double()
        return mean - WIDTH * sd, mean + WIDTH * sd


def timed_step(case: dict[str, Any], kind: Any, leader_upper: Any, grid: Any) -> dict[str, Any]:
    inputs, outputs = (torch.tensor(column, dtype=torch.float64) for column in case["data"][1])
    follower = Model(inputs[:-1], outputs[:-1], case["length_scale"])
    follower.fit()
    grid, rows = grid.to(kind), case["points"] ** case["upper_axes"]

    start = time.perf_counter()
    follower.set_train_data(inputs, outputs, strict=False)
    follower.fit()
    lower, upper = (bound.view(rows, -1) for bound in follower.bounds(grid))
    trusted = upper >= lower.gather(1, upper.argmax(1, keepdim=True))
    best = torch.where(trusted.view(-1), leader_upper, -math.inf).max().item()
    return {"type": str(kind).split(".")[1], "seconds": time.perf_counter() - start, "best": best}


def main() -> None:
    case = json.loads(Path(sys.argv[1]).read_text())
    inputs, outputs = (torch.tensor(column, dtype=torch.float64) for column in case["data"][0])
    axis = torch.linspace(0, 1, case["points"], dtype=torch.float64)
    grid = torch.cartesian_prod(*[axis] * inputs.shape[1])
    leader = Model(inputs, outputs, case["length_scale"])
    leader.fit()
    leader_upper = leader.bounds(grid)[1]
    results = []
    for kind in (torch.float64, torch.float32):
        repeats = 3 if len(grid) < 1e6 else 1
        runs = [timed_step(case, kind, leader_upper, grid) for _ in range(repeats)]
        best = min(runs, key=lambda run: run["seconds"])
        # Ours reports u_F less the mean of F's observations.
        results.append(best | {"upper_bound": best["best"] - outputs.mean().item()})
    print(json.dumps(results))


if __name__ == "__main__":
    main()
