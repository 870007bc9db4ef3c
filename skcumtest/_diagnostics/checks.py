"""The check of a trial that every entry point runs, and of how its outcome is read."""

from skcumtest._diagnostics import data, follow_up
from skcumtest._diagnostics.balance import warn_if_unbalanced
from skcumtest._diagnostics.visits import check_visits
from skcumtest._effects import compare, normal_point
from skcumtest._messages import Message, Setting
from skcumtest._resampling.survey import Survey
from skcumtest._scales import Scale
from skcumtest._scales.differences import MeanRateDifference, RateDifference
from skcumtest._scales.estimand import Estimand
from skcumtest._trial import Trial
from skcumtest._trial.covariates import Covariates
from skcumtest._warnings import warn

# The share of trials that are warned although the two effects on a rate are the same.
_FALSE_ALARM = 0.005


def check(
    trial: Trial, estimand: Estimand, surveyed: tuple[Covariates, Survey] | None = None
) -> None:
    """Warn of whatever casts doubt on any answer from this trial.

    A test passes the survey that it has made of its covariates, which spares a pass over them.
    """
    scale = estimand.scale_for(trial)
    if trial.flow:  # An arm with no weight at all was left out on purpose.
        compared = {arm: counts for arm, counts in trial.flow.items() if counts[1]}
        follow_up.warn_of_differential_loss(compared, "a weight of 0")
    follow_up.warn_of_unfollowed_arms(trial, scale)
    check_visits(trial)
    if len(trial.covariates):
        covariates, found = surveyed or (trial.covariates, data.survey_for_suspects(trial))
        data.warn_about_numbers_as_text(covariates)
        data.warn_of_copies(covariates, found)
        warn_if_unbalanced(trial, covariates, found)
    if isinstance(scale, MeanRateDifference) and not trial.treatment.continuous:
        _warn_if_rates_disagree(trial, estimand)


def warn_if_risk_is_good(greater_is_better: bool | None, scale: Scale) -> None:
    """For a model, ``greater_is_better`` refers to the predicted risk, and so is the reverse."""
    is_reversed = greater_is_better is not None and not greater_is_better
    if is_reversed and scale.rises_with_hazard and scale.horizon is not None:
        warn(
            Message(
                Setting("greater_is_better"),
                " refers to the survival time, on every scale. As it is set, an earlier event, and "
                "so a higher risk, counts as good. If the event is a harm, reverse it.",
            )
        )


def _warn_if_rates_disagree(trial: Trial, estimand: Estimand) -> None:
    """The mean of each row's own rate may say something else than the arms' totals do."""
    by_row = compare(trial, estimand)
    by_total = compare(trial, estimand.on_scale(trial, RateDifference.name, None))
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
