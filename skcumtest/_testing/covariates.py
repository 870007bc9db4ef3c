"""One test, from the residuals through the engine to its result."""

from typing import Any

import numpy as np

from skcumtest._diagnostics import check
from skcumtest._diagnostics import data as data_checks
from skcumtest._diagnostics import evidence as evidence_checks
from skcumtest._diagnostics.follow_up import warn_of_short_follow_up
from skcumtest._resampling.engine import Engine, Evidence, Settings
from skcumtest._resampling.groups import choose_cuts, residuals_and_grouping
from skcumtest._resampling.stages import USUAL_LEVEL
from skcumtest._resampling.survey import Family, Survey, survey
from skcumtest._resampling.workers import Workers
from skcumtest._residuals import OutcomeModel, Residuals, on_scale
from skcumtest._scales.estimand import Estimand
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
    return run_family(with_replication(tested, trial), trial, estimand, spec, model)


def run_family(
    family: Family, trial: Trial, estimand: Estimand, spec: InteractionSpec, model: OutcomeModel
) -> InteractionResult:
    """``family`` is the multiplicity correction's: the covariates, or their pairs."""
    if spec.given:
        spec.require_conditioning()
    tested = spec.tested_in(trial)
    settings = _engine_settings(spec, family)
    workers = Workers(spec.n_jobs)
    replicated = with_replication(tested, trial)
    max_cuts = choose_cuts(spec.max_cuts, trial, replicated, spec.statistics, spec.null)

    def observe() -> tuple[Residuals, Survey]:
        residuals, grouping = residuals_and_grouping(model, spec.given, max_cuts, spec.seed)
        references = data_checks.references(trial)
        arguments = spec.statistics, references, workers, grouping, spec.verbose
        return residuals, survey(family, residuals, *arguments)

    cache = spec.cache_of_scores()
    residuals, found = cache.get(observe)

    if spec.checks_data:
        evidence_checks.warn_if_few_carry(trial, residuals, model.scale)
        if spec.null == "sign":
            evidence_checks.warn_if_too_lopsided_for_signs(residuals.design)
        data_checks.warn_of_untestable(trial, tested, residuals, found)
        # Columns that only serve the adjustment were not surveyed, and must be checked too.
        check(trial, estimand, (tested, found) if spec.tested is None else None)
        warn_of_short_follow_up(trial, tested, model.scale)
    if spec.checks_data or spec.pairs is not None:
        subject = "covariate" if spec.pairs is None else "pair"
        evidence_checks.warn_if_too_few_draws(settings, found, spec.alpha, subject)
        evidence_checks.warn_if_too_few_clusters(trial, settings, found, spec.alpha)

    evidence = Engine(family, residuals, found, settings, workers, cache).run()
    evidence_checks.warn_of_fragile_findings(
        trial, model.scale, family, residuals, found, evidence, spec.alpha
    )
    return InteractionResult(
        estimand=estimand,
        method=_method(trial, spec, max_cuts if found.is_grouped else None),
        treatment_kind=trial.treatment.kind,
        **_findings(family, spec, found, evidence),
        **_strongest_arms(family, trial, residuals, found, evidence),
    )


def _engine_settings(spec: InteractionSpec, family: Family) -> Settings:
    return Settings(
        statistics=spec.statistics,
        null=spec.null,
        correction=spec.correction,
        n_draws=spec.n_draws,
        level=min(spec.alpha, USUAL_LEVEL),
        seed=spec.seed,
        verbose=spec.verbose,
        global_statistic=spec.global_statistic,
        prior=None if spec.prior is None else spec.prior[family.sources].prod(axis=1),
    )


def _method(trial: Trial, spec: InteractionSpec, max_cuts: int | None) -> Method:
    return Method(
        statistics=[each.name for each in spec.statistics],
        null=spec.null,
        adjust=spec.adjust,
        correction=spec.correction,
        has_prior=spec.prior is not None,
        n_draws=spec.n_draws,
        max_cuts=max_cuts,
        seed=spec.seed,
        design=trial.design_summary,
        treatment_column=trial.treatment_column,
        categorical_features=trial.covariates.declared,
        given=spec.given,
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
