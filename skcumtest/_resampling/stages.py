"""How many draws to make, and for which covariates.

Every stage makes fresh draws, and a covariate reports the last stage it reaches. Thresholds are
fixed beforehand and fall from stage to stage. So at any level, a reported p-value can be
significant only if that of one particular stage is: the first stage whose threshold is below the
level. That keeps it valid.
"""

import math
from typing import NamedTuple

USUAL_LEVEL = 0.05
# A covariate continues while about this many draws or fewer are as extreme as it is.
_FEW = 25
_GROWTH = 20  # from stage to stage, at most; a borderline covariate then has about 500 such draws


class Stage(NamedTuple):
    n_draws: int
    threshold: float  # a covariate with a p-value up to this goes on to the next stage


def most_draws(one_stage: bool) -> float:
    """More would take hours for one small covariate; or, in one stage, gigabytes."""
    return 5e7 if one_stage else 1e10


def draws_needed(multiplicity: float, level: float) -> int:
    """The fewest draws whose smallest possible p-value is significant after the correction."""
    return math.ceil(round(multiplicity / level, 6)) - 1


def plan_stages(multiplicity: float, level: float, one_stage: bool) -> list[Stage]:
    """Stages that end with a quarter more draws than needed, or 9,999, whichever is more."""
    last = 1000 * math.ceil(max(10, 1.25 * (draws_needed(multiplicity, level) + 1) / 1000))
    if one_stage:
        return [Stage(last - 1, 0)]
    n_steps = math.ceil(round(math.log(last / 10_000, _GROWTH), 2))
    between = (10_000 * (last / 10_000) ** (step / n_steps) for step in range(n_steps))
    sizes = [1000, *(int(round(size, -3)) for size in between), last]
    return [Stage(size - 1, max(_FEW, 100 * (size == 1000)) / size) for size in sizes]
