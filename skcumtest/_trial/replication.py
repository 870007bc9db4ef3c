"""Which levels of an unordered covariate have the replication to be tested.

That the effect differs at a level shows only in two or more independent comparisons there. A level
that is one cluster or matched set has a single one, whose noise cannot be told from an effect.
No draw changes its part in the statistic either, so rounding and small biases would decide the
p-value. Its patients are therefore treated as lacking the covariate. The rule is ours; the
calibration study has levels of every size.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._sorting import distinct
from skcumtest._trial.covariates import Covariates
from skcumtest._trial.trial import Trial

# The draws do not keep strata balanced that were pooled. A level made of a few of them then has its
# arms more even than any draw's, which an adjustment for the covariate turns into a finding.
_POOLED_IN_LEVEL = 10


def with_replication(covariates: Covariates, trial: Trial) -> Covariates:
    """A view that reads an unreplicated level as missing."""
    if not covariates.categorical.any():
        return covariates
    assignment = trial.assignment
    if assignment.is_pooled and not assignment.arm_varies_in_clusters:
        assert assignment.blocks is not None
        return replace(covariates, hidden=partial(_lacks, assignment.blocks, _POOLED_IN_LEVEL))
    replicates = assignment.replicates
    if replicates.max() + 1 == len(replicates):
        return covariates
    return replace(covariates, hidden=partial(_lacks, replicates, 2))


def _lacks(replicates: Integers, needed: int, codes: Floats) -> Mask:
    """Who has a level that is made of too few replicates, and of several patients from each.

    A binary covariate has a path, which the guards for a rare covariate protect.
    """
    present = np.flatnonzero(~np.isnan(codes))
    _, levels, sizes = np.unique(codes[present], return_inverse=True, return_counts=True)
    found = np.zeros(len(codes), dtype=bool)
    if len(sizes) > 2:
        counts = np.bincount(distinct(replicates[present] * len(sizes) + levels) % len(sizes))
        found[present] = ((counts < needed) & (sizes >= 2 * counts))[levels]
    return found
