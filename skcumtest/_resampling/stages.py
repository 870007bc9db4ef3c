"""How many draws to make, and for which covariates.

Every stage makes fresh draws, and a covariate reports the last stage it reaches. Thresholds are
fixed beforehand and fall from stage to stage. So at any level, a reported p-value can be
significant only if that of one particular stage is: the first stage whose threshold is below the
level. That keeps it valid.

The planned stages let a strong signal pass. A deciding stage follows, for covariates near or below
the corrected threshold, so that their fate does not rest on a draw or two. Its length is chosen
before its draws are made, and is shorter for clearer evidence, which can only lower the level. The
scheme is ours.
"""

import math
from typing import NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Mask

USUAL_LEVEL = 0.05
# A covariate continues while about this many draws or fewer are as extreme as it is.
_FEW = 25
_GROWTH = 20  # from stage to stage, at most; a borderline covariate then has about 500 such draws
# A stage has this many times the draws whose smallest p-value would just pass.
_MARGIN = 1.25
# The deciding stage lets an overwhelming signal pass at this level too.
_STRICT_LEVEL = 0.01
# Making a draw costs about as much as scoring this many covariates with it.
DRAW_COST = 8
# The global p-value is drawn again if it is in this range. The second replaces the first, except
# that below `_GLOBAL_TRUSTED` it may not be lower: levels near the range's end would get two tries.
_GLOBAL_DOUBT = (0.01, 0.1)
_GLOBAL_TRUSTED = 0.03
# The work of that second pass, within bounds of 3,000 and 10,000 draws.
_GLOBAL_WORK = 150_000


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
    last = 1000 * math.ceil(max(10, _MARGIN * (draws_needed(multiplicity, level) + 1) / 1000))
    if one_stage:
        return [Stage(last - 1, 0)]
    n_steps = math.ceil(round(math.log(last / 10_000, _GROWTH), 2))
    between = (10_000 * (last / 10_000) ** (step / n_steps) for step in range(n_steps))
    sizes = [1000, *(int(round(size, -3)) for size in between), last]
    return [Stage(size - 1, max(_FEW, 100 * (size == 1000)) / size) for size in sizes]


def work_of(n_draws: int, n_covariates: int) -> int:
    """In units of scoring one covariate with one draw."""
    return n_draws * (n_covariates + DRAW_COST)


def is_near(pvalues: Floats, thresholds: Floats, n_draws: int) -> Mask:
    """Whether a p-value is at most two standard errors above its corrected threshold."""
    expected = thresholds * (n_draws + 1)
    most = np.minimum(1 + expected + 2 * np.sqrt(expected), _FEW)
    return np.asarray(pvalues <= most / (n_draws + 1))


def deciding_draws(
    multiplicities: Floats, in_doubt: Mask, level: float, n_draws: int, work: int
) -> int:
    """For the covariates that go on from a stage of ``n_draws``; 0 if another is not worthwhile.

    It takes no more work than all the stages before it, unless a low prior weight needs more.
    """
    largest = multiplicities.max()
    wanted = max(
        _MARGIN * largest / min(level, _STRICT_LEVEL),
        _FEW * multiplicities[in_doubt].max(initial=0) / level,
    )
    affordable = work / work_of(1, len(multiplicities))
    size = max(min(wanted, affordable), _MARGIN * largest / level)
    is_worthwhile = size > _MARGIN * (n_draws + 1) or draws_needed(largest, level) > n_draws
    return 1000 * math.ceil(size / 1000) - 1 if is_worthwhile else 0


def global_draws(pvalue: float, n_covariates: int) -> int:
    """For a second pass over all covariates; 0 unless the global ``pvalue`` is near 0.05."""
    low, high = _GLOBAL_DOUBT
    thousands = min(10, max(3, _GLOBAL_WORK // work_of(1000, n_covariates)))
    return 1000 * thousands - 1 if low < pvalue <= high else 0


def refined_global(first: float, second: float) -> float:
    return max(second, min(first, _GLOBAL_TRUSTED))
