"""The mean of each row's own rate, where it says something else than the arms' totals do."""

from skcumtest._effects import Adjustment, compare, normal_point
from skcumtest._messages import Message, Setting
from skcumtest._scales import Scale
from skcumtest._scales.differences import MeanRateDifference, RateDifference
from skcumtest._trial import Trial
from skcumtest._warnings import warn

# The share of trials that are warned although the two effects are the same.
_FALSE_ALARM = 0.005


def warn_if_rates_disagree(trial: Trial, scale: Scale) -> None:
    if not isinstance(scale, MeanRateDifference) or trial.treatment.continuous:
        return
    by_row = compare(trial, Adjustment.none(trial, scale))
    by_total = compare(trial, Adjustment.none(trial, RateDifference(trial.outcome)))
    z = normal_point(1 - _FALSE_ALARM / len(by_row))
    for first, second in zip(by_row, by_total, strict=True):
        gap = first.overall.less(second.overall)
        is_rounding = gap.error < 1e-6 * first.overall.error  # as when all exposures are equal
        _, lower, upper = gap.limits(z)
        if not is_rounding and (lower > 0 or upper < 0):
            warn(
                Message(
                    f"For {first.name}, the mean of each row's own rate differs by "
                    f"{first.overall.estimate:+.3g}, but total count over total exposure differs "
                    f"by {second.overall.estimate:+.3g}, which is further off than chance "
                    "explains. ",
                    Setting("effect_scale", "difference"),
                    " is the first, where rows count alike; for the second, use ",
                    Setting("effect_scale", "rate_difference"),
                    ".",
                )
            )
            return
