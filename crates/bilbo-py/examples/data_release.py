"""How much must a data set be blurred before release? Needs scikit-learn.

A publisher (the leader) releases handwritten digits, cut down to a few principal components and
with noise added. It wants as few records as possible to be traceable to their originals. An
analyst (the follower) will tune a support-vector classifier on whatever is released, and must
still reach 88% accuracy. Judging a release with an untuned classifier would reject good ones.
"""

from typing import Any

import bilbo
import numpy as np
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.metrics import pairwise_distances_argmin
from sklearn.model_selection import cross_val_score
from sklearn.svm import SVC

IMAGES, DIGITS = load_digits(return_X_y=True)
SCORES = PCA(30, random_state=0).fit_transform(IMAGES / 16)
RANDOM = np.random.default_rng(0)


def release(components: int, noise: float) -> Any:
    return SCORES[:, :components] + noise * RANDOM.normal(size=(len(SCORES), components))


def traceable(components: int, noise: float, **_: float) -> float:
    nearest = pairwise_distances_argmin(release(components, noise), SCORES[:, :components])
    return float(np.mean(nearest == np.arange(len(SCORES))))


def accuracy(components: int, noise: float, penalty: float, gamma: float) -> float:
    classifier = SVC(C=penalty, gamma=gamma)
    return float(cross_val_score(classifier, release(components, noise), DIGITS, cv=3).mean())


def main() -> bilbo.Result:
    study = bilbo.Study(
        upper=bilbo.Level(
            {"components": bilbo.Integer(4, 30), "noise": bilbo.Real(0.05, 0.6)},
            minimize="traceable",
            constraints=["accuracy >= 0.88"],
        ),
        lower=bilbo.Level(
            {"penalty": bilbo.Real(0.1, 100, log=True), "gamma": bilbo.Real(0.003, 1, log=True)},
            maximize="accuracy",
        ),
    )
    result = study.optimize({"traceable": traceable, "accuracy": accuracy}, budget=120)
    print(result.point)
    for name, estimate in result.outputs.items():
        print(f"{name}: {estimate.mean:.3f} ± {estimate.sd:.3f}")
    return result


if __name__ == "__main__":
    main()
