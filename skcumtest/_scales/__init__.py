"""The scales on which an effect can be measured. To add one, write its class and list it here."""

from skcumtest._messages import Message, Phrase, Setting
from skcumtest._scales.base import Scale
from skcumtest._scales.differences import (
    MeanDifference,
    MeanRateDifference,
    RateDifference,
    RiskDifference,
)
from skcumtest._scales.horizons import LandmarkRiskDifference, RestrictedMeanDifference
from skcumtest._scales.ratios import (
    HazardRatio,
    MeanRatio,
    OddsRatio,
    ProportionalOddsRatio,
    RateRatio,
    RiskRatio,
)
from skcumtest._trial.outcome import Outcome

# Of those with one name, the first that suits the outcome is used.
_CLASSES: tuple[type[Scale], ...] = (
    RestrictedMeanDifference,
    MeanRateDifference,
    RiskDifference,
    MeanDifference,
    ProportionalOddsRatio,
    OddsRatio,
    RateRatio,
    HazardRatio,
    RiskRatio,
    MeanRatio,
    LandmarkRiskDifference,
    RateDifference,
)
# For each value of `effect_scale`, its most general class.
SCALES = {each.name: each for each in _CLASSES}

__all__ = ["SCALES", "Scale", "choose_scale"]


def choose_scale(outcome: Outcome, name: str, horizon: float | None) -> Scale:
    """``name`` is the user's ``effect_scale``."""
    if horizon is not None and outcome.times is None:
        raise ValueError(Message("horizon needs a survival outcome. ", Phrase.PASS_SURVIVAL, "."))
    if outcome.exposure is not None and outcome.times is not None:
        raise ValueError("exposure is for counts; a survival outcome has its own times. Drop it.")
    if name == "auto":
        name = _usual_scale(outcome, horizon).name
    chosen = next(each for each in _CLASSES if each.name == name and each.suits(outcome, horizon))
    if outcome.is_completed and not chosen.takes_completed:
        raise ValueError(
            Message(
                Setting("effect_scale", name),
                " cannot take this outcome with missing visits: completed values have the right "
                "mean, but not its order or its range. Use ",
                Setting("effect_scale", "difference"),
                ", of logs if you want a ratio; or for an event, 'ratio' or 'odds'.",
            )
        )
    if fault := chosen.fault(outcome, horizon):
        raise ValueError(Message(Setting("effect_scale", name), " ", fault, "."))
    return chosen(outcome, horizon)


def _usual_scale(outcome: Outcome, horizon: float | None) -> type[Scale]:
    if outcome.times is not None and horizon is None:
        return HazardRatio
    return MeanDifference if outcome.exposure is None else RateRatio
