"""Guards: further null distributions, for data on which the plain draws are anticonservative.

A covariate reports the largest p-value of the plain draws, of the guards that apply to it, and of
a floor. So a guard can cost power but never validity. The guards and their thresholds are ours: the
calibration study is what would show one to be wrong.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._resampling.draws import (
    FlippedContrasts,
    FlippedExpectedContrasts,
    FlippedModelResiduals,
    PermutedPatients,
    ShuffledOutcomes,
    redrawn_treatment,
)
from skcumtest._resampling.grouped_signs import GroupedSigns
from skcumtest._residuals import Residuals
from skcumtest._residuals.tails import RARE, SKEWED, effective_size, is_heavy, robust_fit, skewness

_GUARDED = ("treatment", "sign")
# A modified outcome is sparse if its effective size is under both this count and this share of the
# patients. A normal one has a share of a third.
_SPARSE_SIZE = 10
_SPARSE_SHARE = 0.2
# The skewness of the contrast, for arms of 5 to 4.
_UNEVEN_SKEWNESS = 0.224
# In the floor on a p-value, the least probability that is granted to one patient's outcome.
_FLOOR_PER_PATIENT = 0.25
# Huber's estimate has an error about this much larger than the mean's, for normal residuals.
_ROBUST_ERROR = 1.1


class Guard(NamedTuple):
    name: str
    draws: Any  # of the same kind as the plain ones: `NullDraws` or `GroupedSigns`
    covariates: Mask  # those that it applies to


@dataclass(frozen=True)
class _Test:
    """What decides which guards a test needs. Masks have an entry for each covariate."""

    residuals: Residuals
    null: str
    for_baselines: bool
    uncommon_patients: Integers

    @cached_property
    def tested(self) -> Mask:
        return self.uncommon_patients > 0

    @cached_property
    def n_uncommon(self) -> Integers:
        """Whole clusters move together, so they are what is counted."""
        design = self.residuals.design
        return self.uncommon_patients * design.n_units // len(design.units)

    @cached_property
    def rests_on_few(self) -> Mask:
        """Whether the outcome is heavy-tailed, or the covariate rare."""
        has_heavy_tails = self.residuals.design.has_heavy_tails(self.residuals.values)
        return self.tested & (has_heavy_tails | (self.n_uncommon <= RARE))

    @cached_property
    def modified_totals(self) -> Floats:
        return self.residuals.design.totals(self.residuals.modified_outcomes)


def choose_guards(
    residuals: Residuals, null: str, for_baselines: bool, n_uncommon: Integers
) -> list[Guard]:
    """``n_uncommon`` is what `count_uncommon` gives, and 0 for a covariate that is not tested."""
    if null not in _GUARDED or not n_uncommon.any():
        return []
    test = _Test(residuals, null, for_baselines, n_uncommon)
    rules = _shift, _signs, _patients, _rows, _model, _given_shift, _arms
    return [guard for rule in rules for guard in rule(test)]


def grouped_guards(binned: np.ndarray, n_contrasts: int) -> list[Guard]:
    """Those that `Grouping` made tables for. ``binned`` is None where nothing is tested."""
    names = [() if each is None else each.guards for each in binned]
    return [
        Guard(name, GroupedSigns(n_contrasts, name), np.array([name in own for own in names]))
        for name in sorted({name for own in names for name in own})
    ]


def _shift(test: _Test) -> Iterator[Guard]:
    """Where outliers can pull an arm's mean: draw around a robust estimate of the effect."""
    if test.null == "treatment" and test.rests_on_few.any():
        for shifts in _plausible_shifts(test.residuals):
            draws = redrawn_treatment(test.residuals, test.for_baselines, shifts)
            yield Guard("shift", draws, test.rests_on_few)


def _given_shift(test: _Test) -> Iterator[Guard]:
    """Where the given covariates' interactions were fitted robustly: draw with least squares too.

    A robust fit ignores rare events. So patients who happen to have none of their expected events
    have residuals of 0, and add nothing to the variance of the draws.
    """
    residuals = test.residuals
    if not residuals.is_robust:
        return
    contrasts = residuals.design.contrasts
    fitted = residuals.values * contrasts - residuals.modified_outcomes
    shifts = -contrasts * fitted / np.maximum(residuals.design.variances, 1e-12)
    yield Guard("shift", FlippedContrasts(residuals, test.for_baselines, shifts), test.tested)


def _signs(test: _Test) -> Iterator[Guard]:
    """With uneven arms, permuting misses a variance that changes in one arm only."""
    design = test.residuals.design
    if test.null != "treatment" or design.arm_varies_in_clusters:  # The plain draws are signs.
        return
    if design.is_uneven:
        yield Guard("signs", FlippedContrasts(test.residuals, test.for_baselines), test.tested)


def _arms(test: _Test) -> Iterator[Guard]:
    """Where an estimated propensity is too far from 0 or 1, nobody has the other arm. Their
    contrasts then share a sign, and are too small to show their variance.
    """
    if test.residuals.design.is_observational:
        draws = FlippedExpectedContrasts(test.residuals, test.for_baselines)
        yield Guard("arms", draws, test.tested)


def _patients(test: _Test) -> Iterator[Guard]:
    """Flipping clusters' signs never gives a small arm the outliers that it happens to lack."""
    residuals = test.residuals
    design = residuals.design
    if test.null != "treatment" or not design.arm_varies_in_clusters:
        return
    if skewness(design.contrasts) * np.sqrt(len(design.units)) <= _UNEVEN_SKEWNESS:
        return
    is_small = is_heavy(residuals.values) or effective_size(design.contrasts) <= RARE
    at_risk = test.tested if is_small else test.rests_on_few
    if at_risk.any():
        yield Guard("patients", PermutedPatients(residuals, test.for_baselines), at_risk)


def _rows(test: _Test) -> Iterator[Guard]:
    """In a small group a skewed modified outcome often has one sign, which draws find extreme."""
    n_units = test.residuals.design.n_units
    size = effective_size(test.modified_totals)
    is_sparse = size < min(_SPARSE_SIZE, _SPARSE_SHARE * n_units)
    # With few events even a large group can have none, so use its effective size: the number of
    # patients with a normal outcome who would be as informative.
    effective_share = min(1, 3 * size / n_units)
    is_rare = test.n_uncommon * effective_share <= min(RARE, n_units / 3)
    at_risk = test.tested & (is_sparse | is_rare)
    if at_risk.any():
        yield Guard("rows", ShuffledOutcomes(test.residuals, test.for_baselines), at_risk)


def _model(test: _Test) -> Iterator[Guard]:
    """On a ratio scale, a group that by chance has few events has too small residuals."""
    if test.residuals.spreads is None:
        return
    n_units = test.residuals.design.n_units
    # The skewness of a total over a share of the patients grows as 1 / sqrt(share).
    shares = np.clip(test.n_uncommon, 1, n_units / 4) / n_units
    at_risk = test.tested & (skewness(test.modified_totals) > SKEWED * np.sqrt(shares))
    if at_risk.any():
        yield Guard("model", FlippedModelResiduals(test.residuals, test.for_baselines), at_risk)


def least_pvalues(support: Integers, null: str) -> Floats:
    """A floor on the p-values, from the support that `screen` counts.

    Draws can find a rare and prognostic level extreme just for lying mostly in one arm. But what
    the treatment does at that level is known only from its few patients in the other.
    """
    return np.where(null in _GUARDED, _FLOOR_PER_PATIENT ** np.maximum(support, 0), 0)


def _plausible_shifts(residuals: Residuals) -> tuple[Floats, Floats]:
    """The shifts of the residuals for a robust estimate of the effect, plus or minus its error.

    A few extreme patients who fall in one arm pull its mean, and so make the data more extreme than
    every draw that also has them in one arm. A robust effect takes most of that pull away. The
    error on either side covers the rest, and counts such draws as ties, which they are.
    """
    design = residuals.design
    information = residuals.information if len(residuals.information) else 1
    terms = design.terms * information
    directions = design.contrasts * information
    slopes, clipped = robust_fit(residuals.values, terms, design.strata_ends)
    spreads = np.linalg.norm(design.totals(design.contrasts * clipped), axis=1)
    errors = spreads / np.sum(directions * design.contrasts, axis=1)
    margin = _ROBUST_ERROR * errors[:, None] * directions
    return margin - slopes @ terms, -margin - slopes @ terms
