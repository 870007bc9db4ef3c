"""Each patient's outlook at baseline, to see whether the effect follows it."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from skcumtest._arrays import Floats, Integers
from skcumtest._bases import standardise
from skcumtest._effects.regression import least_squares, regress
from skcumtest._residuals.crossfit import fit_prognosis
from skcumtest._scales.likelihoods import martingale_residuals
from skcumtest._scales.links import IDENTITY, Link
from skcumtest._trial import Trial
from skcumtest._trial.row_order import canonical_order

_QUARTILES = ndtri([0.25, 0.5, 0.75])


class Risk(NamedTuple):
    """Arrays follow the trial's patients."""

    ranks: Floats  # they rise with the outcome, or with the hazard
    scores: Floats  # the model's own predictions, standardised
    folds: Integers
    beats_chance: bool

    def predicted(self, responses: Floats, weights: Floats, link: Link) -> Floats:
        """Each fold's scores as risks, rates or means, by a regression in the other folds."""
        predictions = np.empty(len(responses))
        normal_ranks = ndtri(self.ranks / (len(responses) + 1))
        # The scores are additive on the outcome's own scale. Under another link their relation to
        # the outcome has no known shape, so it is a linear spline in their ranks.
        hinges = np.maximum(normal_ranks - _QUARTILES[:, None], 0)
        terms = np.vstack([self.scores if link is IDENTITY else hinges, normal_ranks])
        cells = np.zeros_like(self.folds)
        for fold in np.unique(self.folds):
            own = self.folds == fold
            others = responses[~own], terms.compress(~own, axis=1), cells[~own], weights[~own]
            fit = regress(*others, link) or least_squares(*others)
            predictions[own] = fit.predict(terms[:, own], cells[own])
        return predictions.clip(link.lowest, link.highest)


def baseline_risk(trial: Trial, seed: int) -> Risk:
    """From a model that saw neither the arms nor this patient.

    One fitted to the control arm alone, or to the patient too, would itself make the effect seem to
    follow the risk.
    """
    outcome = trial.outcome
    target = trial.outcome.values
    if outcome.times is not None:
        target = martingale_residuals(target, outcome.times)
    elif outcome.exposure is not None:
        target = target - outcome.exposure * target.sum() / outcome.exposure.sum()
    order = canonical_order(trial, blind=True)  # The folds must not depend on the arms either.
    trial = trial.take(order)
    target = target[order]
    fit = fit_prognosis(trial, target, seed=seed)
    # Each patient is ranked among all by their own fold's model. Pooled predictions would differ
    # from fold to fold, and so part patients who are alike.
    features = fit.encoder.encode(trial.X, trial.covariates)
    by_fold = np.array([model.predict(features) for model in fit.models])
    folds = np.abs(by_fold - fit.predictions).argmin(axis=0)
    ranks = np.empty(len(folds))
    for fold, scores in enumerate(by_fold):
        ranks[folds == fold] = _ranks_among(scores[folds == fold], np.sort(scores))
    products = (ranks - ranks.mean()) * standardise(target[None])[0]
    beats_chance = products.sum() > 2 * np.linalg.norm(
        np.bincount(trial.assignment.units, products)
    )
    back = np.argsort(order)
    standardised = standardise(fit.predictions[None])[0]
    return Risk(ranks[back], standardised[back], folds[back], bool(beats_chance))


def _ranks_among(values: Floats, ascending: Floats) -> Floats:
    """From 1, and the mean for ties."""
    distinct, places = np.unique(values, return_inverse=True)
    below = np.searchsorted(ascending, distinct, side="left")
    up_to = np.searchsorted(ascending, distinct, side="right")
    return (below + 1 + up_to)[places] / 2
