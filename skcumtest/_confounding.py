"""From an observational study to a `Trial` with an estimated propensity.

Patients with an extreme propensity score are trimmed. Among the rest, the treatment and the
outcome are modelled on the same terms. A test or an effect is then biased only by the product of
the two models' errors, provided that X holds every confounder, which no data can show. The trimming
limits are ours, and the study of observational data measures level and coverage.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._bases import standardise
from skcumtest._messages import Message, Phrase, Setting
from skcumtest._nuisance import Model, Terms, fit_together, misses_a_shape, with_nonlinear_terms
from skcumtest._scales.likelihoods import Likelihood, Logistic, Normal
from skcumtest._trial import Trial
from skcumtest._trial.confounding import ESTIMATE, Confounding, Overlap
from skcumtest._trial.treatment import arm_in_words
from skcumtest._warnings import warn

# A patient is kept if their propensity of each arm is at least this, or for a rare arm, at least
# this part of its share.
_LEAST_PROPENSITY = 0.05
_PART_OF_SHARE = 0.2
# The propensity is fitted again while a round trims more than this share of the patients.
_SETTLED = 0.05
# Beyond this share comes a warning. The search of designs found its worst levels there.
_MANY_TRIMMED = 1 / 3
_MOST_TRIMMINGS = 4
_LEAST_IN_ARM = 20  # patients or clusters
# A term that is not shrunk needs so many patients or clusters, and so many in the smaller arm.
_PER_TERM = 10
_PER_TERM_IN_ARM = 4
_PER_NONLINEAR_TERM = 6  # Those must earn their place, so there is room for more.
# A covariate with more levels, or with fewer patients for each, gets random intercepts.
_MOST_LEVELS = 200
_PER_LEVEL = 4


class _Models(NamedTuple):
    treatment: Model
    outcome: Model | None
    terms: Floats  # those that they share, unshrunk
    lines: Floats  # the linear terms, or none if some were shrunk


def with_estimated_propensity(study: Trial) -> Trial:
    """Of its patients who overlap."""
    _require_in_scope(study)
    propensity = np.empty(len(study.rows))
    kept: Integers = np.arange(len(study.rows))
    for _ in range(_MOST_TRIMMINGS):  # The outcome has no part in this.
        part = study.take(kept)
        propensity[kept] = expit(_fit(part).treatment.predictor)
        limits = _limits(part)
        overlaps = _is_between(propensity[kept], limits)
        kept = _remaining(study, kept[overlaps])
        if overlaps.mean() >= 1 - _SETTLED:
            break

    part = study.take(kept)
    confounding, propensity[kept] = _confounding(part)
    inside = np.flatnonzero(_is_between(propensity[kept], limits))
    kept = _remaining(study, kept[inside])
    overlap = _overlap(study, propensity, kept, limits)
    if (share := overlap.is_trimmed.mean()) > _MANY_TRIMMED:
        warn(
            f"{share:.0%} of the {study.people} were trimmed, since the covariates leave them "
            f"almost no chance of one arm. Results describe only {overlap.describe()}, who may be "
            "unlike the rest. Such strong confounding is also hard to remove, so p-values may be "
            "too small, and confidence limits may miss too often."
        )
    return study.take(kept).with_assignment(
        propensity=propensity[kept], confounding=Confounding(overlap, *confounding).take(inside)
    )


def _fit(study: Trial, outcome: Normal | None = None) -> _Models:
    """The model of the treatment, and on the same terms that of any ``outcome``."""
    treated = 1.0 * study.treatment.codes
    n_units = study.assignment.n_units
    sizes = _units_by_arm(study)
    room = int(min(n_units / _PER_TERM, sizes.min() / _PER_TERM_IN_ARM))
    # A cluster's own mean would give away the arm of one that was treated whole.
    unclustered = study.with_assignment(clusters=None)
    terms = Terms.at_baseline(unclustered, min(n_units // _PER_LEVEL, _MOST_LEVELS), bends=False)
    terms = replace(terms, clusters=study.assignment.clusters_of(np.arange(len(treated))))
    likelihoods: list[Likelihood] = [Logistic(treated), *([] if outcome is None else [outcome])]
    own_terms = [terms.fixed, standardise(treated[None])][: len(likelihoods)]
    models = fit_together(likelihoods, terms, room, own_terms)
    shared = models[0].terms[1 : len(models[0].terms) - models[0].n_shrunk]
    models, added = with_nonlinear_terms(
        likelihoods, models, terms.linear, terms.clusters, n_units // _PER_NONLINEAR_TERM
    )
    of_outcome = None if outcome is None else models[1]
    if of_outcome and misses_a_shape(of_outcome, models, terms.linear, terms.clusters):
        warn(
            f"The outcome model looks misspecified: {study.people} with similar covariates have "
            "correlated residuals. If the propensity model misses the same terms, p-values may be "
            "too small, and effects biased. If a combination of covariates is known to matter, "
            "add it as a column."
        )
    lines = terms.linear if len(terms.linear) <= room else terms.linear[:0]
    return _Models(models[0], of_outcome, np.vstack([shared, added]), lines)


def _confounding(study: Trial) -> tuple[tuple[Floats, Floats, Floats], Floats]:
    """The fields of `Confounding` after the overlap; and the propensity."""
    outcome = study.outcome
    exposure = np.ones(len(study.rows)) if outcome.exposure is None else outcome.exposure
    values = outcome.values if outcome.exposure is None else outcome.own_rates
    origin, extent = values.min(), np.ptp(values) or 1.0
    unit = extent * (np.std((values - origin) / extent) or 1.0)  # No square can overflow.
    y = (values - origin) / unit
    models = _fit(study, Normal(y, exposure / exposure.mean()))
    assert models.outcome is not None
    propensity = expit(models.treatment.predictor)

    # An error in the outcome's model does harm in proportion to the treatment's variance.
    weights = exposure * propensity * (1 - propensity)
    model = models.outcome.refitted(Normal(y, weights / weights.mean()))
    # A fit follows its own patients, so each gets the prediction that the others would give.
    leverages = model.leverages(study.assignment.clusters_of(np.arange(len(y))))
    overfit = (y - model.predictor) * leverages / (1 - leverages)
    prognosis = origin + unit * (model.shared_predictor - overfit)
    predictors = standardise(np.array([model.shared_predictor, models.treatment.predictor]))
    condensed = np.vstack([models.lines, predictors]) if len(models.lines) else models.lines
    return (models.terms, condensed, prognosis), propensity


def _limits(study: Trial) -> tuple[float, float]:
    share = float(study.treatment.codes.mean())
    least = (min(_LEAST_PROPENSITY, _PART_OF_SHARE * each) for each in (share, 1 - share))
    of_second, of_first = (float(f"{each:.2g}") for each in least)  # as they are reported
    return of_second, 1 - of_first


def _is_between(propensity: Floats, limits: tuple[float, float]) -> Mask:
    return (limits[0] <= propensity) & (propensity <= limits[1])


def _overlap(
    study: Trial, propensity: Floats, kept: Integers, limits: tuple[float, float]
) -> Overlap:
    by_row = np.argsort(study.rows)
    is_trimmed = np.isin(by_row, kept, invert=True)
    is_second = study.treatment.codes[by_row] == 1
    second = arm_in_words(study.treatment.labels[1])
    return Overlap(propensity[by_row], is_second, is_trimmed, limits, second, study.people)


def _units_by_arm(study: Trial, patients: Integers | slice = slice(None)) -> Integers:
    units, codes = study.assignment.units[patients], study.treatment.codes[patients]
    return np.array([np.count_nonzero(np.bincount(units[codes == arm])) for arm in range(2)])


def _remaining(study: Trial, kept: Integers) -> Integers:
    """Those patients, if they are enough."""
    if _units_by_arm(study, kept).min() >= _LEAST_IN_ARM:
        return kept
    treated = standardise(1.0 * study.treatment.codes[None])[0]
    sizes = np.concatenate([standardise(block) @ treated for _, block in study.covariates.blocks()])
    raise ValueError(
        Message(
            f"The covariates all but determine the treatment: under {_LEAST_IN_ARM} "
            f"{study.assignment.unit_noun} of one arm overlap with the other, so the arms "
            "cannot be compared. They differ most in "
            f"{study.covariates.name(int(np.abs(sizes).argmax()))!r}. If that records the "
            "treatment or was measured after it, it is no confounder. ",
            Phrase.DROP_IT,
            ". Far too many covariates can have the same result.",
        )
    )


def _require_in_scope(study: Trial) -> None:
    treatment, outcome, assignment = study.treatment, study.outcome, study.assignment
    fault: str | None = None
    if treatment.kind != "binary":
        fault = f"needs two arms; the treatment has {len(treatment.labels)}. Compare two at a time"
    elif outcome.times is not None or outcome.is_completed or outcome.is_graded:
        fault = "takes a continuous, binary or count outcome, and not survival, grades or visits"
    elif assignment.factors:
        fault = Message(
            "cannot take ",
            Setting("strata"),
            ", which describe a randomisation. Make them covariates",
        )
    elif study.is_weighted or study.flow:
        fault = Message("makes its own weights, and cannot take ", Setting("weights"))
    elif not len(study.covariates):
        fault = "needs the confounders as covariates, and there are none. Pass them in X"
    elif (fewest := _units_by_arm(study).min()) < _LEAST_IN_ARM:
        fault = f"needs {_LEAST_IN_ARM} {assignment.unit_noun} in each arm; got {fewest}"
    if fault:
        raise ValueError(Message(Setting("propensity", ESTIMATE), " ", fault, "."))
