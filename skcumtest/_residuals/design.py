"""The treatment as numbers: the contrasts to test, and the terms of its average effect."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from skcumtest._arrays import Floats, Integers
from skcumtest._memory import require_memory
from skcumtest._trial import Trial


@dataclass(frozen=True)
class Design:
    """Each row of ``contrasts`` and ``terms`` has mean square 1; the terms are orthogonal."""

    contrasts: Floats  # (n_contrasts, n_patients)
    variances: Floats  # (n_contrasts, n_patients): of each contrast, over randomisations
    terms: Floats  # (n_terms, n_patients): the arms, centred within strata
    strata_ends: Integers
    two_arms: bool
    pairs: tuple[tuple[int, int], ...]  # with unordered arms, the two codes in each contrast


def stratum_means(values: Floats, strata: Integers) -> Floats:
    """For each patient, the mean over their stratum. Patients are on the last axis, by stratum."""
    if not strata[-1]:
        return values.mean(axis=-1, keepdims=True) + np.zeros_like(values)
    sizes = np.bincount(strata)
    return np.repeat(np.add.reduceat(values, np.cumsum(sizes) - sizes, axis=-1) / sizes, sizes, -1)


def centre(values: Floats, strata: Integers) -> Floats:
    return values - stratum_means(values, strata)


def dose_contrast(trial: Trial) -> tuple[Floats, Floats]:
    """The dose less its expectation, and its variance over randomisations."""
    doses = trial.treatment.received
    if trial.propensity is not None:
        return doses - trial.propensity, trial.propensity * (1 - trial.propensity)
    # Counted from a dose of the stratum, so that a stratum with one dose comes out exactly 0.
    doses = doses - doses[np.searchsorted(trial.strata, trial.strata)]
    contrast = centre(doses, trial.strata)
    return contrast, stratum_means(contrast**2, trial.strata)


def make_design(trial: Trial) -> Design:
    treatment, strata = trial.treatment, trial.strata
    if treatment.kind == "multi_arm":
        contrasts, pairs = _pairwise_contrasts(trial)
        variances = stratum_means(contrasts**2, strata)
    else:
        contrasts, variances = (each[None] for each in dose_contrast(trial))
        pairs = ()
    if treatment.kind == "binary" or treatment.continuous:
        terms = (
            centre(treatment.received[None], strata) if trial.propensity is not None else contrasts
        )
        terms = terms / np.sqrt(np.mean(terms**2))
    else:
        arms = centre(1.0 * (treatment.codes == np.arange(len(treatment.labels))[:, None]), strata)
        spread, directions = np.linalg.eigh(arms @ arms.T / len(strata))
        real = spread > 1e-9 * spread[-1]
        terms = (directions[:, real] / np.sqrt(spread[real])).T @ arms
    mean_squares = np.mean(contrasts**2, axis=1, keepdims=True)
    return Design(
        contrasts=contrasts / np.sqrt(mean_squares),
        variances=variances / mean_squares,
        terms=terms,
        strata_ends=np.cumsum(np.bincount(strata)),
        two_arms=treatment.kind == "binary",
        pairs=pairs,
    )


def _pairwise_contrasts(trial: Trial) -> tuple[Floats, tuple[tuple[int, int], ...]]:
    """One for each pair of arms that meet in a stratum; it is 0 for patients of other arms."""
    codes, labels = trial.treatment.codes, trial.treatment.labels
    n_pairs = len(labels) * (len(labels) - 1) // 2
    require_memory(
        200 * n_pairs * len(codes),
        f"Comparing all {n_pairs:,} pairs of the treatment's {len(labels):,} arms",
        "If the labels are doses, pass them as numbers; otherwise compare fewer arms at once.",
    )
    contrasts, pairs = [], []
    for first, second in combinations(range(len(labels)), 2):
        members = 1.0 * np.array([codes == first, codes == second])
        shares = stratum_means(members, trial.strata)
        contrast = members[1] * shares[0] - members[0] * shares[1]
        if contrast.any():
            contrasts.append(contrast / np.where(contrast != 0, shares.sum(axis=0), 1))
            pairs.append((first, second))
    return np.array(contrasts), tuple(pairs)


def remove_arms(values: Floats, trial: Trial, design: Design) -> tuple[Floats, Floats]:
    """Split into the residual of ``~ arm + stratum`` and the arm's part; patients come last."""
    values = centre(values, trial.strata)
    if trial.propensity is None:
        slopes = values @ design.terms.T / len(trial.strata)
    else:
        # The arms differ in who they hold, so only the randomised part of the treatment counts.
        slopes = values @ design.contrasts.T / (design.terms[0] @ design.contrasts[0])
    arm_effect = slopes @ design.terms
    return values - arm_effect, arm_effect
