"""The treatment as numbers: the contrasts to test, and the terms of its average effect."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from skcumtest._arrays import Floats, Integers
from skcumtest._memory import require_memory
from skcumtest._messages import Message, Phrase
from skcumtest._residuals.tails import effective_size, is_heavy
from skcumtest._scales.likelihoods import weighted_products
from skcumtest._trial import Trial

# The units that the smaller arm needs for each basis function, to fit the interactions. With fewer,
# the fit gives false positives. So would requiring twice as many, which leaves huge interactions in
# the null draws.
_UNITS_PER_FUNCTION = 5
_UNEVEN_KURTOSIS = 1.05  # of the contrast; it is 1 for equal arms
_IN_CACHE = 2**18  # values
_CANCELLED = 1e-6  # above the tolerance of a ratio scale's fit


@dataclass(frozen=True)
class Design:
    """Each row of ``contrasts`` and ``terms`` has mean square 1; the terms are orthogonal.

    Here and below, every mean is weighted.
    """

    contrasts: Floats  # (n_contrasts, n_patients)
    variances: Floats  # (n_contrasts, n_patients): of each contrast, over randomisations
    terms: Floats  # (n_terms, n_patients): the arms, centred within strata
    strata_ends: Integers
    two_arms: bool
    pairs: tuple[tuple[int, int], ...]  # with unordered arms, the two codes in each contrast
    weights: Floats
    units: Integers  # each patient's cluster, or else the patient; numbered by first appearance
    arm_varies_in_clusters: bool
    given: Floats  # (n_functions, n_patients): basis functions of the given covariates
    given_terms: Floats  # their main effects and interactions, orthonormal beside arms and strata
    is_observational: bool = False
    has_centred_clusters: bool = False  # as the `Assignment` has

    @property
    def n_units(self) -> int:
        return int(self.units.max()) + 1

    @property
    def is_clustered(self) -> bool:
        return self.n_units < len(self.units)

    @property
    def is_plain(self) -> bool:
        """Whether patients are independent and equally weighted."""
        return not self.is_clustered and not np.ptp(self.weights)

    @property
    def is_uneven(self) -> bool:
        """Whether the arms are more uneven than 5 to 4, or are more than two."""
        return effective_size(self.contrasts) < len(self.units) / _UNEVEN_KURTOSIS

    def totals(self, values: Floats) -> Floats:
        """The sum over each unit. Patients are on the last axis."""
        if not self.is_clustered:
            return values
        return np.apply_along_axis(lambda row: np.bincount(self.units, row), -1, values)

    def has_heavy_tails(self, residuals: Floats) -> bool:
        """Judged by the units' totals, or by the patients where those are only rounding.

        Residuals sum to 0 in a stratum, and so in a cluster that is made of whole strata.
        """
        totals = self.totals(residuals)
        do_cancel = np.abs(totals).max() <= _CANCELLED * np.abs(residuals).max()
        return is_heavy(residuals if do_cancel else totals)


def stratum_means(values: Floats, trial: Trial) -> Floats:
    """For each patient, the mean over their stratum. Patients are on the last axis."""
    return _means(values, trial) + np.zeros_like(values)


def _means(values: Floats, trial: Trial) -> Floats:
    """The stratum means. Without strata there is one for each row, left to be broadcast."""
    if not trial.assignment.is_stratified and values.size > _IN_CACHE:  # Spare a copy.
        return np.asarray(values @ trial.weights)[..., None] / len(trial.weights)
    weighted = values * trial.weights
    if not trial.assignment.is_stratified:
        return weighted.mean(axis=-1, keepdims=True)
    sizes = np.bincount(trial.assignment.strata)
    starts = np.cumsum(sizes) - sizes
    means = np.add.reduceat(weighted, starts, axis=-1) / np.add.reduceat(trial.weights, starts)
    return np.repeat(means, sizes, axis=-1)


def centre(values: Floats, trial: Trial) -> Floats:
    return values - _means(values, trial)


def dose_contrast(trial: Trial) -> tuple[Floats, Floats]:
    """The dose less its expectation, and its variance over randomisations."""
    doses = trial.treatment.received
    if trial.assignment.propensity is not None:
        return doses - trial.assignment.propensity, trial.assignment.propensity * (
            1 - trial.assignment.propensity
        )
    # Counted from a dose of the stratum, so that a stratum with one dose comes out exactly 0.
    doses = doses - doses[np.searchsorted(trial.assignment.strata, trial.assignment.strata)]
    contrast = centre(doses, trial)
    return contrast, stratum_means(contrast**2, trial)


def orthonormal(rows: Floats, weights: Floats, overwrite: bool = False) -> Floats:
    """Orthogonal rows of mean square 1 with the same span, from rows whose size is about 1."""
    spread, directions = np.linalg.eigh(weighted_products(rows, weights) / len(weights))
    real = spread > 1e-9 * max(spread[-1], 1e-3)
    mixtures = (directions[:, real] / np.sqrt(spread[real])).T
    return mixed_in_place(mixtures, rows) if overwrite else mixtures @ rows


def mixed_in_place(mixtures: Floats, rows: Floats) -> Floats:
    """``mixtures @ rows``, written over the first of the rows to spare a large trial's memory."""
    width = max(1, _IN_CACHE // len(rows))
    for start in range(0, rows.shape[1], width):
        some = rows[:, start : start + width]
        some[: len(mixtures)] = mixtures @ some
    return rows[: len(mixtures)]


def make_design(trial: Trial) -> Design:
    treatment = trial.treatment
    weights = trial.weights
    if treatment.kind == "multi_arm":
        contrasts, pairs = _pairwise_contrasts(trial)
        variances = stratum_means(contrasts**2, trial)
    else:
        contrasts, variances = (each[None] for each in dose_contrast(trial))
        pairs = ()
    if treatment.kind == "binary" or treatment.continuous:
        terms = (
            contrasts
            if trial.assignment.propensity is None
            else centre(treatment.received[None], trial)
        )
        terms = terms / np.sqrt(np.mean(weights * terms**2))
    else:
        arms = centre(1.0 * (treatment.codes == np.arange(len(treatment.labels))[:, None]), trial)
        terms = orthonormal(arms, weights)
    mean_squares = np.mean(weights * contrasts**2, axis=1, keepdims=True)
    return Design(
        contrasts=contrasts / np.sqrt(mean_squares),
        variances=variances / mean_squares,
        terms=terms,
        strata_ends=np.cumsum(np.bincount(trial.assignment.strata)),
        two_arms=treatment.kind == "binary",
        pairs=pairs,
        weights=weights,
        units=trial.assignment.units,
        arm_varies_in_clusters=trial.assignment.arm_varies_in_clusters,
        given=terms[:0],
        given_terms=terms[:0],
        is_observational=trial.assignment.is_observational,
        has_centred_clusters=trial.assignment.has_centred_clusters,
    )


def add_given(design: Design, trial: Trial, basis: Floats, interacts: bool = True) -> Design:
    """Let the outcome and the effect vary with ``basis``, whose values lie between 0 and 1."""
    if not len(basis):
        return design
    given = basis - (basis @ trial.weights)[:, None] / len(trial.weights)
    # An arm too small to fit the interactions leaves them to the projection, at a cost in power.
    share = 1 / np.mean(trial.weights * design.contrasts**4, axis=1).max()
    fits = share * design.n_units >= _UNITS_PER_FUNCTION * (1 + len(given))
    # An observational outcome has lost its prognosis, and with it the expected part of the effect.
    arms = design.contrasts if design.is_observational else design.terms
    factors = [np.ones(len(trial.rows)), *(arms if fits and interacts else [])]
    # A large trial's terms fill gigabytes, so they are made a few at a time and never copied.
    terms = np.empty((len(factors), *given.shape))
    height = max(1, _IN_CACHE // len(trial.rows))
    for products, factor in zip(terms, factors, strict=True):
        for start in range(0, len(given), height):
            some = slice(start, start + height)
            products[some] = remove_arms(given[some] * factor, trial, design)[0]
    rows = terms.reshape(-1, len(trial.rows))
    return replace(
        design, given=given, given_terms=orthonormal(rows, trial.weights, overwrite=True)
    )


def _pairwise_contrasts(trial: Trial) -> tuple[Floats, tuple[tuple[int, int], ...]]:
    """One for each pair of arms that meet in a stratum; it is 0 for patients of other arms."""
    codes = trial.treatment.codes
    labels = trial.treatment.labels
    n_pairs = len(labels) * (len(labels) - 1) // 2
    require_memory(
        200 * n_pairs * len(codes),
        f"Comparing all {n_pairs:,} pairs of the treatment's {len(labels):,} arms",
        Message(
            "If the levels are doses, ",
            Phrase.PASS_DOSES,
            "; otherwise compare fewer arms at once.",
        ),
    )
    contrasts = []
    pairs = []
    for first, second in combinations(range(len(labels)), 2):
        members = 1.0 * np.array([codes == first, codes == second])
        shares = stratum_means(members, trial)
        contrast = members[1] * shares[0] - members[0] * shares[1]
        if contrast.any():
            contrasts.append(contrast / np.where(contrast != 0, shares.sum(axis=0), 1))
            pairs.append((first, second))
    return np.array(contrasts), tuple(pairs)


def remove_arms(values: Floats, trial: Trial, design: Design) -> tuple[Floats, Floats]:
    """Split into the residual of ``~ arm + stratum`` and the arm's part; patients come last.

    The residual is also free of the given covariates' terms.
    """
    values = centre(values, trial)
    if trial.assignment.propensity is None:
        slopes = values @ (design.terms * trial.weights).T / len(trial.rows)
    else:
        # The arms' covariates differ, so only the randomised part of the treatment counts.
        randomised = design.contrasts * trial.weights
        slopes = values @ randomised.T / (design.terms[0] @ randomised[0])
    arm_effect = np.dot(slopes, design.terms)  # ``@`` is slow for one term.
    values -= arm_effect
    if len(given := design.given_terms):
        values -= (values * trial.weights) @ given.T / len(trial.rows) @ given
    return values, arm_effect
