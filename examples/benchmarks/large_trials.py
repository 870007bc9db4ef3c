"""The power of grouped draws, beside that of reading every cut."""

from collections.abc import Callable

import numpy as np
from _study import Study, assign

from skcumtest import CombinedInteractionTest

N_TRIALS = 300
N_PATIENTS = 20_000
N_DRAWS = 199
# Of a uniform covariate.
SHAPES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "a line": lambda x: x,
    "a step at the median": lambda x: x > 0.5,
    "the middle fifth": lambda x: abs(x - 0.5) < 0.1,
    "the top 1%": lambda x: x > 0.99,
}
# The share treated, and the risk of the event or None for a normal outcome.
DESIGNS = {"normal, 1:1": (0.5, None), "an 8% event, 85:15": (0.85, 0.08)}
STRENGTH = 3.3  # the z-value of a test that knew the shape


def finds(rng: np.random.Generator, design: str, shape: str) -> list[bool]:
    share, risk = DESIGNS[design]
    x = rng.random(N_PATIENTS)
    treatment = assign(rng, N_PATIENTS, share)
    values = 1.0 * SHAPES[shape](x)
    noise = 1 if risk is None else np.sqrt(risk * (1 - risk))
    error = noise / (values.std() * np.sqrt(N_PATIENTS * share * (1 - share)))
    gain = treatment * STRENGTH * error * values
    y = gain + rng.normal(size=N_PATIENTS) if risk is None else rng.random(N_PATIENTS) < risk + gain
    tests = (
        CombinedInteractionTest(n_permutations=N_DRAWS, max_cuts=max_cuts, random_state=rng)
        for max_cuts in (None, 160)
    )
    return [test.fit(x[:, None], y, treatment).pvalues_[0] <= 0.05 for test in tests]


def main() -> None:
    study = Study(__doc__)

    def row(design: str, shape: str) -> list[str]:
        found = 1.0 * study.repeat(finds, N_TRIALS, design, shape)
        gains = found[:, 1] - found[:, 0]
        change = f"{gains.mean():+.3f} ± {gains.std() / np.sqrt(len(gains)):.3f}"
        return [design, shape, *(f"{power:.2f}" for power in found.mean(axis=0)), change]

    study.table(
        "large_power",
        ["Trial", "Effect", "Power at every cut", "Power at 160 cuts", "Difference"],
        (row(design, shape) for design in DESIGNS for shape in SHAPES),
        f"At level 0.05, on the same {N_TRIALS} trials a row of {N_PATIENTS:,} patients; ± is a "
        "standard error.",
    )


if __name__ == "__main__":
    main()
