"""The size of what the tests found: where the effect is larger, or what the trial rules out."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skcumtest import SubgroupFinder
from skcumtest._arrays import Floats
from skcumtest._cli.study import Study
from skcumtest._estimators.base import BaseInteractionTest
from skcumtest._estimators.fitted import Fitted
from skcumtest._subgroups.effects import compare
from skcumtest._subgroups.intervals import in_words, shown
from skcumtest._subgroups.search import Candidates, Search
from skcumtest._subgroups.whole_trial import largest_difference
from skcumtest._trial import DesignArguments
from skcumtest._trial.treatment import MIN_ARM

LEVEL = 0.95
_COLUMNS = "larger_in effect_there effect_elsewhere difference lower upper comparison"


@dataclass(frozen=True)
class Finding:
    """One covariate's best split, in the two arms where its evidence is strongest."""

    arms: dict[str, Any]  # of several, the `control` and the other `arm`
    comparison: str = ""
    where: str = ""  # the side on which the effect is further from none; empty if none was found
    sizes: tuple[int, int] = (0, 0)
    effects: Floats | None = None  # (3, 3): there, elsewhere, and the difference; with limits
    is_clear: bool = False  # whether the difference's interval excludes none
    stability: float = np.nan
    crossover_pvalue: float = 1.0

    @property
    def is_estimable(self) -> bool:
        return self.effects is not None and bool(np.isfinite(self.effects).all())

    @property
    def words(self) -> list[str]:
        return [] if self.effects is None else [*map(in_words, self.effects)]


def measure_finding(study: Study, X: pd.DataFrame, test: BaseInteractionTest, name: str) -> Finding:
    """The limits share their level among all the columns of X that were tested, and all arms."""
    rows, arms, n_choices = np.ones(len(X), dtype=bool), {}, test._n_tested
    if test._pairs is not None:
        labels = study.treatment.cat.categories
        control, arm = labels[test._pairs[X.columns.get_loc(name)]]
        rows, arms = (
            study.treatment.isin([control, arm]).to_numpy(),
            {"control": control, "arm": arm},
        )
        n_choices *= len(labels) * (len(labels) - 1) // 2
    finder = SubgroupFinder(
        holdout=None,
        confidence_level=1 - (1 - LEVEL) / n_choices,
        effect_scale=test.effect_scale_,
        horizon=test.horizon,
        random_state=test.random_state,
    )
    data = X.loc[rows, [name]], study.y[rows], study.treatment[rows]
    design = {keyword: columns[rows] for keyword, columns in study.design.items()}
    for min_size in finder.min_size, 2 * MIN_ARM:  # A rare level can be a finding too.
        try:
            with warnings.catch_warnings(action="ignore"):  # The tests have warned of the data.
                finder.set_params(min_size=min_size).fit(*data, **design)
        except ValueError:
            continue
        return _describe(finder, arms, n_choices)
    return Finding(arms)


def _describe(finder: SubgroupFinder, arms: dict[str, Any], n_choices: int) -> Finding:
    table, scale = finder.summary(), finder.effect_scale_
    effects, sizes = table[["effect", "lower", "upper"]].to_numpy(), table["n_patients"].tolist()
    with np.errstate(divide="ignore"):
        effects = effects if scale == "difference" else np.log(effects)
    where = finder.rule_
    # A ratio without an estimate is 0 or infinite.
    inside, outside = np.nan_to_num(np.abs(effects[:2, 0]), nan=np.inf)
    if outside > inside:
        where, sizes = f"not ({where})", sizes[1::-1]
        effects = np.array([effects[1], effects[0], -effects[2, [0, 2, 1]]])
    return Finding(
        arms=arms,
        comparison=finder.comparison_,
        where=where,
        sizes=(sizes[0], sizes[1]),
        effects=shown(effects, scale),
        is_clear=bool(effects[2, 1] > 0 or effects[2, 2] < 0),
        stability=finder.stability_,
        crossover_pvalue=min(1, n_choices * finder.crossover_pvalue_),
    )


def as_columns(findings: dict[str, Finding]) -> pd.DataFrame:
    """Indexed by covariate."""
    rows = {
        name: [each.where, *each.effects[:, 0], *each.effects[2, 1:], each.comparison]
        for name, each in findings.items()
        if each.effects is not None
    }
    return pd.DataFrame(rows.values(), pd.Index(rows, dtype=object), _COLUMNS.split())


def ruled_out(study: Study, test: BaseInteractionTest) -> dict[str, float]:
    """By comparison, a limit on the difference between groups of a quarter of the trial or more."""
    design = DesignArguments(study.treatment, **study.design)
    trial = replace(Fitted.read(test, study.X, study.y, design, "covariate").trial, given=())
    scale, everyone = test.effect_scale_, np.ones(len(study.X), dtype=bool)
    comparisons = compare(trial, scale)
    candidates = Candidates.of(trial, None, max(1, len(everyone) // 4), depth=1, is_whole=True)
    with warnings.catch_warnings(action="ignore"):
        search = Search.among(everyone, trial, comparisons, candidates, test.adjust, 0)
    limits = np.array([largest_difference(search, c, LEVEL) for c in range(len(comparisons))])
    return dict(zip([each.name for each in comparisons], shown(limits, scale), strict=True))
