"""False positives of each null, on kinds of data that break plain permutation tests."""

from dataclasses import replace

import numpy as np
from _null_designs import NOISE, NullDesign
from _study import Study, error, rejections

from skcumtest import CombinedInteractionTest

N_TRIALS = 1000
NULLS = ("treatment", "sign", "order")
DESIGNS = (
    NOISE,
    replace(NOISE, prognosis=2),
    replace(NOISE, outcome="log-normal", n=100, n_covariates=10, prognosis=2),
    replace(NOISE, outcome="outlying", n=100, n_covariates=10, correlation=0),
    replace(NOISE, outcome="binary", n=1000, n_covariates=10, arms="9:1", risk=0.02, correlation=0),
    replace(NOISE, outcome="odds", n=600, arms="3:1", effect=-2.3, prognosis=2, adjusted=True),
    replace(NOISE, outcome="log-normal", n_covariates=400, covariates="rare", correlation=0),
)


def one_trial(rng: np.random.Generator, design: NullDesign) -> list[float]:
    data = design.simulate(rng)
    test = CombinedInteractionTest(random_state=rng, **design.parameters)
    try:
        return [test.set_params(null=null).fit(**data).adjusted_pvalues_.min() for null in NULLS]
    except ValueError:  # such as an arm without events
        return [1.0] * len(NULLS)


def main() -> None:
    study = Study(__doc__)
    study.table(
        "nulls",
        ["Design", *(f'False findings with `null="{null}"`' for null in NULLS)],
        ([each, *map(rejections, study.repeat(one_trial, N_TRIALS, each).T)] for each in DESIGNS),
        f"The share of {N_TRIALS:,} trials in which anything passes Holm's correction at 0.05. The "
        f"standard error is {error(0.05, N_TRIALS):.3f}, and bold is over by three times that.",
    )


if __name__ == "__main__":
    main()
