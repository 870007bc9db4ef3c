"""How often the 95% intervals of `SubgroupFinder` cover, beside naive ones.

The naive intervals come from the same search run on all patients, with effects then measured on
those same patients. The truth is the same estimator in a very large trial, for the rule found.
"""

from itertools import product

import numpy as np
from _study import Study, assign, error
from scipy import special

from skcumtest import SubgroupFinder, survival_outcome
from skcumtest._subgroups.effects import estimate_effect
from skcumtest._trial import DesignArguments, Trial, read_trial

N_TRIALS, N_PATIENTS, N_TRUTH = 600, 600, 20_000
SCALES = ("difference", "odds", "rate", "hazard")
INTERACTIONS = {"none": 0.0, "threshold": 0.7}


def draw_outcome(rng: np.random.Generator, scale: str, predictor: np.ndarray) -> np.ndarray:
    if scale == "difference":
        return predictor + rng.standard_normal(len(predictor))
    if scale == "odds":
        return rng.binomial(1, special.expit(predictor))
    if scale == "rate":
        return rng.poisson(np.exp(predictor))
    death, censoring = rng.exponential(np.exp(-predictor)), rng.uniform(0, 2, len(predictor))
    return survival_outcome(death <= censoring, np.minimum(death, censoring))


def simulate(
    rng: np.random.Generator, n: int, scale: str, interaction: str
) -> tuple[np.ndarray, ...]:
    X, t = rng.random((n, 3)), assign(rng, n)
    effect = -0.5 + INTERACTIONS[interaction] * (X[:, 0] > 0.6)
    return X, draw_outcome(rng, scale, X[:, 0] - 0.5 + effect * t), t


def as_trial(X: np.ndarray, y: np.ndarray, treatment: np.ndarray) -> Trial:
    return read_trial(X, y, DesignArguments(treatment))


def intervals(trial: Trial, inside: np.ndarray, scale: str) -> np.ndarray:
    """Estimate, lower and upper limit: inside, outside, and their difference."""
    first, second = (estimate_effect(trial, side[trial.rows], scale) for side in (inside, ~inside))
    return np.array([each.interval(scale, 0.95) for each in (first, second, first.less(second))])


def one_trial(rng: np.random.Generator, scale: str, interaction: str) -> np.ndarray:
    data = simulate(rng, N_PATIENTS, scale, interaction)
    population = as_trial(*simulate(rng, N_TRUTH, scale, interaction))
    honest = SubgroupFinder(effect_scale=scale, random_state=rng).fit(*data)
    naive = SubgroupFinder(effect_scale=scale, holdout=1e-9, random_state=rng).fit(*data)
    limits = (
        np.array([honest.effect_inside_ci_, honest.effect_outside_ci_, honest.difference_ci_]),
        intervals(as_trial(*data), naive.predict(data[0]), scale)[:, 1:],
    )
    covered = []
    for finder, (lower, upper) in zip((honest, naive), (each.T for each in limits), strict=True):
        truth = intervals(population, finder.predict(population.X), scale)[:, 0]
        covered.append((lower <= truth) & (truth <= upper))
    return np.concatenate(covered)


def main() -> None:
    study = Study(__doc__)
    parts = "inside", "outside", "difference"
    study.table(
        "subgroups",
        ["Scale", "Interaction", *parts, *(f"naive: {part}" for part in parts)],
        (
            [*case, *study.repeat(one_trial, N_TRIALS, *case).mean(axis=0)]
            for case in product(SCALES, INTERACTIONS)
        ),
        f"{N_TRIALS} trials of {N_PATIENTS} patients and 3 covariates a row; the standard error "
        f"is {error(0.95, N_TRIALS):.3f}. Each truth comes from {N_TRUTH:,} fresh patients, whose "
        "own noise lowers coverage a little.",
    )


if __name__ == "__main__":
    main()
