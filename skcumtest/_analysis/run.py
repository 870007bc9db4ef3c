"""The steps of an analysis, in order."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from skcumtest._analysis.exploration import Exploration, best_pair, choose_overview, effect_curve
from skcumtest._analysis.findings import Finding, measure_finding, ruled_out
from skcumtest._analysis.labels import read_labels
from skcumtest._analysis.margin import Margin, require_margin
from skcumtest._analysis.observational import summarise_observational
from skcumtest._analysis.result import AnalysisResult, Selection, TrialFacts
from skcumtest._analysis.risk import by_risk
from skcumtest._analysis.views import Effects, Views, by_name
from skcumtest._analysis.visits import summarise_visits
from skcumtest._diagnostics.checks import warn_if_risk_is_good
from skcumtest._messages import Message
from skcumtest._scales.estimand import Estimand
from skcumtest._statistics.catalogue import QUADRANTS
from skcumtest._subgroups.forest import SubgroupResult, estimate_subgroups, forest_table
from skcumtest._subgroups.groups import MAX_LEVELS, Groups
from skcumtest._subgroups.paths import draw_paths
from skcumtest._subgroups.plan import read_plan, warn_if_unlike_finders
from skcumtest._testing import InteractionResult, InteractionSpec, run_test
from skcumtest._testing.forward import ForwardSearch
from skcumtest._testing.pairs import read_pairs
from skcumtest._testing.within_strata import warn_of_findings_between_strata
from skcumtest._trial import Trial
from skcumtest._warnings import warn

_MOST_MEASURED = 50
# Without forward selection, this many of the strongest findings take the drivers' place.
_N_LEADING = 3


@dataclass(frozen=True)
class AnalysisSpec:
    """The fields are the parameters of `TrialAnalysis`, apart from the first four."""

    test: InteractionSpec
    outcome_name: str  # empty if it had none
    treatment_name: str
    design: list[str]  # the arguments of ``fit`` that were passed, beside the treatment
    subgroups: Any  # with a `FinderResult` for each finder
    closed: str
    adjust_for: Any
    covariates: Any
    pairs: Any
    max_drivers: int
    always_search: bool
    details: bool
    labels: Any
    greater_is_better: bool | None
    verbose: int
    conditional: bool
    confidence_level: float
    margin: float | None


def run_analysis(
    trial: Trial, estimand: Estimand, spec: AnalysisSpec, cautions: list[str]
) -> AnalysisResult:
    """``cautions`` is the list in which the caller gathers the warnings."""
    views = Views.of(trial, spec.covariates, spec.test.given)
    effects = Effects.of(
        views, estimand, spec.adjust_for, spec.test.given, spec.confidence_level, spec.conditional
    )
    labels = read_labels(spec.labels, views, spec.treatment_name, spec.outcome_name)
    comparisons = effects.comparisons()  # A model that does not apply is refused now.
    warn_if_risk_is_good(spec.greater_is_better, effects.scale)
    require_margin(spec.margin, spec.greater_is_better, comparisons[0])
    # The plan is read now, so that a mistake in it costs no time.
    plan = by_name(spec.subgroups, trial.covariates, "subgroups")
    planned = {} if plan is None else read_plan(plan, views.whole, spec.closed, None)
    searches_strata = bool(views.strata and spec.max_drivers and spec.always_search)

    n_steps = 4 + (spec.pairs is not None) + spec.details
    with tqdm(total=n_steps, disable=not spec.verbose, unit="step") as progress:

        def start(title: str) -> None:
            progress.update(bool(getattr(progress, "desc", "")))
            progress.set_description(title)

        pairs = None
        if spec.pairs is not None:  # They come first, so that too many are refused at once.
            start("Testing pairs")
            pairs = _test_pairs(views.tested, estimand, spec)

        start("Testing covariates")
        test = run_test(views.tested, estimand, spec.test)
        if not searches_strata:  # Otherwise the search says whether it is the strata.
            warn_of_findings_between_strata(views.tested, spec.test, test)
        names = test.name_by_place
        found = [names[place] for place in test.significant(spec.test.alpha)]

        start("Forward selection")
        selection, first_step = None, test
        if spec.max_drivers and (found or searches_strata):
            selection, first_step = _select(views, spec, test)

        start("Measuring the findings")
        leading = (selection and selection.steps["covariate"]) or found[:_N_LEADING]
        tests = dict.fromkeys(found[:_MOST_MEASURED], test)
        tests |= {name: first_step for name in leading if name not in tests}
        findings = {
            name: measure_finding(effects, own, name, labels, spec.test.seed)
            for name, own in tests.items()
        }
        is_blank = not leading and test.n_tested and spec.details
        limits = ruled_out(effects, views.tested, spec.test.adjust) if is_blank else {}

        start("Estimating effects")
        subgroups = exploration = risk = None
        if planned or not spec.details:
            warn_if_unlike_finders(plan, comparisons[0])
            subgroups = _estimate(planned, effects)
        if spec.details:
            leaders = {name: findings[name] for name in leading}
            explored, exploration = _explore(views, effects, test, pairs, leaders, spec.test.alpha)
            subgroups = subgroups or explored
            start("Predicting baseline risk")
            risk = by_risk(views.tested, effects, spec.test)
        progress.update()

    assert subgroups is not None
    return AnalysisResult(
        facts=_facts(effects, spec, views.strata),
        alpha=spec.test.alpha,
        labels=labels.columns,
        greater_is_better=spec.greater_is_better,
        test=test,
        pairs=pairs,
        selection=selection,
        leading=leading,
        findings=findings,
        ruled_out=limits,
        subgroups=subgroups,
        is_planned=plan is not None,
        exploration=exploration,
        risk=risk,
        cautions=cautions,
        level_labels=labels.levels,
        arm_labels=labels.arms,
        margin=None if spec.margin is None else Margin.of(spec.margin, comparisons),
        visits=summarise_visits(comparisons, spec.confidence_level, spec.margin),
        observational=summarise_observational(effects, labels),
    )


def _test_pairs(trial: Trial, estimand: Estimand, spec: AnalysisSpec) -> InteractionResult:
    listed = None if isinstance(spec.pairs, str) and spec.pairs == "all" else spec.pairs
    of_pairs = replace(
        spec.test,
        name="PairInteractionTest",
        statistics=(QUADRANTS,),
        is_combined=False,
        pairs=read_pairs(listed, trial, spec.test),
    )
    return run_test(trial, estimand, of_pairs)


def _select(
    views: Views, spec: AnalysisSpec, test: InteractionResult
) -> tuple[Selection | None, InteractionResult]:
    """Forward selection, with the strata as candidates too; and the test of its first step."""
    changes: dict[str, Any] = {}
    if isinstance(spec.test.adjust, str) and spec.test.adjust == "auto":
        # Telling a driver from its proxies takes all the precision that there is.
        changes["adjust"] = "linear"
    if isinstance(prior := spec.test.prior, np.ndarray):  # A stratum gets the mean weight.
        n_added = views.candidates.covariates.n_columns - len(prior)
        changes["prior"] = np.append(prior, np.full(n_added, prior.mean()))
    own = replace(spec.test, **changes)
    try:
        own.require_conditioning()
        first = None if changes or views.strata else test
        search = ForwardSearch(views.candidates, test.estimand, own, first)
        steps = search.steps(search.choose(0, spec.max_drivers))
    except (ValueError, MemoryError) as error:
        reasons = (each if isinstance(each, str) else str(each) for each in error.args)
        warn(Message("There is no forward selection. ", *reasons))
        return None, test
    return Selection(steps, own.adjust is not None, search.obstacle, spec.max_drivers), search.first


def _estimate(groups: dict[str, Groups], effects: Effects) -> SubgroupResult:
    return estimate_subgroups(groups, effects.estimand, effects.comparisons(), effects.level)


def _explore(
    views: Views,
    effects: Effects,
    test: InteractionResult,
    pairs: InteractionResult | None,
    leading: dict[str, Finding],
    alpha: float,
) -> tuple[SubgroupResult, Exploration]:
    overview = choose_overview(views, test, [*leading])
    groups = read_plan(overview.estimated, effects.trial, "right", MAX_LEVELS)
    subgroups = _estimate(groups, effects)
    forests = [subgroups.forest]
    for finding in leading.values():  # It may lie between two arms that are not the control.
        if finding.where and not any(finding.comparison in each.comparisons for each in forests):
            forests.append(forest_table(groups, effects.comparisons(finding.arms), effects.level))

    # Only a covariate that is significant marginally has a path: another's may leave its band by
    # chance, and that of a driver which shows only beside the others may stay inside.
    tested = views.tested
    names = test.name_by_place
    paths = {
        names[j]: draw_paths(tested, effects.estimand, test, tested.covariates.index(j), "bridge")
        for j in test.significant(alpha)
        if names[j] in leading and not test.unordered[j]
    }
    curves = {name: effect_curve(effects, name, finding) for name, finding in leading.items()}
    pair = best_pair(effects, pairs) if pairs and pairs.significant(alpha) else None
    return subgroups, Exploration(overview, forests, curves, paths, pair)


def _facts(effects: Effects, spec: AnalysisSpec, strata: list[str]) -> TrialFacts:
    trial = effects.trial
    scale = effects.scale
    treatment = trial.treatment
    adjusters = effects.adjustment.trial.covariates
    sizes = zip(map(str, treatment.labels), np.bincount(treatment.codes).tolist(), strict=True)
    return TrialFacts(
        outcome=spec.outcome_name,
        treatment=spec.treatment_name,
        people=trial.people,
        n_rows=len(trial.rows),
        design=spec.design,
        arms={} if treatment.continuous else dict(sizes),
        is_dose=treatment.kind == "dose",
        is_survival=trial.outcome.times is not None,
        has_competing=scale.has_competing,
        is_paired=trial.assignment.arm_varies_in_clusters,
        has_arm_means=scale.has_arm_means,
        compares_within_strata=scale.compares_within_strata,
        pools_exposures=scale.pools_exposures,
        given=[trial.covariates.column_names[j] for j in effects.given],
        strata=strata,
        adjusters=[*map(adjusters.name, range(len(adjusters)))],
        adjusts_by_prediction=not (effects.adjustment.regresses_on_columns or spec.conditional),
        flow=trial.flow or {},
        shrinks_ratios=scale.relative_link is not None and effects.comparisons()[0].has_arm_means,
        reweights_arms=any(each.reweights_arms for each in effects.comparisons()),
        fell_back=any(each.overall.fell_back for each in effects.comparisons()),
    )
