"""What a report shows beyond the answer: the exploratory forest, and the curves of the drivers."""

from typing import Any, NamedTuple

import numpy as np

from skcumtest._analysis.columns import Columns
from skcumtest._analysis.effects import Effects
from skcumtest._analysis.findings import Finding
from skcumtest._estimators.base import BaseInteractionTest
from skcumtest._estimators.fitted import Fitted
from skcumtest._subgroups.curves import effects_along, effects_over
from skcumtest._subgroups.groups import MAX_LEVELS
from skcumtest._trial.covariates import Covariates

# All covariates are shown if there are this many or fewer, and otherwise the strongest.
_ALL_SHOWN = 12
_STRONGEST = 8
# Shrinking must learn from every covariate, or it would trust the strongest too much.
_MOST_SHRUNK = 200
_WINDOW = 0.25  # the share of the patients behind each point of a curve


class Overview(NamedTuple):
    estimated: list[str]  # in the order of X
    shown: list[str]  # in the order of the report
    n_covariates: int  # that have subgroups
    n_shown: int  # of those
    is_shrunk: bool


def choose_overview(columns: Columns, test: BaseInteractionTest, drivers: list[str]) -> Overview:
    covariates = columns.whole.covariates
    indices = np.searchsorted(covariates.positions, test._ranking)
    names = [covariates.name(index) for index in indices if _count_groups(covariates, index) > 1]
    names = names or test._names
    strongest = names if len(names) <= _ALL_SHOWN else names[:_STRONGEST]
    strata = [
        name
        for name in columns.strata
        if _count_groups(covariates, covariates.index(name)) <= MAX_LEVELS
    ]
    shown = list(dict.fromkeys([*drivers, *strongest, *strata]))
    is_shrunk = len(names) <= _MOST_SHRUNK
    estimated = sorted({*shown, *names} if is_shrunk else shown, key=covariates.index)
    return Overview(estimated, shown, len(names), len({*shown} & {*names}), is_shrunk)


def _count_groups(covariates: Covariates, index: int) -> int:
    """Its distinct values, or 0 for an identifier."""
    values = covariates.read(np.array([index]))[0]
    values = values[~np.isnan(values)]
    n_values = len(np.unique(values))
    return 0 if covariates.categorical[index] and n_values == len(values) else n_values


def effect_curve(effects: Effects, name: str, finding: Finding) -> dict[str, Any]:
    """The arguments of `TreatmentEffectDisplay`, for the finding's two arms."""
    covariates = effects.trial.covariates
    comparisons = effects.comparisons(finding.arms)
    column = covariates.column(covariates.index(name))
    curves = effects_along(name, column, comparisons, _WINDOW, simultaneous=True)
    scale = effects.scale
    # A page has one overall effect, not another for those who have this covariate.
    overall = scale.shown(np.array([each.overall.estimate for each in comparisons]))
    return curves._asdict() | {
        "overall": overall,
        "effect_scale": scale.name,
        "event": scale.event,
        "horizon": scale.horizon,
        "band": "simultaneous",
    }


def path(effects: Effects, fitted: Fitted, name: str) -> dict[str, Any] | None:
    """The arguments of `CumulativeProcessDisplay`; None for unordered labels."""
    index = fitted.trial.covariates.index(name)
    if fitted.test._unordered[fitted.trial.covariates.positions[index]]:
        return None
    paths, comparison = fitted.paths(index, "bridge", effects.control)
    return paths._asdict() | {"comparison": comparison.name}


def best_pair(effects: Effects, test: BaseInteractionTest) -> dict[str, Any]:
    """The fields of `Cells`, and the comparison's name."""
    best = test._ranking[0]
    [comparison] = effects.comparisons(effects.arms_behind(test, best))
    covariates = effects.trial.covariates
    members = [covariates.index(position) for position in test._sources()[best].tolist()]
    cells = effects_over(covariates, members, comparison)._asdict()
    overall = float(effects.scale.shown(np.array(comparison.overall.estimate)))
    return cells | {"overall": overall, "comparison": comparison.name}
