"""Would weighting draws by arm repair the default null where the small arm's variance changes?

A draw gives patient i the variance r_i^2 var(c), where the trial has r_i^2 c_i^2. Multiplying each
residual by |c_i| before drawing makes the two agree. This compares that, and half of it, in NumPy.
"""

import numpy as np
from _baselines import five_statistics, min_p
from _study import Study, assign, error, rejections

N_TRIALS, N_DRAWS = 4000, 399
POWERS = {"default": 0, "half weights": 0.5, "full weights": 1}
# patients, patients in the small arm, and the outcome given x, the arm and normal noise
CASES = {
    "3:1, sd 0.2 + 3x² in the small arm": (
        200,
        50,
        lambda x, t, e: np.where(t, 0.2 + 3 * x**2, 1) * e,
    ),
    "3:1, sd 0.2 + 3x² in the large arm": (
        200,
        50,
        lambda x, t, e: np.where(t, 1, 0.2 + 3 * x**2) * e,
    ),
    "3:1, noise": (200, 50, lambda x, t, e: e),
    "3:1, prognostic": (200, 50, lambda x, t, e: 5 * x + e),
    "3:1, skewed and prognostic": (200, 50, lambda x, t, e: np.exp(3 * x**2 + 0.7 * e)),
    "19:1, prognostic": (200, 10, lambda x, t, e: 5 * x + e),
    "power: 3:1, threshold": (200, 50, lambda x, t, e: x + 0.9 * t * (x > 0.5) + e),
    "power: 3:1, top eighth": (200, 50, lambda x, t, e: x + 1.6 * t * (x > 0.875) + e),
    "power: 3:1, threshold, n = 60": (60, 15, lambda x, t, e: x + 1.7 * t * (x > 0.5) + e),
}


def one_trial(rng: np.random.Generator, case: str) -> list[float]:
    n, n_small, outcome = CASES[case]
    x, t = np.sort(rng.random(n)), assign(rng, n, n_small / n)
    y, contrast = outcome(x, t, rng.standard_normal(n)), (t - t.mean()) / t.std()
    residuals = y - y.mean() - contrast * np.mean(contrast * y)
    contrasts = rng.permuted(np.tile(contrast, (N_DRAWS, 1)), axis=1).T
    pvalues = []
    for power in POWERS.values():
        weighted = residuals * np.abs(contrast) ** power
        weighted = (weighted - weighted.mean())[:, None]
        draws = (weighted - contrasts * np.mean(contrasts * weighted, axis=0)) * contrasts
        pool = np.column_stack([residuals * contrast, draws])
        pvalues.append(min_p(five_statistics((pool - pool.mean(axis=0)) / pool.std(axis=0))))
    return pvalues


def main() -> None:
    study = Study(__doc__)

    def row(case: str) -> list[object]:
        pvalues = study.repeat(one_trial, N_TRIALS, case).T
        is_power = case.startswith("power")
        return [
            case,
            *(np.mean(each <= 0.05) if is_power else rejections(each) for each in pvalues),
        ]

    note = (
        f"Rejections at 0.05 in {N_TRIALS:,} trials; the standard error is "
        f"{error(0.05, N_TRIALS):.3f} for false positives and at most {error(0.5, N_TRIALS):.3f} "
        "for power."
    )
    study.table("weighted_draws", ["Trial", *POWERS], map(row, CASES), note)


if __name__ == "__main__":
    main()
