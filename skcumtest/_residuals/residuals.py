"""What the null draws start from."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from skcumtest._arrays import Floats
from skcumtest._bases import standardise
from skcumtest._residuals.crossfit import cross_fit
from skcumtest._residuals.design import Design, add_given, make_design, remove_arms
from skcumtest._residuals.given import Projection, given_shapes, left_out
from skcumtest._residuals.missing_shapes import missing_shapes
from skcumtest._residuals.pieces import PiecewiseProjection, onto_pieces, order_given, with_steps
from skcumtest._residuals.rates import pseudo_rates
from skcumtest._residuals.ratio_scales import ratio_residuals
from skcumtest._residuals.ridge import ridge_residuals
from skcumtest._residuals.survival_time import pseudo_outcomes, require_follow_up
from skcumtest._residuals.tails import is_heavy, robust_fit
from skcumtest._scales import Scale, choose_scale
from skcumtest._trial import Trial

# What is left of an outcome that the given covariates determine, over its standard deviation.
_ROUNDING = 1e-7


@dataclass(frozen=True)
class Residuals:
    """Each array has one entry for each patient, in units in which ``values`` has mean square 1."""

    design: Design
    values: Floats  # times the weights; all 0 if the outcome has no variation left
    information: Floats  # weights of the tie-down; empty where there is none
    outcome: Floats  # for the baselines
    arm_effect: Floats  # the part of the outcome that goes with the patient's arm
    spreads: Floats | None = None  # in proportion to a model's standard deviations of the values
    pieces: PiecewiseProjection | None = None  # in place of the design's given shapes
    is_robust: bool = False  # whether the given shapes' interactions were fitted so

    @property
    def variances(self) -> Floats:
        """(n_contrasts, n_patients): of the modified outcomes, in proportion."""
        return self.design.variances * (self.information if len(self.information) else 1)

    @cached_property
    def projection(self) -> Projection | None:
        """What takes the given shapes' part out of a modified outcome."""
        if not len(self.design.given):
            return None
        return Projection.onto(self.design.given, self.variances)

    @cached_property
    def modified_outcomes(self) -> Floats:
        """(n_contrasts, n_patients)."""
        contrasts = self.design.contrasts
        products = self.values * contrasts
        if len(self.information):
            weights = self.information * contrasts**2
            products = products - weights * (products.sum(axis=1) / weights.sum(axis=1))[:, None]
        projection = self.pieces or self.projection
        return products if projection is None else projection.remove(products)


def scale_for(trial: Trial, effect_scale: str, horizon: float | None) -> Scale:
    """The scale that the user's parameters mean, if this trial can be analysed on it."""
    scale = choose_scale(trial.outcome, effect_scale, horizon)
    scale.require_treatment(trial.treatment)
    require_follow_up(trial, scale)
    return scale


def on_scale(trial: Trial, scale: Scale) -> Trial:
    """For a difference, the outcome becomes one number for each patient."""
    if scale.is_ratio:
        return trial
    if scale.horizon is not None:
        values = pseudo_outcomes(trial, scale)
    elif scale.pools_exposures:
        values = pseudo_rates(trial)
    else:
        values = scale.values(trial.outcome)
    outcome = replace(trial.outcome, values=values, times=None, exposure=None, competing=None)
    return replace(trial, outcome=outcome)


def compute_residuals(trial: Trial, null: str, scale: Scale, adjust: Any, seed: int) -> Residuals:
    """``trial`` is what `on_scale` gives, or a part of that."""
    if not trial.given:
        return _without_given(trial, null, scale, adjust, seed)
    design = make_design(trial)
    shapes = given_shapes(trial)
    residuals = _fit(trial, add_given(design, trial, shapes), null, scale, adjust, seed)
    if residuals.projection is None:
        return residuals
    more = missing_shapes(trial, residuals.modified_outcomes, shapes, residuals.projection)
    if not len(more):
        return residuals
    del residuals  # to make room for the second fit
    shapes = np.vstack([shapes, more])
    return _fit(trial, add_given(design, trial, shapes), null, scale, adjust, seed)


def residuals_in_pieces(trial: Trial, null: str, scale: Scale, adjust: Any, seed: int) -> Residuals:
    """As `compute_residuals`, for the grouped draws of a large trial.

    The interactions with the given covariates stay in the residuals, and the projection takes them
    out. Signs allow that, where permuting the treatment would spread them over the draws. For a
    ratio it is right only to first order, so the model also gets each covariate's fitted curve.
    """
    residuals = _without_given(trial, null, scale, adjust, seed)
    orderings = order_given(trial)
    if not scale.is_ratio:
        left = onto_pieces(orderings, trial.weights[None]).remove(residuals.values[None])[0]
        values = remove_arms(left / trial.weights, trial, residuals.design)[0] * trial.weights
        unit = np.sqrt(np.mean(values**2))
        residuals = replace(residuals, values=values / (unit if unit > _ROUNDING else np.inf))
    modified = residuals.modified_outcomes
    orderings = with_steps(trial, orderings, modified, onto_pieces(orderings, residuals.variances))
    if scale.is_ratio:
        curves = standardise(onto_pieces(orderings, residuals.variances).curves(modified))
        design = add_given(residuals.design, trial, curves)
        residuals = _fit(trial, design, null, scale, adjust, seed)
    return replace(residuals, pieces=onto_pieces(orderings, residuals.variances))


def _without_given(trial: Trial, null: str, scale: Scale, adjust: Any, seed: int) -> Residuals:
    memo: dict[str, Residuals] = {} if trial.memo is None else trial.memo
    if "residuals" not in memo:
        memo["residuals"] = _fit(trial, make_design(trial), null, scale, adjust, seed)
    return memo["residuals"]


def _fit(
    trial: Trial, design: Design, null: str, scale: Scale, adjust: Any, seed: int
) -> Residuals:
    if isinstance(adjust, str) and adjust == "auto":
        adjust = "linear" if scale.is_ratio else None
    outcome = trial.outcome
    if scale.is_ratio and (outcome.times is not None or np.ptp(outcome.values)):
        values, information, spreads = ratio_residuals(trial, design, scale, adjust, seed)
        values = values / (np.sqrt(np.mean(values**2)) or 1)
        return Residuals(design, values, information, values, np.zeros_like(values), spreads)

    # Dividing by a power of 2 is exact, and keeps squares in range whatever the units.
    exponent = np.frexp(np.abs(outcome.values).max())[1]
    y = np.ldexp(outcome.values, -exponent)
    values, arm_effect = remove_arms(y - y[0], trial, design)
    values = remove_arms(values, trial, design)[0]  # A huge arm effect leaves rounding behind.
    rounding = 2 * min(outcome.precision, float(np.finfo(np.float32).eps)) + 1e-14 * np.ptp(y)
    if np.abs(values).max() <= rounding:
        values = np.zeros_like(values)
    elif adjust is not None:
        if isinstance(adjust, str):
            adjusted = ridge_residuals(values, trial, design, adjust == "smooth")
        else:
            predicted = np.ldexp(
                cross_fit(adjust, np.ldexp(values, exponent), trial, seed).predictions, -exponent
            )
            adjusted = remove_arms(values - predicted, trial, design)[0]
        y = y - values + adjusted
        values = adjusted
    is_robust = len(design.given) > 0 and is_heavy(design.totals(values * trial.weights))
    if len(design.given):
        bare = replace(design, given_terms=design.given[:0])
        # Least squares spreads a few extreme patients over the neighbours in their own arm, which
        # no draw does. So the interactions are then those of a robust fit.
        if is_robust:
            terms = np.vstack([design.terms, design.given_terms])
            values = values - robust_fit(values, terms, design.strata_ends)[0] @ terms
            design = add_given(bare, trial, design.given, interacts=False)
            values = remove_arms(values, trial, design)[0]
        values = remove_arms(left_out(values, design), trial, bare)[0]
    values = values * trial.weights
    unit = np.sqrt(np.mean(values**2)) or 1
    # Where the allocation varies, so does a patient's weight in the average effect.
    varies = null == "sign" and (trial.propensity is not None or trial.strata[-1] > 0)
    information = trial.weights if varies or not design.is_plain else np.empty(0)
    return Residuals(
        design, values / unit, information, y / unit, arm_effect / unit, is_robust=is_robust
    )
