"""Columns that mark out patients whose follow-up ended before the horizon."""

from collections.abc import Iterator

import numpy as np

from skcumtest._arrays import Floats, Mask
from skcumtest._scales import Scale
from skcumtest._scales.kaplan_meier import up_to
from skcumtest._trial import Trial

# A small group that misses the horizon by chance is like the others, and may borrow their curve. So
# a group counts only if it is this share of its arm, and both this many and this share of its
# patients were censored, which leaves much of its curve in doubt;
_LARGE_SHARE = 0.1
_MANY_CENSORED = 10
_MUCH_CENSORED = 0.2
# or if censoring at random would give any such group in under this share of trials.
_FALSE_ALARM = 0.001


def has_unfollowed_group(
    trial: Trial, scale: Scale, columns: Floats, are_labels: Mask, n_in_all: int
) -> Mask:
    """For each row of ``columns``: whether a level, or an end of its range, misses the horizon.

    One arm is enough. ``n_in_all`` counts every column that is examined, here or in other calls.
    """
    assert scale.horizon is not None
    arms = trial.treatment.arms
    _, ended, censored = up_to(trial.outcome, scale.horizon)
    followed = ~ended & ~censored
    found = np.zeros(len(columns), dtype=bool)
    n_chances = 2 * n_in_all * (arms.max() + 1)
    for arm in np.unique(arms):
        own = np.flatnonzero(arms == arm)
        if not followed[own].any() or not censored[own].any():
            continue
        lost_share = censored[own].sum() / np.sum(~ended[own])
        unlikely = np.log(_FALSE_ALARM / n_chances) / np.log(lost_share)
        least = min(_MANY_CENSORED, unlikely)
        for k, values in enumerate(columns[:, own]):
            for group in _beyond(values, values[followed[own]], are_labels[k], least):
                n_lost = censored[own[group]].sum()
                is_large = group.mean() >= _LARGE_SHARE
                is_doubtful = n_lost >= max(_MANY_CENSORED, _MUCH_CENSORED * group.sum())
                if n_lost >= unlikely or (is_large and is_doubtful):
                    found[k] |= not scale.is_followed(trial.outcome.take(own[group]))
    return found


def _beyond(values: Floats, seen: Floats, is_label: bool, least: float) -> Iterator[Mask]:
    """The groups of at least so many patients that hold none of the ``seen`` values."""
    seen = seen[~np.isnan(seen)]
    levels, sizes = np.unique(values[~np.isin(values, seen)], return_counts=True)
    for level in levels[(sizes >= least) & ~np.isnan(levels)]:
        yield values == level
    if not is_label:
        for end in values < seen.min(initial=np.inf), values > seen.max(initial=-np.inf):
            if end.sum() >= least:
                yield end
