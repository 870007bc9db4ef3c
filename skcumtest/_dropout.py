"""From visits with gaps to one completed value for each patient.

It is the augmented inverse-probability-weighted value of Bang and Robins (2005). Its mean, in any
group that baseline covariates define, is that of the last visit had nobody left, if either the
regressions of the outcome or those of staying are right. The calibration of the weights, the
correction for leverage and the pooling of few events are ours; the study of visits measures level
and coverage.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._messages import Message, Phrase
from skcumtest._nuisance import Model, Terms, fit_together
from skcumtest._scales.likelihoods import Likelihood, Logistic, Normal
from skcumtest._trial import Trial
from skcumtest._trial.treatment import MIN_ARM, arm_in_words
from skcumtest._trial.visits import Visits

# No patient stands for more than so many by their probability of staying. Beyond that, the
# regression of the outcome extrapolates.
_MOST_WEIGHT = 20
# The patients who stay that a regression needs for each earlier visit that is not shrunk.
_PER_VISIT = 5
# In an arm with so many events, its own regression and that of all arms count alike.
_POOLED_EVENTS = 50
# A large arm shows many bends. For each so many patients, one more term may enter between refits.
_PER_EXTRA_TERM = 2000


class _Step(NamedTuple):
    """A visit at which some left. Arrays have an entry for each of its ``patients``."""

    visit: int
    patients: Integers  # those of the arm who had not left before
    stays: Mask
    chances: Floats  # of staying
    model: Model  # of the outcome
    predictions: Floats  # of that, in the outcome's units: for each patient, what the others give


def completed(trial: Trial, among: str = "") -> Trial:
    """With its completed values as the outcome, from these patients' own data and no others'.

    A trial whose outcome has no visits is returned as it is. An error says ``among`` whom.
    """
    visits = trial.outcome.visits
    if visits is None:
        return trial
    treatment = trial.treatment
    shifts = visits.shift_by_arm(treatment)
    values = visits.values[-1].copy()
    if visits.is_lost.any():
        _require_arms(trial, visits, among)
        pooled = _pooled_predictions(trial, visits) if visits.has_two_values else None
        for arm in np.unique(treatment.codes[visits.is_lost]):
            own = np.flatnonzero(treatment.codes == arm)
            of_all_arms = None if pooled is None else pooled[:, own]
            values[own] = _in_arm(trial.take(own), visits.take(own), of_all_arms)
        values += visits.is_lost * shifts[treatment.codes]
    return replace(trial, outcome=replace(trial.outcome, values=values))


def completed_apart(trial: Trial, held_out: Mask) -> Trial:
    """So that the outcomes on either side of a split do not reach the other."""
    if not trial.outcome.is_completed:
        return trial
    values = np.empty(len(held_out))
    for side, among in (held_out, " that was held out"), (~held_out, " that was not held out"):
        values[side] = completed(trial.take(np.flatnonzero(side)), among).outcome.values
    return replace(trial, outcome=replace(trial.outcome, values=values))


def _require_arms(trial: Trial, visits: Visits, among: str) -> None:
    treatment = trial.treatment
    if treatment.continuous:
        raise ValueError(
            "Missing visits are completed in each arm, and a continuous dose has no arms. Group "
            "the doses."
        )
    for arm in np.unique(treatment.codes):
        name = f"{arm_in_words(treatment.labels[arm])}{among}"
        counts = visits.is_seen[:, treatment.codes == arm].sum(axis=1)
        if counts[-1] < MIN_ARM:
            raise ValueError(
                Message(
                    f"{counts[-1]} patient(s) of {name} had the last visit, {visits.names[-1]!r}, "
                    f"and an arm needs {MIN_ARM} or more. ",
                    Phrase.END_EARLIER,
                    ".",
                )
            )
        if not counts.all():
            raise ValueError(
                f"No patient of {name} had the visit {visits.names[counts.argmin()]!r}. Leave that "
                "visit out, or check that it has one name in every arm."
            )


def _in_arm(arm: Trial, visits: Visits, pooled: Floats | None) -> Floats:
    """Regress backwards from the last visit, then weight forwards from the first.

    At each visit a patient's weight changes, to 0 if they leave. Their prediction makes up for it.
    """
    baseline = Terms.at_baseline(arm)
    # Whoever missed a visit and is still present came back, and so cannot have left straight after.
    could_leave = np.vstack([np.ones(len(arm.weights), bool), visits.is_seen[:-1]])
    steps = _fit_steps(visits, baseline, arm.weights, could_leave)
    risks = _risks_of_loss(visits, baseline, arm.weights)
    stands_for = _weights_by_visit(steps, visits, risks, arm.weights)
    changes = stands_for[:-1] - stands_for[1:]
    predictions = _predictions(steps, visits)
    origin, _ = _location_and_spread(visits.values[-1])
    seen = stands_for[-1] * np.nan_to_num(visits.values[-1] - origin)
    values = origin + seen + np.sum(changes * (predictions - origin), axis=0)
    if pooled is None:
        return values
    # An arm that happens to show few events predicts none for those who left. Its values then vary
    # too little just when they are too low, and tests take that for an interaction. Predictions
    # from all arms restore the variance, as in a score test. The arm's mean stays its own.
    share = _POOLED_EVENTS / (_POOLED_EVENTS + visits.n_rarer)
    borrowed = share * np.sum(changes * (pooled - predictions), axis=0)
    return values + (borrowed - np.average(borrowed, weights=arm.weights))


def _pooled_predictions(trial: Trial, visits: Visits) -> Floats:
    """From regressions that ignore the arms. They need no model of staying."""
    nobody = np.zeros(visits.values.shape, bool)
    steps = _fit_steps(visits, Terms.at_baseline(trial), trial.weights, could_leave=nobody)
    return _predictions(steps, visits)


def _predictions(steps: list[_Step], visits: Visits) -> Floats:
    """(n_visits, n_patients): the outcome as expected before each visit at which some left."""
    predictions = np.zeros(visits.values.shape)
    for step in steps:
        predictions[step.visit, step.patients] = step.predictions
    return predictions


def _fit_steps(visits: Visits, baseline: Terms, weights: Floats, could_leave: Mask) -> list[_Step]:
    """In order of time. Each regresses the outcome that is expected once its visit is known."""
    history = _with_gaps_filled(visits, baseline, weights)
    origin, unit = _location_and_spread(visits.values[-1])
    expected = (visits.values[-1] - origin) / unit
    is_present = visits.is_present
    was_present = np.vstack([np.ones(len(expected), bool), is_present[:-1]])
    steps = []
    for k in np.flatnonzero(np.any(was_present & ~is_present, axis=1))[::-1]:
        patients = np.flatnonzero(was_present[k])
        stays = is_present[k, patients]
        terms = _terms(baseline, history[:k], patients, stays)
        later = np.where(stays, expected[patients], 0)
        model, chances = _fit_both(later, stays, could_leave[k, patients], terms, weights[patients])
        expected[patients] = model.predictor
        # A fit follows its own patients, so each gets the prediction that the others would give.
        leverages = model.leverages(terms.clusters)
        overfit = stays * (later - model.predictor) * leverages / (1 - leverages)
        predictions = origin + unit * (model.predictor - overfit)
        steps.append(_Step(int(k), patients, stays, chances, model, predictions))
    return steps[::-1]


def _fit_both(
    later: Floats, stays: Mask, could_leave: Mask, terms: Terms, weights: Floats
) -> tuple[Model, Floats]:
    """The model of the outcome, and the probabilities of staying."""
    likelihoods: list[Likelihood] = [Normal(later, weights * stays)]
    if stays[could_leave].any():
        likelihoods.append(Logistic(1.0 * stays, weights * could_leave))
    outcome, *staying = _fit(likelihoods, terms)
    chances = np.where(could_leave, expit(staying[0].predictor), 1) if staying else 1.0 * stays
    return outcome, chances


def _fit(likelihoods: list[Likelihood], terms: Terms) -> list[Model]:
    n = terms.linear.shape[1]
    return fit_together(likelihoods, terms, per_refit=1 + n // _PER_EXTRA_TERM)


def _risks_of_loss(visits: Visits, baseline: Terms, weights: Floats) -> Floats:
    """A standardised score for lacking the outcome, from what was known at baseline."""
    lines = replace(baseline, candidates=baseline.candidates[:0], factors=baseline.factors[:0])
    [model] = fit_together([Normal(1.0 * visits.is_lost, weights)], lines)
    return _scaled(model.predictor)


def _scaled(predictions: Floats) -> Floats:
    """To a variance of 1, unless they differ only by rounding."""
    centred = predictions - predictions.mean()
    return centred / np.sqrt(centred @ centred / len(centred) + 1e-6)


def _weights_by_visit(steps: list[_Step], visits: Visits, risks: Floats, weights: Floats) -> Floats:
    """(1 + n_visits, n_patients): how many each stands for, at baseline and after each visit.

    The weights are calibrated to the regression's terms. That hardly moves a mean, but makes the
    spread of the values show the regression's own error, which grows as it extrapolates. It
    extrapolates most at high ``risks``, so two products with those do the same for subgroups.
    """
    inverse = np.ones(len(weights))  # of the probability of having stayed so far
    calibrated = np.ones((1 + len(visits.names), len(weights)))
    for visit, patients, stays, chances, model, _ in steps:
        before = calibrated[visit, patients]
        now = stays * np.minimum(inverse[patients] / chances.clip(1e-12), _MOST_WEIGHT)
        inverse[patients] = now
        products = risks[patients] * np.array([risks[patients], _scaled(model.predictor)])
        now = now + stays * model.calibration(weights[patients] * (before - now), products)
        calibrated[visit + 1 :, patients] = now
    return calibrated


def _terms(baseline: Terms, history: Floats, patients: Integers, is_fitted: Mask) -> Terms:
    """If few patients are fitted, only the latest visits are sure to be in the models."""
    history = history[:, patients]
    first = max(0, len(history) - max(1, int(is_fitted.sum()) // _PER_VISIT - 1))
    return baseline.take(patients).with_linear(history[:first]).with_fixed(history[first:])


def _with_gaps_filled(visits: Visits, baseline: Terms, weights: Floats) -> Floats:
    """The earlier visits, with a prediction from the past for those who missed one and returned."""
    history = visits.values[:-1].copy()
    is_present = visits.is_present
    for k, values in enumerate(history):
        patients = np.flatnonzero(is_present[k])
        is_seen = ~np.isnan(values[patients])
        if not is_seen.all():
            origin, unit = _location_and_spread(values)
            seen = np.nan_to_num((values[patients] - origin) / unit)
            terms = _terms(baseline, history[:k], patients, is_seen)
            [model] = _fit([Normal(seen, weights[patients] * is_seen)], terms)
            values[patients[~is_seen]] = origin + unit * model.predictor[~is_seen]
    return history


def _location_and_spread(values: Floats) -> tuple[float, float]:
    """Of those that are not missing, without a square that could overflow."""
    seen = values[~np.isnan(values)]
    median = float(np.median(seen))
    return median, float(np.abs(seen - median).mean()) or 1.0
