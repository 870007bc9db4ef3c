"""Effects in subgroups, shrunk towards the overall one by empirical Bayes.

The prior and its learning across covariates are ours; the subgroup study measures their error.
"""

from typing import NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Integers
from skcumtest._effects import Effect
from skcumtest._scales import Scale
from skcumtest._scales.links import Link

# How much the true effects of a covariate's subgroups may vary, in errors of the overall effect.
_SPREADS = np.append(0, 2.0 ** np.arange(0, 12.5, 0.5))
# The hyperprior, worth one covariate: probability 1/2 of no variation, then decreasing.
_PRIOR = np.append(1, 0.75 ** np.arange(len(_SPREADS) - 1) / 4) / 2
# If more of the patients have no estimate, a covariate's other subgroups need not centre on the
# overall effect, and are not shrunk.
_MOST_UNKNOWN = 0.1
_EM_STEPS = 50
_BISECTIONS = 60


class GroupEstimate(NamedTuple):
    """What one group says, on the scale on which effects are shrunk."""

    estimate: float
    error: float

    @classmethod
    def of(cls, effect: Effect, scale: Scale, overall: float) -> "GroupEstimate":
        if effect.bound is not None:
            # Its median-unbiased estimate is finite, but may lie beyond the overall one.
            estimate = np.median([effect.bound(0), effect.estimate, overall])
            return cls(float(estimate), abs(effect.bound(2) - effect.bound(0)) / 2)
        if not effect.is_known:
            return cls(np.nan, np.inf)
        if scale.relative_link is not None and not np.isnan(effect.means).any():
            return cls._relative(effect, scale, scale.relative_link)
        # The width of the interval, unlike the error, is not 0 in a subgroup without events.
        return cls(effect.estimate, float(np.ptp(effect.limits(1))) / 2)

    @classmethod
    def _relative(cls, effect: Effect, scale: Scale, link: Link) -> "GroupEstimate":
        """The log odds ratio or rate ratio. An arm without events gets half of one."""
        means = (np.array(effect.means) - scale.origin) / scale.unit
        deviations = np.array([term.deviation for term in effect.terms]) / scale.unit
        one_event = np.abs([term.slope for term in effect.terms]) / scale.unit
        at_edge = (means <= link.lowest) | (means >= link.highest)
        means = np.where(at_edge, np.abs(means - one_event / 2), means)
        deviations = np.where(at_edge, one_event / np.sqrt(2), deviations)
        if not all(map(link.admits, means)):
            return cls(np.nan, np.inf)
        treated, control = link.apply(means)
        return cls(treated - control, float(np.linalg.norm(deviations / link.variance(means))))


def shrink(evidence: list[GroupEstimate], owners: Integers, shares: Floats) -> Floats:
    """Posterior means, if each covariate's true effects scatter normally about the overall one.

    Their variance is estimated from that covariate's subgroups, under a prior that is learnt from
    all the covariates. So one true modifier among many null covariates keeps most of its
    differences. The first entry of ``evidence`` and of the result is the whole trial. The others
    have ``owners``, their covariates, and ``shares`` of the patients.
    """
    overall = evidence[0]
    estimates, errors = np.transpose(evidence)[:, 1:]
    shrunken = np.full(len(owners), np.nan)
    known = np.isfinite(errors) & (errors > 0)
    known &= np.bincount(owners, shares * ~known)[owners] <= _MOST_UNKNOWN
    if not 0 < overall.error < np.inf or not known.any():
        return np.append(overall.estimate, shrunken)
    excess = (estimates[known] - overall.estimate) / overall.error
    owners = np.unique(owners[known], return_inverse=True)[1]
    precisions = 1 / (_SPREADS[:, None] ** 2 + (errors[known] / overall.error) ** 2)

    def totals(values: Floats) -> Floats:
        return np.array([np.bincount(owners, row) for row in values])

    # (n_spreads, n_covariates): the likelihood of the differences among a covariate's subgroups.
    information = totals(precisions)
    score = totals(precisions * excess)
    logs = totals(np.log(precisions) - precisions * excess**2)
    logs += score**2 / information - np.log(information)
    likelihoods = np.exp((logs - logs.max(axis=0)) / 2)
    prior = _PRIOR
    for _ in range(_EM_STEPS):
        posterior = prior[:, None] * likelihoods / (prior @ likelihoods)
        prior = (posterior.sum(axis=1) + _PRIOR) / (posterior.shape[1] + 1)
    kept = _SPREADS**2 @ (posterior[:, owners] * precisions)
    shrunken[known] = overall.estimate + overall.error * kept * excess
    return np.append(overall.estimate, shrunken)


def on_own_scale(shrunken: Floats, means: Floats, sizes: Integers, scale: Scale) -> Floats:
    """A log ratio becomes the difference that it makes at the group's own risk, or rate.

    ``means`` and ``sizes`` are (n_groups, 2): of the treated arm and the control.
    """
    link = scale.relative_link
    if link is None or np.isnan(means).all():
        return shrunken
    treated_share = sizes[:, 0] / np.maximum(sizes.sum(axis=1), 1)
    treated, control = (means.T - scale.origin) / scale.unit
    pooled = treated_share * treated + (1 - treated_share) * control
    # Find the control arm's value, on the link's scale, that leaves the pooled mean as it is.
    low = np.full(len(shrunken), -60.0)
    high = -low
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        treated = link.invert(middle + shrunken)
        control = link.invert(middle)
        is_above = treated_share * treated + (1 - treated_share) * control > pooled
        low = np.where(is_above, low, middle)
        high = np.where(is_above, middle, high)
    return scale.unit * (treated - control)
