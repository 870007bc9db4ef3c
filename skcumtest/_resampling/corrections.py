"""p-values adjusted for testing many covariates."""

from collections.abc import Iterable

import numpy as np
from scipy import special, stats

from skcumtest._arrays import Floats
from skcumtest._resampling.pvalues import SAME_STRENGTH

CORRECTIONS = ("holm", "bonferroni", "fdr_bh", "fdr_by", "fixed_sequence", "westfall_young", "none")
WEIGHTED = CORRECTIONS[:4]
GLOBAL_STATISTICS = ("max", "sum", "adaptive", "harmonic")


def multiplicity(correction: str, n_tests: int) -> float:
    """The factor by which the correction raises the p-value of a lone signal, at most."""
    if correction in ("none", "fixed_sequence", "westfall_young"):
        return 1
    return n_tests * (np.sum(1 / np.arange(1, n_tests + 1)) if correction == "fdr_by" else 1)


def adjust(pvalues: Floats, correction: str, prior: Floats | None = None) -> Floats:
    """Apply a correction that needs only the p-values, with hypothesis weights from ``prior``."""
    if correction == "fixed_sequence":
        return np.maximum.accumulate(pvalues)
    weights = np.ones(len(pvalues)) if prior is None else prior / prior.mean()
    weighted = pvalues / weights
    if correction in ("fdr_bh", "fdr_by"):
        adjusted = stats.false_discovery_control(np.minimum(weighted, 1), method=correction[-2:])
        return np.atleast_1d(adjusted)
    if correction != "holm":
        return np.minimum(weighted * multiplicity(correction, len(pvalues)), 1)
    order = np.argsort(weighted)
    adjusted = np.empty_like(pvalues)
    adjusted[order] = np.maximum.accumulate(weighted[order] * np.cumsum(weights[order][::-1])[::-1])
    return np.minimum(adjusted, 1)


def step_down(batches: Iterable[Floats]) -> Floats:
    """Westfall and Young's adjusted p-values, for covariates that come weakest first.

    Each batch is (n_covariates, n_members) on the common scale of `pvalues`. The members are the
    observed trial, in column 0, and the null draws.
    """
    weaker: Floats | float = -np.inf
    pvalues = []
    for members in batches:
        maxima = np.maximum(np.maximum.accumulate(members), weaker)
        pvalues.append(share_as_extreme(maxima))
        weaker = maxima[-1]
    return np.maximum.accumulate(np.concatenate(pvalues)[::-1])[::-1]


def share_as_extreme(members: Floats) -> Floats:
    """The p-value of member 0 on the common scale."""
    return np.mean(members >= members[..., :1] - SAME_STRENGTH, axis=-1)


def harmonic_evidence(members: Floats, weights: Floats) -> Floats:
    """For each member, the log of the weighted sum of 1 / p over the covariates.

    It ranks the members as the harmonic mean p-value of Wilson (2019) does,
    doi:10.1073/pnas.1814092116. A strength is the best of several statistics, and so overstates
    -log p, though not for a binary covariate. Each covariate's excess is read off at p = 0.05.
    """
    place = members.shape[1] * 19 // 20
    excess = np.maximum(np.partition(members, place)[:, place] - np.log(20), 0)
    return np.asarray(special.logsumexp(members + (np.log(weights) - excess)[:, None], axis=0))


def global_pvalue(maxima: Floats, sums: Floats, statistic: str) -> float:
    """From each member's largest and total strength over the covariates."""
    if statistic != "adaptive":
        return float(share_as_extreme(maxima if statistic == "max" else sums))
    # The smaller of the two p-values is referred to its own distribution over the members.
    fewer = [np.searchsorted(np.sort(each), each - SAME_STRENGTH) for each in (maxima, sums)]
    return float(share_as_extreme(np.maximum(*fewer)))


def threshold(correction: str, level: float, n_tests: int, n_found: int) -> float:
    """The raw p-value that separates the ``n_found`` that pass from the others."""
    factor = multiplicity(correction, max(1, n_tests))
    if correction == "holm":
        return level / max(1, factor - n_found)
    return level / factor * (max(1, n_found) if correction.startswith("fdr") else 1)
