"""Harrell's C-statistic, which for an event with no time is the area under the ROC curve."""

import numpy as np
from scipy.stats import rankdata

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._trial.outcome import Outcome

# Scores are told apart to one part in this many, so that NumPy can sort them by radix.
_MOST_LEVELS = 2**16


def concordance(scores: Floats, outcome: Outcome, weights: Floats) -> float:
    """The share of comparable pairs in which the higher score has the higher outcome or hazard.

    Ties in the score count a half. After a competing event a patient stays free of the event.
    """
    if outcome.times is None:
        # A completed value has no rank of its own, so only those that were measured count.
        times = -np.nan_to_num(outcome.observed)
        weights = weights * outcome.is_observed
        if outcome.exposure is not None:  # A row without any has no rate to be ranked by.
            times = -outcome.own_rates
            weights = weights * (outcome.exposure > 0)
        had_event = np.ones(len(times), dtype=bool)
    else:
        had_event = outcome.values == 1
        times = np.where(outcome.ended & ~had_event, np.inf, outcome.times)
    # Someone who was censored at a time outlived those who had the event then.
    turns = rankdata(2 * rankdata(times, "dense") + ~had_event, "dense") - 1
    levels = rankdata(scores, "dense") - 1
    levels = levels * min(_MOST_LEVELS, levels.max() + 1) // (levels.max() + 1)
    # Patients who are alike in both count as one, with their summed weight.
    _, first, alike = np.unique(
        turns * _MOST_LEVELS + levels, return_index=True, return_inverse=True
    )
    weights = np.asarray(np.bincount(alike, weights), float)
    turns, levels, had_event = (each[first] for each in (turns, levels, had_event))
    concordant = _later_and_lower(turns, levels, weights, had_event)
    discordant = _later_and_lower(turns, levels.max() - levels, weights, had_event)
    later = weights.sum() - np.cumsum(np.bincount(turns, weights))
    comparable = (weights * had_event) @ later[turns]
    return float(0.5 + (concordant - discordant) / (2 * comparable))


def _later_and_lower(turns: Integers, levels: Integers, weights: Floats, leads: Mask) -> float:
    """The weight of the pairs in which one of the ``leads`` has the earlier turn and higher level.

    Two levels are compared at the highest bit in which they differ.
    """
    order = np.lexsort((levels, turns))
    levels = levels[order].astype(np.uint16)
    weights = weights[order]
    leads = leads[order]
    total = 0.0
    for bit in range(int(levels.max()).bit_length()):
        prefixes = levels >> bit >> 1
        alike = np.argsort(prefixes, kind="stable")
        is_high = (levels[alike] >> bit) % 2 == 1
        lower_so_far = np.cumsum(weights[alike] * ~is_high)
        last = np.searchsorted(prefixes[alike], prefixes[alike], side="right") - 1
        total += (weights[alike] * leads[alike] * is_high) @ (lower_so_far[last] - lower_so_far)
    return total
