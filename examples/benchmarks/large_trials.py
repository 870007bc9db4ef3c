"""The power of grouped draws, beside that of reading every cut."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from _null_designs import NOISE, NullDesign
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

PATIENTS = replace(NOISE, n=N_PATIENTS, prognosis=1, effect=0.12)
CLUSTERS = replace(PATIENTS, sampling="whole clusters", cluster_size=400, effect=0.14)
PROGNOSTIC = {
    "Patients": PATIENTS,
    "1,000 clusters": replace(CLUSTERS, cluster_size=20),
    "50 clusters": CLUSTERS,
    "50 clusters, 3:1": replace(CLUSTERS, arms="3:1"),
    "50 clusters, in 4 strata": replace(CLUSTERS, strata="4 strata"),
    "50 clusters, in pairs": replace(CLUSTERS, strata="matched pairs"),
    "50 clusters that share the covariate": replace(CLUSTERS, cluster_share=1, effect=2),
    "Patients within 50 clusters": replace(CLUSTERS, sampling="arms within clusters"),
}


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


def finds_if_prognostic(rng: np.random.Generator, design: NullDesign) -> list[float]:
    """NaN where the draws were not grouped as asked."""
    data = design.simulate(rng, lambda X: X[:, 0] > 0)
    tests = (
        CombinedInteractionTest(n_permutations=N_DRAWS, max_cuts=max_cuts, random_state=rng)
        for max_cuts in (None, 160, "fast")
    )
    fitted = (test.fit(**data) for test in tests)
    return [
        test.pvalues_[0] <= 0.05 if test.max_cuts_ or not test.max_cuts else np.nan
        for test in fitted
    ]


def compared(found: np.ndarray) -> list[str]:
    """Each column's power, and the last less the first."""
    gains = 1.0 * found[:, -1] - found[:, 0]
    change = f"{gains.mean():+.3f} ± {gains.std() / np.sqrt(len(gains)):.3f}"
    powers = found.mean(axis=0)
    return [*("not grouped" if np.isnan(power) else f"{power:.2f}" for power in powers), change]


def main() -> None:
    study = Study(__doc__)

    def row(design: str, shape: str) -> list[str]:
        return [design, shape, *compared(study.repeat(finds, N_TRIALS, design, shape))]

    study.table(
        "large_power",
        ["Trial", "Effect", "Power at every cut", "Power at 160 cuts", "Difference"],
        (row(design, shape) for design in DESIGNS for shape in SHAPES),
        f"At level 0.05, on the same {N_TRIALS} trials a row of {N_PATIENTS:,} patients; ± is a "
        "standard error.",
    )
    study.table(
        "large_prognostic_power",
        ["Randomised", "Power at every cut", "At 160 cuts", 'With `"fast"`', "Last less first"],
        (
            [name, *compared(study.repeat(finds_if_prognostic, N_TRIALS, design))]
            for name, design in PROGNOSTIC.items()
        ),
        "Likewise for a step in a covariate that explains half of the outcome's variance, without "
        "adjustment. Clusters vary widely in size, and hold 0.3 of the noise.",
    )


if __name__ == "__main__":
    main()
