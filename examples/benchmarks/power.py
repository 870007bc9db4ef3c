"""What adjustment and the extended statistics add to the power of the paper's combined test."""

import numpy as np
from _study import Study, error

from skcumtest import CombinedInteractionTest
from skcumtest.datasets import make_trial

N_TRIALS = 1000
MODELS = ("L", "PC-Th1", "PC-Th2", "PC-Int1", "PC-Int2")
TESTS = {
    "the paper's": {"null": "order"},
    "default": {},
    "adjusted": {"adjust": "linear"},
    "extended": {"tests": "extended"},
    "adjusted and extended": {"adjust": "linear", "tests": "extended"},
}
# The one size of interaction at which the paper's test has a mean power of about 0.4 here.
W2 = 0.42


def one_trial(rng: np.random.Generator, model: str, prognostic: bool) -> list[bool]:
    trial = make_trial(model, n_samples=400, n_decoys=4, w1=0, w2=W2, random_state=rng)
    # Four uniform covariates, each with a quarter of the variance of the noise.
    y = trial.target + prognostic * np.sqrt(3) * trial.data[:, 1:].sum(axis=1)
    tests = [
        CombinedInteractionTest(n_permutations=999, correction="none", random_state=rng, **params)
        for params in TESTS.values()
    ]
    return [test.fit(trial.data, y, trial.treatment).pvalues_[0] <= 0.05 for test in tests]


def main() -> None:
    study = Study(__doc__)
    rows = []
    for label, prognostic in ("four", True), ("none", False):
        power = [
            study.repeat(one_trial, N_TRIALS, model, prognostic).mean(axis=0) for model in MODELS
        ]
        mean = np.mean(power, axis=0)
        rows += [[label, model, *each] for model, each in zip(MODELS, power, strict=True)]
        rows += [[label, "**mean**", *mean], [label, "over the paper's", *(mean / mean[0])]]
    note = (
        f"Power at 0.05; n = 400, w2 = {W2}, {N_TRIALS:,} trials a row. The standard error is at "
        f"most {error(0.5, N_TRIALS):.3f}, and {error(0.5, 5 * N_TRIALS):.3f} for a mean."
    )
    study.table(
        "power",
        ["Prognostic covariates", "Shape", *(f"Power: {each}" for each in TESTS)],
        rows,
        note,
    )


if __name__ == "__main__":
    main()
