"""The effect by baseline risk, as the PATH statement asks for it."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from skcumtest._analysis.views import Effects
from skcumtest._arrays import Floats, Mask
from skcumtest._scales import Scale
from skcumtest._scales.differences import MeanDifference, RateDifference
from skcumtest._scales.estimand import Estimand
from skcumtest._scales.horizons import LandmarkRiskDifference
from skcumtest._scales.links import IDENTITY, LOG, LOGIT, Link
from skcumtest._scales.ratios import HazardRatio, MeanRatio, OddsRatio, RateRatio
from skcumtest._subgroups.concordance import concordance
from skcumtest._subgroups.forest import ForestTable, forest_table
from skcumtest._subgroups.groups import Groups, partition
from skcumtest._subgroups.risk import baseline_risk
from skcumtest._testing import InteractionSpec, run_test
from skcumtest._trial import Trial
from skcumtest._trial.columns import Column
from skcumtest._trial.covariates import read_covariates
from skcumtest._warnings import gathered

N_DRAWS = 1999
_COLUMNS = (
    ("effect", "lower", "upper", "pvalue"),
    ("ratio", "ratio_lower", "ratio_upper", "ratio_pvalue"),
)
_QUARTERS = ["Lowest quarter", "Second", "Third", "Highest quarter"]
# Five folds of fewer patients or clusters cannot tell a prediction from chance.
_FEWEST_UNITS = 20


class ByRisk(NamedTuple):
    groups: list[str]
    sizes: list[int]
    predicted: list[float]  # in both arms together
    observed: list[float]
    noun: str  # what those are: "risk", "rate" or "mean"
    horizon: float | None
    concordance: float
    # For the absolute scale and any relative one: the effects, and the test's p-value.
    forests: list[ForestTable]
    pvalues: list[float]

    def columns(self) -> dict[str, Any]:
        """One comparison after another."""
        forests = self.forests
        n_comparisons = len(forests[0].comparisons)
        columns: dict[str, Any] = {
            "group": self.groups * n_comparisons,
            "n_patients": self.sizes * n_comparisons,
            "predicted": self.predicted * n_comparisons,
            "observed": self.observed * n_comparisons,
        }
        n_rows = len(columns["group"])
        for (*limits, test), forest, pvalue in zip(_COLUMNS, forests, self.pvalues, strict=False):
            table = forest.columns()
            for name, own in zip(limits, ("effect", "lower", "upper"), strict=True):
                columns[name] = table[own]
            columns[test] = np.full(n_rows, pvalue)
        columns["concordance"] = np.full(n_rows, self.concordance)
        columns["comparison"] = forests[0].columns()["comparison"]
        return columns


def by_risk(tested: Trial, effects: Effects, spec: InteractionSpec) -> ByRisk | None:
    """None if the covariates predict the outcome no better than chance."""
    outcome = tested.outcome
    is_constant = outcome.times is None and not np.ptp(outcome.values)
    if tested.assignment.n_units < _FEWEST_UNITS or is_constant:
        return None
    with gathered(muted=True):
        risk = baseline_risk(tested, spec.seed)
    labels, members, _ = partition("risk", Column(risk.ranks), len(_QUARTERS))
    if not risk.beats_chance or len(labels) < 2:
        return None
    # With exposures of 0 a group may have no rate, and a continuous dose has no such difference.
    if (
        (exposure := outcome.exposure) is not None
        and not exposure.all()
        and (tested.treatment.continuous or not np.all(members @ exposure))
    ):
        return None
    horizon = effects.scale.horizon
    if outcome.times is not None and not (horizon := horizon or _late_time(tested, members)):
        return None
    names = [f"Group {k + 1} of {len(labels)}" for k in range(len(labels))]
    names = _QUARTERS if len(labels) == len(_QUARTERS) else names

    forests = []
    pvalues = []
    for name, limit in _absolute_and_relative(tested, effects.scale, horizon):
        # The user did not choose another scale or horizon, and cannot act on its warnings.
        with gathered(muted=True):
            on_scale = effects.on(name, limit)
            groups = {"baseline risk": Groups(np.array(names), members)}
            forests.append(forest_table(groups, on_scale.comparisons(), effects.level))
            pvalues.append(_pvalue_along(risk.ranks, tested, on_scale.estimand, spec))

    responses, weights, link, noun = _responses(tested, horizon)
    predictions = risk.predicted(responses, weights, link)
    return ByRisk(
        groups=names,
        sizes=members.sum(axis=1).tolist(),
        predicted=[float(np.average(predictions[own], weights=weights[own])) for own in members],
        observed=[_observed(tested, own, horizon) for own in members],
        noun=noun,
        horizon=horizon,
        concordance=concordance(risk.ranks, outcome, tested.weights),
        forests=forests,
        pvalues=pvalues,
    )


def _late_time(trial: Trial, members: Mask) -> float:
    """A round time that a tenth of every arm reaches, in each group."""
    times = trial.outcome.times
    assert times is not None
    arms = trial.treatment.arms
    cells = (own & (arms == arm) for own in members for arm in np.unique(arms))
    late = min(np.quantile(times[cell], 0.9) for cell in cells if cell.any())
    tick = 10 ** np.floor(np.log10(late or 1) - 1)
    return float(f"{late // tick * tick:.2g}")


def _absolute_and_relative(
    trial: Trial, tested: Scale, horizon: float | None
) -> list[tuple[str, float | None]]:
    """Names of scales, with their horizons. The tested scale is one of them."""
    outcome = trial.outcome
    absolute: type[Scale] = MeanDifference
    relative: type[Scale] | None = MeanRatio
    if outcome.times is not None:
        absolute = LandmarkRiskDifference
        relative = HazardRatio
    elif outcome.exposure is not None:
        absolute = MeanDifference if trial.treatment.continuous else RateDifference
        relative = RateRatio
    elif outcome.has_two_values or outcome.is_graded:
        relative = OddsRatio
    if relative is not OddsRatio and outcome.values.min() < 0:
        relative = None
    if outcome.is_completed and not outcome.has_two_values:
        relative = None
    if relative is RateRatio and RateRatio.fault(outcome, None):
        relative = None
    scales = [((absolute if tested.is_ratio else tested).name, horizon)]
    if ratio := tested if tested.is_ratio else relative:
        scales.append((ratio.name, None))
    return scales


def _responses(trial: Trial, horizon: float | None) -> tuple[Floats, Floats, Link, str]:
    """Numbers whose weighted mean is what is predicted; their weights; its link and its name."""
    outcome = trial.outcome
    weights = trial.weights
    if horizon is not None:
        risks = LandmarkRiskDifference(outcome, horizon)
        return risks.responses(outcome, weights, np.ones(len(weights))), weights, LOGIT, "risk"
    if outcome.exposure is not None:
        link = LOG if outcome.values.min() >= 0 else IDENTITY
        return outcome.own_rates, weights * outcome.exposure, link, "rate"
    if outcome.has_two_values and outcome.is_completed:
        return OddsRatio(outcome).values(outcome), weights, LOGIT, "risk"
    if outcome.has_two_values:
        return 1.0 * (outcome.values == outcome.values.max()), weights, LOGIT, "risk"
    return outcome.values, weights, IDENTITY, "mean"


def _observed(trial: Trial, group: Mask, horizon: float | None) -> float:
    if (exposure := trial.outcome.exposure) is not None:
        weights = trial.weights * group
        return float(weights @ trial.outcome.values / (weights @ exposure))
    if horizon is None:
        responses, weights, link, _ = _responses(trial, horizon)
        mean = np.average(responses[group], weights=weights[group])
        return float(np.clip(mean, link.lowest, link.highest))  # Completed values may pass them.
    own = trial.take(np.flatnonzero(group))  # for a curve of its own
    if not LandmarkRiskDifference(own.outcome, horizon).is_followed(own.outcome):
        return np.nan
    responses, weights, _, _ = _responses(own, horizon)
    return float(np.average(responses, weights=weights))


def _pvalue_along(ranks: Floats, trial: Trial, estimand: Estimand, like: InteractionSpec) -> float:
    """Of the usual test, with the predicted risk as its one covariate; NaN if it has no events."""
    X = np.zeros((trial.rows.max() + 1, 1))
    X[trial.rows, 0] = ranks
    along = replace(trial, X=X, covariates=replace(read_covariates(X), rows=trial.rows))
    spec = InteractionSpec(
        null="sign" if like.null == "sign" else "treatment",
        adjust="smooth",
        alpha=0,  # Nothing is then a finding, so nothing draws a warning.
        n_draws=N_DRAWS,
        max_cuts=like.max_cuts,
        seed=like.seed,
        n_jobs=like.n_jobs,
        checks_data=False,
    )
    try:
        return float(run_test(along, estimand, spec).pvalues[0])
    except ValueError:
        return np.nan
