"""Warnings that a test has too few draws, clusters or patients for what it is asked."""

import numpy as np
from scipy.special import gammaln

from skcumtest._diagnostics.data import list_names
from skcumtest._messages import Message, Phrase, Rows, Setting
from skcumtest._resampling.corrections import multiplicity
from skcumtest._resampling.evidence import Evidence
from skcumtest._resampling.settings import Settings
from skcumtest._resampling.stages import USUAL_LEVEL, draws_needed
from skcumtest._resampling.survey import Family, Survey
from skcumtest._residuals import Residuals
from skcumtest._residuals.design import Design
from skcumtest._residuals.tails import effective_size
from skcumtest._scales import Scale
from skcumtest._trial import Trial
from skcumtest._trial.frames import name_rows
from skcumtest._warnings import warn

# In clusters of this size, a main effect that explains a tenth of the variance doubles the noise.
_IN_LARGE_CLUSTER = 15
# Rows are named if no more than this many make up half of the outcome's variance.
_FEW_PATIENTS = 5
# The designs with the most false positives rest on fewer patients than this.
_FRAGILE = 10
# Random signs need a smaller arm of this effective size, or of a third of the patients.
_FEW_FOR_SIGNS = 30


def warn_if_too_few_draws(settings: Settings, found: Survey, level: float, what: str) -> None:
    n_draws = settings.n_draws
    n_tests = int(found.in_family.sum())
    if settings.null == "asymptotic" or not n_tests or level == 1:
        return
    if n_draws is None:
        if not settings.is_feasible(np.flatnonzero(found.in_family)):
            warn(
                f"No feasible number of draws can reach an adjusted p-value of {level:g} among "
                f"{n_tests:,} {what}(s), so none will pass, and the draws are those for "
                f"{USUAL_LEVEL}. Raise alpha, test fewer, or rank by strengths_."
            )
        return
    prior = np.ones(1) if settings.prior is None else settings.prior[found.in_family]
    least = draws_needed(
        multiplicity(settings.correction, n_tests) * prior.mean() / prior.max(), level
    )
    if n_draws < least:
        # Under FDR control several signals can pass together where one alone cannot.
        who = f"no lone {what}" if settings.correction.startswith("fdr") else f"no {what}"
        is_feasible = settings.is_feasible(np.flatnonzero(found.in_family))
        advice = (
            Message("Use ", Setting("n_permutations", "auto"))
            if is_feasible
            else "Raise alpha, or test fewer"
        )
        warn(
            Message(
                "With ",
                Setting("n_permutations", n_draws),
                f", {who} can reach an adjusted p-value of {level:g} among {n_tests:,}. That "
                f"takes at least {least:,} draws. ",
                advice,
                ".",
            )
        )


def warn_if_in_doubt(
    family: Family, settings: Settings, found: Survey, evidence: Evidence, level: float, what: str
) -> None:
    """Whoever fixes the number of draws has chosen their Monte Carlo error."""
    if settings.n_draws is not None or not evidence.n_draws.any():
        return
    if (doubtful := settings.in_doubt(evidence, np.flatnonzero(found.in_family), level)).any():
        warn(
            Message(
                f"The decision at {level:g} is within Monte Carlo error for {doubtful.sum():,} "
                f"{what}(s), so another seed could reverse it: {list_names(family, doubtful)}. "
                "Do not choose among seeds. To settle more, raise ",
                Setting("n_permutations"),
                f" well above {evidence.n_draws.max():,}.",
            )
        )


def warn_if_signs_waste_clusters(trial: Trial) -> None:
    """For signs that are not centred again, of residuals that still hold the main effects."""
    assignment = trial.assignment
    is_large = len(trial.rows) >= _IN_LARGE_CLUSTER * assignment.n_units
    if assignment.has_whole_clusters and is_large and not assignment.is_observational:
        warn(
            Message(
                "With ",
                Setting("null", "sign"),
                " and whole clusters, the test has little power for a covariate that also "
                "predicts the outcome. Use ",
                Setting("adjust", "linear"),
                ".",
            )
        )


def warn_if_too_few_clusters(trial: Trial, settings: Settings, found: Survey, level: float) -> None:
    """Draws repeat the trial, or its mirror image, if there are few possible assignments."""
    n_tests = int(found.in_family.sum())
    if not trial.assignment.is_clustered or not n_tests:
        return
    first_rows = np.unique(trial.assignment.units, return_index=True)[1]
    if settings.null == "sign" or trial.assignment.arm_varies_in_clusters:
        log_ways = np.log(2) * (len(first_rows) - 1)
    else:
        strata = trial.assignment.strata[first_rows]
        codes = trial.treatment.codes[first_rows]
        cells = np.bincount(strata * (codes.max() + 1) + codes)
        log_ways = gammaln(1 + np.bincount(strata)).sum() - gammaln(1 + cells).sum()
        log_ways -= gammaln(1 + len(trial.treatment.labels) * (not trial.treatment.continuous))
    if log_ways < np.log(multiplicity(settings.correction, n_tests) / level):
        warn(
            f"{len(first_rows):,} clusters are too few for an adjusted p-value of {level:g} among "
            f"{n_tests:,} covariate(s): a p-value can hardly be under "
            f"{min(1, np.exp(-log_ways)):.2g}. Test fewer covariates, or read the results as a "
            "description."
        )


def warn_if_few_carry(trial: Trial, residuals: Residuals, scale: Scale) -> None:
    """Name the patients, if there are only a few, who make up half of the outcome's variance."""
    squares = residuals.values**2
    most = min(_FEW_PATIENTS, len(squares) // 30)
    if not most or not squares.any():
        return
    largest = np.argpartition(-squares, most)[:most]
    largest = largest[np.argsort(-squares[largest])]
    shares = np.cumsum(squares[largest]) / squares.sum()
    if shares[-1] < 0.5:
        return
    # With those that make up the half go any that are nearly as extreme.
    count = np.count_nonzero(squares[largest] > squares[largest[np.argmax(shares >= 0.5)]] / 4)
    outcome = trial.outcome
    is_amount = outcome.event is None and outcome.exposure is None
    could_use_odds = is_amount and not trial.assignment.is_observational
    advice = ""
    if trial.is_weighted:
        advice = " Check their weights too."
    elif outcome.is_completed:
        advice = " Those who were unlikely to stay count for several who left."
    elif could_use_odds and not scale.is_ratio:
        advice = Message(
            " ", Setting("effect_scale", "odds"), " uses only the order of ", Phrase.Y, "."
        )
    warn(
        Message(
            f"{count} of {len(squares):,} {trial.people} account(s) for {shares[count - 1]:.0%} of "
            "the outcome's variance: ",
            Rows(name_rows(trial.X, trial.rows[largest[:count]])),
            ". Check them for typing errors. If they are right, the test rests on them and has "
            "little power.",
            advice,
        )
    )


def warn_of_fragile_findings(
    trial: Trial,
    scale: Scale,
    covariates: Family,
    residuals: Residuals,
    found: Survey,
    evidence: Evidence,
    level: float,
) -> None:
    """The guards do least where a few patients carry the outcome, or the covariate in one arm."""
    if not (passes := evidence.adjusted_pvalues <= min(level, 0.2)).any():
        return
    design = residuals.design
    support = found.support[np.arange(len(passes)), evidence.contrasts]
    counts = np.minimum(support, effective_size(design.totals(residuals.modified_outcomes)))
    # An arm with hardly any events shows too little variance, and so lets prognosis through.
    arms = trial.treatment.arms
    for arm in np.flatnonzero(np.bincount(arms)):
        own = trial.outcome.take(np.flatnonzero(arms == arm))
        counts = np.minimum(counts, scale.count_informative(own))
    if (fragile := passes & (counts < _FRAGILE)).any():
        who = "rows, clusters or events" if design.is_clustered else "patients or events"
        warn(
            f"The finding for {list_names(covariates, fragile)} rests on fewer than {_FRAGILE} "
            f"{who} of an arm. Such data can give up to three times as many false positives as the "
            "nominal level, most of all with weights and a skewed outcome. Confirm it on new data."
        )


def warn_if_too_lopsided_for_signs(design: Design) -> None:
    """Sign flips approximate the null badly where a few patients carry all the weight."""
    contrasts = np.sqrt(design.totals(design.contrasts**2))
    sizes = np.array([*map(effective_size, contrasts)])
    if np.any((sizes < _FEW_FOR_SIGNS) & (3 * sizes < np.count_nonzero(contrasts, axis=1))):
        start = (
            f"The smaller arm has an effective size of only about {sizes.min():.0f} "
            f"{'clusters' if design.is_clustered else 'patients'}, too few for "
        )
        if design.is_observational:  # No other null is valid.
            warn(
                f"{start}the tests, which then give too many false positives. Confirm any finding."
            )
            return
        warn(
            Message(
                start,
                Setting("null", "sign"),
                ", which then gives too many false positives. Use ",
                Setting("null", "treatment"),
                ", with strata if the allocation varied." if len(design.strata_ends) == 1 else ".",
            )
        )
