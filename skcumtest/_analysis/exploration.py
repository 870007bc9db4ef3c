"""What a report shows beyond the answer: the exploratory forest, and the curves of the drivers."""

from typing import NamedTuple

import numpy as np

from skcumtest._analysis.findings import Finding
from skcumtest._analysis.views import Effects, Views
from skcumtest._subgroups.curves import Cells, Curves, effects_along, effects_over
from skcumtest._subgroups.forest import ForestTable
from skcumtest._subgroups.groups import MAX_LEVELS
from skcumtest._subgroups.paths import Paths
from skcumtest._testing import InteractionResult
from skcumtest._trial.covariates import Covariates

# All covariates are shown if there are this many or fewer, and otherwise the strongest.
_ALL_SHOWN = 12
_STRONGEST = 8
# The empirical-Bayes prior is estimated from every covariate, or it would inherit selection bias.
_MOST_SHRUNK = 200
_WINDOW = 0.25  # the share of the patients behind each point of a curve


class Overview(NamedTuple):
    estimated: list[str]  # in the order of X
    shown: list[str]  # in the order of the report
    n_covariates: int  # that have subgroups
    n_shown: int  # of those
    is_shrunk: bool


class Exploration(NamedTuple):
    overview: Overview
    forests: list[ForestTable]  # against the control; then any other arms behind a driver
    curves: dict[str, Curves]  # by driver
    paths: dict[str, Paths]  # by driver that is significant marginally, and ordered
    pair: Cells | None  # the strongest, if it is significant


def choose_overview(views: Views, test: InteractionResult, drivers: list[str]) -> Overview:
    covariates = views.whole.covariates
    indices = np.searchsorted(covariates.positions, test.ranking)
    names = [covariates.name(index) for index in indices if _count_groups(covariates, index) > 1]
    names = names or test.names
    strongest = names if len(names) <= _ALL_SHOWN else names[:_STRONGEST]
    strata = [
        name
        for name in views.strata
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


def effect_curve(effects: Effects, name: str, finding: Finding) -> Curves:
    """For the finding's two arms."""
    covariates = effects.trial.covariates
    comparisons = effects.comparisons(finding.arms)
    column = covariates.column(covariates.index(name))
    curves = effects_along(
        name, column, comparisons, _WINDOW, simultaneous=True, level=effects.level
    )
    # A page has one overall effect, not another for those who have this covariate.
    overall = effects.scale.shown(np.array([each.overall.estimate for each in comparisons]))
    return curves._replace(overall=overall)


def best_pair(effects: Effects, test: InteractionResult) -> Cells:
    best = test.ranking[0]
    [comparison] = effects.comparisons(effects.arms_behind(test, best))
    covariates = effects.trial.covariates
    cells = effects_over(
        covariates, covariates.indices(test.sources[best]), comparison, effects.level
    )
    overall = effects.scale.shown(np.array(comparison.overall.estimate))
    return cells._replace(overall=float(overall))
