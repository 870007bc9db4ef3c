"""Warnings about an outcome whose missing visits were completed."""

import numpy as np

from skcumtest._arrays import Floats, Mask
from skcumtest._diagnostics.data import list_names
from skcumtest._diagnostics.follow_up import groups_beyond
from skcumtest._messages import Message, Phrase
from skcumtest._trial import Trial
from skcumtest._trial.treatment import arm_in_words
from skcumtest._trial.visits import Visits
from skcumtest._warnings import warn

# Level and coverage were measured in arms with so many outcomes or events, and this share seen.
_FEW_OBSERVED = 10
_LEAST_SHARE = 0.5
# A group in which an arm has no outcomes counts if it has so many patients, and if losses at random
# would leave any such group in under this share of trials.
_LEAST_GROUP = 5
_FALSE_ALARM = 0.001


def check_visits(trial: Trial) -> None:
    visits = trial.outcome.visits
    if visits is None:
        return
    _warn_of_visits_in_X(trial, visits)
    if trial.outcome.is_completed:
        _warn_of_heavy_loss(trial, visits)
        _warn_of_few_events(trial, visits)
        _warn_of_unobserved_groups(trial, visits)


def _warn_of_visits_in_X(trial: Trial, visits: Visits) -> None:
    is_copy = np.zeros(len(trial.covariates), bool)
    for indices, block in trial.covariates.blocks():
        for values, is_seen in zip(visits.values, visits.is_seen, strict=True):
            if is_seen.any() and np.ptp(values[is_seen]):
                is_copy[indices] |= np.all((block == values) | ~is_seen, axis=1)
    if is_copy.any():
        warn(
            Message(
                Phrase.X_HOLDS,
                f" one of the visits, in {list_names(trial.covariates, is_copy)}. If that is the "
                "baseline, leave it out of the visits. If not, results that use it mean nothing. ",
                Phrase.DROP_IT,
                ".",
            )
        )


def _warn_of_heavy_loss(trial: Trial, visits: Visits) -> None:
    treatment = trial.treatment
    sizes = np.bincount(treatment.codes)
    counts = np.bincount(treatment.codes, ~visits.is_lost).astype(int)
    is_thin = (counts < sizes) & (counts < np.maximum(_FEW_OBSERVED, _LEAST_SHARE * sizes))
    if is_thin.any():
        arms = ", ".join(
            f"{counts[arm]:,} of {sizes[arm]:,} in {arm_in_words(treatment.labels[arm])}"
            for arm in np.flatnonzero(is_thin)
        )
        warn(
            Message(
                f"Few {trial.people} had the last visit, {visits.names[-1]!r}: {arms}. The results "
                "rest largely on the model of the missing outcomes, and their limits may be too "
                "narrow. ",
                Phrase.END_EARLIER,
                " as a check.",
            )
        )


def _warn_of_few_events(trial: Trial, visits: Visits) -> None:
    """Those of an arm who left are then completed from a handful of patients like them."""
    if not visits.has_two_values:
        return
    treatment = trial.treatment
    for arm in np.unique(treatment.codes[visits.is_lost]):
        fewest = visits.take(np.flatnonzero(treatment.codes == arm)).n_rarer
        if fewest < _FEW_OBSERVED:
            warn(
                f"Only {fewest} of the {trial.people} in {arm_in_words(treatment.labels[arm])} had "
                "the rarer outcome at the last visit, which is too few to complete the missing "
                "ones well. Tests then have little power, and effects in subgroups rest largely on "
                "the model of who leaves."
            )
            return


def _warn_of_unobserved_groups(trial: Trial, visits: Visits) -> None:
    """Nothing in the data says how such patients would have fared."""
    covariates = trial.covariates
    arms = trial.treatment.codes
    found: Mask = np.zeros(len(covariates), bool)
    n_chances = 2 * max(1, len(covariates)) * (arms.max() + 1)
    for arm in np.unique(arms[visits.is_lost]):
        is_own = arms == arm
        lost = np.flatnonzero(is_own & visits.is_lost)
        seen = np.flatnonzero(is_own & ~visits.is_lost)
        by_chance = np.log(_FALSE_ALARM / n_chances) / np.log(len(lost) / is_own.sum())
        least = max(_LEAST_GROUP, int(np.ceil(by_chance)))
        for indices, block in covariates.blocks():
            of_lost, of_seen = block.take(lost, axis=1), block.take(seen, axis=1)
            for k in np.flatnonzero(_may_hold_group(of_lost, of_seen, least)):
                is_label = covariates.categorical[indices[k]]
                groups = groups_beyond(of_lost[k], of_seen[k], is_label, least)
                found[indices[k]] |= next(groups, None) is not None
    if found.any():
        warn(
            f"Some values of {list_names(covariates, found)} mark {trial.people} none of whom, in "
            "one arm or more, had the last visit. Their outcomes are extrapolated from the others, "
            "so effects and p-values that rest on them are not to be trusted."
        )


def _may_hold_group(lost: Floats, seen: Floats, least: int) -> Mask:
    """A quick screen of covariates: whether so many of the lost tie, or lie beyond the seen."""
    ordered = np.sort(lost, axis=1)
    has_ties = np.any(ordered[:, least - 1 :] == ordered[:, : 1 - least], axis=1)
    lowest = np.fmin.reduce(seen, axis=1, keepdims=True, initial=np.inf)
    highest = np.fmax.reduce(seen, axis=1, keepdims=True, initial=-np.inf)
    return has_ties | (np.sum((lost < lowest) | (lost > highest), axis=1) >= least)
