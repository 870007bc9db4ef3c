"""Other ways of making the draws, for data on which the plain ones give too small a p-value.

A covariate reports the largest p-value of the plain draws, of the guards that apply to it, and of
a floor. So a guard can cost power but never validity.
"""

from typing import NamedTuple

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._resampling.draws import NullDraws
from skcumtest._residuals import Residuals
from skcumtest._residuals.tails import carriers, is_heavy, robust_fit

_GUARDED = ("treatment", "sign")
# A covariate is rare if at most this many patients differ from its most common value.
_RARE = 40
_FEW_CARRIERS, _SHARE_OF_CARRIERS = 10, 0.2
# The kurtosis and skewness of the contrast are 1 and 0 for equal arms, and these for 5 to 4.
_UNEVEN_KURTOSIS, _UNEVEN_SKEWNESS = 1.05, 0.224
# A group's total with this skewness has tails half as heavy again as the draws', at 1 in 2,000.
_SKEWED = 0.06
# The chance that is allowed for one patient to be as unusual as the draws find them.
_FLUKE = 0.25


class Guard(NamedTuple):
    name: str
    draws: NullDraws
    covariates: Mask  # those that it applies to


def _skewness(values: Floats) -> float:
    """Of the sum of so many terms like these, in size. Of several rows, the largest."""
    squares = values * values
    cubes = np.sum(squares * values, axis=-1)
    return float(np.max(np.abs(cubes) / (squares.sum(axis=-1) ** 1.5 + 1e-300)))


def choose_guards(
    residuals: Residuals, null: str, for_baselines: bool, n_uncommon: Integers
) -> list[Guard]:
    """``n_uncommon`` is what `count_uncommon` gives, and 0 for a covariate that is not tested."""
    if null not in _GUARDED or not n_uncommon.any():
        return []
    design, everyone = residuals.design, n_uncommon > 0
    # Whole clusters move together, so they are what is counted.
    n = design.n_units
    n_uncommon = n_uncommon * n // len(design.units)
    chosen: list[tuple[str, str, Floats | None, Mask]] = []
    if null == "treatment":
        at_risk = everyone & (is_heavy(design.totals(residuals.values)) | (n_uncommon <= _RARE))
        if at_risk.any():
            chosen += [("shift", null, each, at_risk) for each in _plausible_shifts(residuals)]
        is_uneven = carriers(design.contrasts) < len(design.units) / _UNEVEN_KURTOSIS
        if is_uneven and not design.arm_varies_in_clusters:
            chosen += [("signs", "contrast_sign", None, everyone)]
        # Signs alone never give a small arm the extreme patients that it happens to lack.
        is_lopsided = _skewness(design.contrasts) * len(design.units) ** 0.5 > _UNEVEN_SKEWNESS
        if design.arm_varies_in_clusters and is_lopsided:
            is_small = is_heavy(residuals.values) or carriers(design.contrasts) <= _RARE
            if (at_risk := everyone & (is_small | at_risk)).any():
                chosen += [("patients", "patients", None, at_risk)]
    # In a small group a skewed modified outcome often has one sign, which other draws find extreme.
    modified = design.totals(residuals.modified_outcomes)
    n_carriers = carriers(modified)
    is_sparse = n_carriers < min(_FEW_CARRIERS, _SHARE_OF_CARRIERS * n)
    # With few events, even a large group can have none. Of normal values, a third are carriers.
    is_rare = n_uncommon * min(1, 3 * n_carriers / n) <= min(_RARE, n / 3)
    at_risk = everyone & (is_sparse | is_rare)
    if at_risk.any():
        chosen += [("rows", "order", None, at_risk)]
    # A group that by chance has few events has small residuals, and so too narrow draws.
    if residuals.spreads is not None:
        shares = np.clip(n_uncommon, 1, n / 4) / n
        if (at_risk := everyone & (_skewness(modified) > _SKEWED * np.sqrt(shares))).any():
            chosen += [("model", "model", None, at_risk)]
    return [
        Guard(name, NullDraws(residuals, way, for_baselines, shifts), covariates)
        for name, way, shifts, covariates in chosen
    ]


def least_pvalues(support: Integers, null: str) -> Floats:
    """A floor, from the number of patients in the weaker arm who differ in the covariate.

    Draws can find a rare and prognostic level extreme just for lying mostly in one arm. But what
    the treatment does at that level is known only from its few patients in the other.
    """
    return np.where(null in _GUARDED, _FLUKE ** np.maximum(support, 0), 0)


def _plausible_shifts(residuals: Residuals) -> tuple[Floats, Floats]:
    """What the fitted effect took from the residuals, if a robust fit is off by its error.

    A few extreme patients who fall in one arm pull its mean, and so put the trial ahead of every
    draw that also has them in one arm. A robust effect takes most of that pull away. The error on
    either side covers the rest, and counts such draws as ties, which they are.
    """
    design = residuals.design
    information = residuals.information if len(residuals.information) else 1
    terms, directions = design.terms * information, design.contrasts * information
    slopes, clipped = robust_fit(residuals.values, terms, design.strata_ends)
    spreads = np.linalg.norm(design.totals(design.contrasts * clipped), axis=1)
    errors = spreads / np.sum(directions * design.contrasts, axis=1)
    margin = 1.1 * errors[:, None] * directions  # A robust fit is that much less precise.
    return margin - slopes @ terms, -margin - slopes @ terms
