"""An effect that is no contrast of two means: a slope on doses, a hazard ratio, proportional odds.

Patients are weighted so that each stratum counts by its size, whatever its allocation.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skcumtest._arrays import Floats
from skcumtest._effects import variance_functions
from skcumtest._effects.adjustment import Adjustment
from skcumtest._effects.allocation import Allocation, Group
from skcumtest._effects.effect import Effect, standard_error
from skcumtest._effects.regression import least_squares
from skcumtest._effects.score_limits import VarianceFunction
from skcumtest._effects.units import (
    corrected_for_leverage,
    count_informative_units,
    count_units,
    degrees_of_freedom,
)
from skcumtest._effects.variance_functions import Skew
from skcumtest._scales.newton import maximise

# A log ratio with a larger variance than this is on its way to infinity: an arm has no events.
_SEPARATED = 1e4


class _Coefficient(NamedTuple):
    """Of the treatment in an unadjusted model, for the whole range of doses."""

    estimate: float
    model_error: float
    influences: Floats
    doses: Floats  # centred, and with a range of 1
    weights: Floats
    dose_range: float


def dose_slope(group: Group, allocation: Allocation, adjustment: Adjustment, skew: Skew) -> Effect:
    """For a difference: the analysis of covariance, with HC2 errors."""
    return adjustment.guarded(lambda each: _dose_slope(group, allocation, each, skew), group)


def _dose_slope(group: Group, allocation: Allocation, adjustment: Adjustment, skew: Skew) -> Effect:
    scale = adjustment.scale
    patients = group.patients
    dose_range = float(np.ptp(allocation.doses[patients]))
    doses = allocation.contrast[patients] / dose_range
    weights = group.weights / allocation.variance[patients]
    weights /= weights.sum()
    responses = np.empty(len(patients))
    arms = allocation.trial.treatment.arms[patients]
    for arm in np.unique(arms):
        own = np.flatnonzero(arms == arm)
        responses[own] = adjustment.responses(patients[own], weights[own], group.cells[own])

    n_informative = count_informative_units(patients, allocation, scale)
    terms = np.vstack([doses, adjustment.best(patients, n_informative)])
    fit = least_squares(responses, terms, group.cells, weights)
    sensitivities = weights * (fit.inverse[0] @ fit.centred)
    if not np.isclose(sensitivities @ doses, 1):  # The strata or the covariates fix the dose.
        return Effect()
    unit = scale.unit / dose_range
    estimate = float(unit * fit.slopes[0])
    residuals = responses - fit.predict(terms, group.cells)
    units = group.units if group.is_grouped else None
    leverages = fit.leverages(units)
    influences = corrected_for_leverage(sensitivities * residuals, leverages)
    error = standard_error(influences, group.units)
    if_independent = np.linalg.norm(influences) or 1

    # The higher doses and the lower ones stand for two arms.
    size = variance_functions.event_size(residuals, n_informative, skew)
    sides = [
        variance_functions.skewed(
            float(error * np.linalg.norm(influences[side]) / if_independent),
            sensitivities[side],
            size,
            design_effect=float(error / if_independent) ** 2 if error else 1.0,
        ).times(unit)
        for side in (sensitivities > 0, sensitivities <= 0)
    ]
    freedom = degrees_of_freedom(sensitivities, influences, leverages, units)
    if not freedom or not any(side.deviation or side.slope for side in sides):
        return Effect(estimate)
    return Effect(estimate, unit * error, freedom, tuple(sides), influences=unit * influences)


def log_ratio(
    group: Group, allocation: Allocation, adjustment: Adjustment, balancing: Floats
) -> Effect:
    """The treatment's coefficient in the scale's likelihood, with no other term.

    ``balancing`` are weights for the whole trial that make up for an allocation that varies.
    """
    scale = adjustment.scale
    patients = group.patients
    weights = group.weights * balancing[patients]
    # Rounded, so that an even allocation is no weighting at all.
    weights = (weights / weights.mean()).round(10)
    part = replace(allocation.trial.take(patients), weights=weights)
    if not all(kind.any() for kind in scale.kinds_needed(part.outcome)):
        return Effect()
    has_two_arms = part.treatment.kind != "dose"
    doses = (allocation.doses if has_two_arms else allocation.contrast)[patients]
    dose_range = float(np.ptp(allocation.doses[patients]))
    doses = (doses - np.average(doses, weights=weights)) / dose_range

    likelihood = scale.likelihood(part)
    terms = np.array([doses, np.ones(len(doses))] if likelihood.needs_intercept else [doses])
    fit = maximise(likelihood, terms, np.zeros(len(terms)))
    if not fit.converged or fit.covariance[0, 0] > _SEPARATED:
        return Effect()
    estimate = float(fit.coefficients[0])
    influences = fit.covariance[0] @ likelihood.scores(fit.state, terms)
    if scale.estimates_dispersion:
        dispersion = np.sum(fit.state.residuals**2) / fit.state.variances.sum()
    else:
        dispersion = likelihood.dispersion(fit.state)
    model_error = float(np.sqrt(fit.covariance[0, 0] * dispersion))

    if not influences.any():
        return Effect(estimate / dose_range)
    is_modelled = not (group.is_grouped or part.is_weighted or scale.estimates_dispersion)
    coefficient = _Coefficient(estimate, model_error, influences, doses, weights, dose_range)
    return adjustment.guarded(
        lambda each: _adjusted(coefficient, group, allocation, each, is_modelled), group
    )


def _adjusted(
    coefficient: _Coefficient,
    group: Group,
    allocation: Allocation,
    adjustment: Adjustment,
    is_modelled: bool,
) -> Effect:
    """With the model's own standard error if ``is_modelled``, and otherwise the sandwich."""
    estimate, model_error, unadjusted, doses, weights, dose_range = coefficient
    shift, influences = _augment(unadjusted, group, allocation, adjustment)
    estimate -= shift
    model_error *= float(np.linalg.norm(influences) / np.linalg.norm(unadjusted))

    if is_modelled:
        influences = influences * model_error / np.linalg.norm(influences)
        error = deviation = model_error
        freedom = np.inf
    else:
        units = group.units if group.is_grouped else None
        one_cell = np.zeros_like(group.cells)
        leverages = least_squares(doses, doses[None], one_cell, weights).leverages(units)
        influences = corrected_for_leverage(influences, leverages)
        error = standard_error(influences, group.units)
        freedom = degrees_of_freedom(weights * doses, influences, leverages, units)
        # Only comparing within units can truly beat the model's precision.
        is_paired = group.is_grouped and not allocation.trial.assignment.has_whole_clusters
        deviation = error if is_paired else max(error, model_error)
    if not freedom or not deviation:
        return Effect(estimate / dose_range)
    return Effect(
        estimate / dose_range,
        error / dose_range,
        freedom,
        (VarianceFunction(deviation / dose_range),),
        influences=influences / dose_range,
    )


def _augment(
    influences: Floats, group: Group, allocation: Allocation, adjustment: Adjustment
) -> tuple[float, Floats]:
    """The part of the estimate that chance imbalance explains, and the influences without it.

    By randomisation, the contrast times any function of the covariates has mean 0. So the
    influences are regressed on such products, and their sum is taken off. For a hazard ratio this
    is to first order the covariate adjustment of Ye, Shao and Yi (2024).
    """
    patients = group.patients
    n_informative = count_informative_units(patients, allocation, adjustment.scale)
    terms = adjustment.best(patients, n_informative)
    adjusts_for_strata = group.cells.any() and not adjustment.scale.compares_within_strata
    if not len(terms) and not adjusts_for_strata:
        return 0.0, influences
    imbalance = group.weights * allocation.contrast[patients] / allocation.variance[patients]
    imbalance /= np.abs(imbalance).max()
    ratios = np.divide(influences, imbalance, out=np.zeros(len(patients)), where=imbalance != 0)
    fit = least_squares(ratios, terms, group.cells, imbalance**2 + 1e-300)
    predictions = fit.predict(terms, group.cells)
    explained = imbalance * (predictions - group.weights @ predictions)
    # Each slope both hides some of the residual variance and adds its own, as in Akaike's final
    # prediction error.
    n_slopes = len(fit.intercepts) - 1 + fit.rank
    n_units = count_units(patients, allocation)
    inflation = np.sqrt((n_units + fit.rank) / (n_units - n_slopes))
    return float(explained.sum()), inflation * (influences - explained + explained.mean())
