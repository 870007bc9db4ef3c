"""One test, from the residuals through the engine to its result."""

from typing import Any, NamedTuple

import numpy as np

from skcumtest._arrays import Floats
from skcumtest._diagnostics import check
from skcumtest._diagnostics import data as data_checks
from skcumtest._diagnostics import evidence as evidence_checks
from skcumtest._diagnostics.follow_up import warn_of_short_follow_up
from skcumtest._resampling.engine import Engine
from skcumtest._resampling.evidence import Evidence
from skcumtest._resampling.grouping import Cuts, choose_cuts, residuals_and_grouping
from skcumtest._resampling.groups import Grouping
from skcumtest._resampling.settings import Settings
from skcumtest._resampling.stages import USUAL_LEVEL
from skcumtest._resampling.survey import Family, Survey, survey
from skcumtest._resampling.workers import Workers
from skcumtest._residuals import OutcomeModel, Residuals, on_scale
from skcumtest._scales import Scale
from skcumtest._scales.estimand import Estimand
from skcumtest._testing.prior import main_effect_probabilities, outcome_weights
from skcumtest._testing.result import InteractionResult, Method
from skcumtest._testing.spec import InteractionSpec
from skcumtest._trial import Trial
from skcumtest._trial.replication import with_replication


def outcome_model(trial: Trial, estimand: Estimand, spec: InteractionSpec) -> OutcomeModel:
    """It serves every test of this trial that differs only in what is given and tested."""
    scale = estimand.scale_for(trial)
    if scale.is_ratio and spec.baseline:
        raise ValueError(
            f"{spec.name} uses the baseline {spec.baseline!r}, which has no meaning "
            f"on the {scale.name!r} scale: it compares mean outcomes. Use a test of the "
            "path, such as CombinedInteractionTest()."
        )
    return OutcomeModel(on_scale(trial, scale), scale, spec.null, spec.adjust, spec.seed)


def run_covariate_test(
    trial: Trial, estimand: Estimand, spec: InteractionSpec, model: OutcomeModel
) -> InteractionResult:
    tested = spec.tested_in(trial)
    if any(each.reads_values for each in spec.statistics):
        data_checks.require_finite(tested, spec.name)
    observed = observe(with_replication(tested, trial), trial, spec, model)
    if spec.checks_data:
        check_data(observed, trial, estimand, spec, model.scale)
    return judge(observed, trial, estimand, spec, model)


class Observed(NamedTuple):
    """What is known of a family before any null draw."""

    family: Family  # the multiplicity correction's: the covariates, their pairs or their sets
    residuals: Residuals
    found: Survey
    cuts: Cuts | None = None  # None unless the draws are grouped


def observe(family: Family, trial: Trial, spec: InteractionSpec, model: OutcomeModel) -> Observed:
    if spec.given:
        spec.require_conditioning()
    replicated = with_replication(spec.tested_in(trial), trial)
    cuts = choose_cuts(spec.max_cuts, trial, replicated, spec.given, spec.statistics, spec.null)

    def fit_and_survey() -> tuple[Residuals, Survey]:
        residuals, grouping = residuals_and_grouping(model, spec.given, cuts, spec.seed)
        return residuals, survey_family(family, residuals, grouping, trial, spec)

    residuals, found = spec.cache_of_scores().get(fit_and_survey)
    return Observed(family, residuals, found, cuts if found.is_grouped else None)


def survey_family(
    family: Family,
    residuals: Residuals,
    grouping: Grouping | None,
    trial: Trial,
    spec: InteractionSpec,
) -> Survey:
    references = data_checks.references(trial)
    units = None if grouping else trial.assignment.units_for_scores
    arguments = spec.statistics, references, Workers(spec.n_jobs), grouping, spec.verbose
    return survey(family, residuals, *arguments, units)


def check_data(
    observed: Observed, trial: Trial, estimand: Estimand, spec: InteractionSpec, scale: Scale
) -> None:
    """The family must be the tested covariates."""
    tested = spec.tested_in(trial)
    _, residuals, found, cuts = observed
    evidence_checks.warn_if_few_carry(trial, residuals, scale)
    if spec.null == "sign":
        evidence_checks.warn_if_too_lopsided_for_signs(residuals.design)
        is_adjusted = spec.adjust not in (None, "auto") or scale.is_ratio
        if not (is_adjusted or (cuts and trial.assignment.has_centred_clusters)):
            evidence_checks.warn_if_signs_waste_clusters(trial)
    if spec.sets is None:  # A set's size leaves out the members that cannot be tested.
        data_checks.warn_of_untestable(trial, tested, residuals, found)
    # Columns that only serve the adjustment were not surveyed, and must be checked too.
    check(trial, estimand, (tested, found) if spec.tested is None else None)
    warn_of_short_follow_up(trial, tested, scale)


def judge(
    observed: Observed, trial: Trial, estimand: Estimand, spec: InteractionSpec, model: OutcomeModel
) -> InteractionResult:
    """Compare the observed family with the null draws."""
    family, residuals, found, cuts = observed
    settings = _engine_settings(spec, _prior(observed, spec, model))
    warns = spec.checks_data or spec.pairs is not None
    if warns:
        evidence_checks.warn_if_too_few_draws(settings, found, spec.alpha, spec.subject)
        evidence_checks.warn_if_too_few_clusters(trial, settings, found, spec.alpha)
    workers = Workers(spec.n_jobs)
    evidence = Engine(family, residuals, found, settings, workers, spec.cache_of_scores()).run()
    if warns:
        evidence_checks.warn_if_in_doubt(
            family, settings, found, evidence, spec.alpha, spec.subject
        )
    evidence_checks.warn_of_fragile_findings(
        trial, model.scale, family, residuals, found, evidence, spec.alpha
    )
    trends = found.trends[np.arange(len(found.trends)), evidence.contrasts]
    return InteractionResult(
        estimand=estimand,
        method=_method(trial, spec, cuts),
        treatment_kind=trial.treatment.kind,
        **_findings(family, spec, found, evidence),
        **_strongest_arms(family, trial, residuals, found, evidence),
        trends=_laid_out(sign_of_contrast(trial, estimand) * trends, family),
        prior=None if settings.prior is None else _laid_out(settings.prior, family),
    )


def sign_of_contrast(trial: Trial, estimand: Estimand) -> int:
    """A contrast is the later arm less the earlier. Of two arms, the later may be the control."""
    treatment = trial.treatment
    return -1 if treatment.kind == "binary" and estimand.control == treatment.labels[1] else 1


def _prior(observed: Observed, spec: InteractionSpec, model: OutcomeModel) -> Floats | None:
    """For each of the family, with mean 1. Those with nothing to test get NaN."""
    family, residuals, found, _ = observed
    if spec.prior is None:
        return None
    if found.in_family.sum() < 2:
        return np.where(found.in_family, 1, np.nan)

    def pooled(by_column: Floats) -> Floats:
        if spec.sets is not None:
            return np.array([by_column[each].sum() for each in spec.sets.members])
        return by_column[family.positions] if spec.pairs is None else by_column[spec.pairs].prod(1)

    if isinstance(spec.prior, str):
        cache = spec.cache_of_scores().within("main effects")
        probabilities = cache.get(lambda: main_effect_probabilities(model, residuals))
        weights = outcome_weights(pooled(probabilities), found.in_family)
    else:
        weights = pooled(spec.prior) if spec.sets is None else spec.prior
    return np.where(found.in_family, weights / weights[found.in_family].mean(), np.nan)


def _engine_settings(spec: InteractionSpec, prior: Floats | None) -> Settings:
    return Settings(
        statistics=spec.statistics,
        null=spec.null,
        correction=spec.correction,
        n_draws=spec.n_draws,
        level=min(spec.alpha, USUAL_LEVEL),
        seed=spec.seed,
        verbose=spec.verbose,
        global_statistic=spec.global_statistic,
        prior=prior,
    )


def _method(trial: Trial, spec: InteractionSpec, cuts: Cuts | None) -> Method:
    return Method(
        statistics=[each.name for each in spec.statistics],
        null=spec.null,
        adjust=spec.adjust,
        correction=spec.correction,
        has_prior=spec.prior is not None,
        n_draws=spec.n_draws,
        max_cuts=cuts.most if cuts else None,
        seed=spec.seed,
        design=trial.design_summary,
        treatment_column=trial.treatment_column,
        categorical_features=trial.covariates.declared,
        given=spec.given,
        is_prior_learnt=isinstance(spec.prior, str),
        global_statistic=spec.global_statistic,
        is_fast=bool(cuts and cuts.is_fast),
    )


def _laid_out(values: np.ndarray, family: Family, blank: Any = np.nan) -> np.ndarray:
    """From the family's members on the first axis, to the result's entries on the last."""
    spread = np.full((family.n_columns, *values.shape[1:]), blank, values.dtype)
    spread[family.positions] = values
    return spread.T


def _findings(
    family: Family, spec: InteractionSpec, found: Survey, evidence: Evidence
) -> dict[str, Any]:
    scores = found.scores.max(axis=1)  # over the contrasts
    combined = np.log10(1 / evidence.statistic_pvalues.min(axis=1))
    ranking = np.lexsort((-evidence.strengths, evidence.pvalues))
    return {
        "pvalues": _laid_out(evidence.pvalues, family),
        "adjusted_pvalues": _laid_out(evidence.adjusted_pvalues, family),
        "global_pvalue": evidence.global_pvalue,
        "scores": _laid_out(combined if spec.is_combined else scores[:, 0], family),
        "strengths": _laid_out(evidence.log_evidence, family),
        "statistic_scores": _laid_out(scores, family),
        "statistic_pvalues": _laid_out(evidence.statistic_pvalues, family),
        "n_draws": _laid_out(evidence.n_draws, family, 0),
        "n_patients": _laid_out(found.n_present, family, 0),
        "unordered": _laid_out(found.unordered, family, False),
        "guards": evidence.guards,
        "ranking": family.positions[ranking],
        "names": [family.name(index) for index in ranking.tolist()],
        "n_tested": int(found.in_family.sum()),
    }


def _strongest_arms(
    family: Family, trial: Trial, residuals: Residuals, found: Survey, evidence: Evidence
) -> dict[str, Any]:
    pairs = np.array(residuals.design.pairs)
    if not len(pairs):
        return {}
    labels = trial.treatment.labels
    names = np.array([f"{labels[second]} vs {labels[first]}" for first, second in pairs])
    named = np.where(found.in_family, names[evidence.contrasts], "")
    return {
        "contrasts": _laid_out(named, family, ""),
        "arm_pairs": _laid_out(pairs[evidence.contrasts], family, 0).T,
    }
