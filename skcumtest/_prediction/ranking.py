"""The gain curve of a ranking of patients, and the areas under it.

The areas are the rank-weighted average treatment effects of Yadlowsky et al. (arXiv:2111.07966), as
grf computes them. Their standard errors come from influence functions, where grf uses a bootstrap.

A small arm may miss the rare large outcomes, and so understate its variance. Confidence limits
therefore take the larger of the sandwich standard error and the one under equal variance in all
arms. That rule and the band are ours; the study of targeting measures their coverage.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skcumtest._arrays import Floats, Integers
from skcumtest._bases import equal_bins
from skcumtest._effects import Effect, normal_point
from skcumtest._effects.effect import standard_error
from skcumtest._effects.score_limits import VarianceFunction, student_quantile
from skcumtest._effects.units import effective_units, freedom_of_variance
from skcumtest._prediction.held_out import HeldOut
from skcumtest._sorting import distinct

# The curve is evaluated at no more than this many cuts, with about 10 patients or more in each
# step.
_MOST_CUTS = 100
_LEAST_IN_STEP = 10
_DRAWS = 4_999


class Gains(NamedTuple):
    """A gain curve and its confidence band. Each array starts at treating nobody."""

    shares: Floats
    gains: Floats
    lower: Floats
    upper: Floats


def sum_of_means(parts: list[HeldOut]) -> Effect:
    """The sum of the parts' mean effect scores. Parts may share units, such as a control arm."""
    return _guarded(_sum_of_means(parts), _sum_of_means([*map(_evened, parts)]))


def _evened(patients: HeldOut) -> HeldOut:
    return patients._replace(effects=patients.evened)


def _guarded(seen: Effect, evened: Effect) -> Effect:
    return replace(seen, terms=(VarianceFunction(max(seen.error, evened.error)),))


def _sum_of_means(parts: list[HeldOut]) -> Effect:
    means = [float(np.average(each.effects, weights=each.weights)) for each in parts]
    influences = [
        each.weights / each.weights.sum() * (each.effects - mean)
        for each, mean in zip(parts, means, strict=True)
    ]
    units = np.concatenate([each.units for each in parts])
    return _as_effect(sum(means), np.concatenate(influences), units)


def areas(patients: HeldOut, priorities: Floats) -> tuple[Effect, Effect]:
    """The Qini coefficient and the AUTOC. Tied patients share their ranks."""
    qini, autoc = map(_guarded, _areas(patients, priorities), _areas(_evened(patients), priorities))
    return qini, autoc


def _areas(patients: HeldOut, priorities: Floats) -> tuple[Effect, Effect]:
    order = np.argsort(-priorities, kind="stable")
    _, weights, effects, _, units = patients.take(order)
    ties = np.cumsum(np.append(0, priorities[order][1:] != priorities[order][:-1]))
    if not ties[-1]:
        return Effect(0.0, 0.0), Effect(0.0, 0.0)
    weights = weights / weights.sum()
    excess = effects - weights @ effects
    shares = np.cumsum(weights)

    def among_ties(values: Floats) -> Floats:
        return (np.bincount(ties, weights * values) / np.bincount(ties, weights))[ties]

    def from_here_on(values: Floats) -> Floats:
        return np.cumsum((weights * values)[::-1])[::-1]

    def area(heights: Floats, rank_weights: Floats, moving_others: Floats) -> Effect:
        """A patient's influence is through their effect score and the others' ranks."""
        rank_weights = among_ties(rank_weights - weights @ rank_weights)
        influences = rank_weights * excess + among_ties(heights - moving_others)
        influences = weights * (influences - weights @ influences)
        return _as_effect(float(weights @ heights), influences, units)

    qini = np.cumsum(weights * among_ties(excess))
    toc = qini / shares
    return (
        area(qini, from_here_on(np.ones(len(order))), np.zeros(len(order))),
        area(toc, from_here_on(1 / shares), from_here_on(toc / shares)),
    )


def _as_effect(estimate: float, influences: Floats, units: Integers) -> Effect:
    """Add a standard error, with few degrees of freedom if a few units dominate it."""
    totals = np.bincount(units, influences)[distinct(units)]
    if len(totals) < 2:
        return Effect(estimate)
    error = standard_error(influences, units) * np.sqrt(len(totals) / (len(totals) - 1))
    freedom = max(1.0, min(len(totals) - 1, freedom_of_variance(totals / (error or 1))))
    return Effect(estimate, error, freedom)


def gain_curve(patients: HeldOut, priorities: Floats, level: float) -> Gains:
    """The gain from treating all who rank above each cut, with a simultaneous confidence band."""
    _, weights, effects, evened, units = patients
    weights = weights / weights.sum()
    _, places, sizes = np.unique(-priorities, return_inverse=True, return_counts=True)
    most = min(_MOST_CUTS, max(2, len(places) // _LEAST_IN_STEP))
    last = np.arange(len(sizes) - 1) if len(sizes) <= most else equal_bins(sizes, most, "up")
    steps = np.searchsorted(last, places)
    shares = np.cumsum(np.bincount(steps, weights))
    gains = np.cumsum(np.bincount(steps, weights * effects))

    covariances = _covariances(weights, effects, steps, units)
    variances = np.maximum(
        np.diag(covariances), np.diag(_covariances(weights, evened, steps, units))
    )
    variances = variances.clip(0)
    # The first few patients may miss the rare large outcomes, so their variance is bounded below by
    # their share of the total.
    errors = np.sqrt(np.maximum(variances, shares * variances[-1]))
    eigenvalues, directions = np.linalg.eigh(covariances)
    noise = np.random.default_rng(0).standard_normal((len(gains), _DRAWS))
    seen = np.sqrt(np.diag(covariances).clip(0))
    # Unlike the eigenvectors, whose signs can flip with rounding, the symmetric root is unique.
    draws = directions * np.sqrt(eigenvalues.clip(0)) @ directions.T @ noise
    draws /= np.where(seen > 1e-6 * seen.max(), seen, np.inf)[:, None]
    z = max(normal_point(level), float(np.quantile(np.abs(draws).max(axis=0), level)))
    freedom = max(1.0, effective_units(weights, weights * effects, units) - 1)
    margins = student_quantile(z, freedom) * errors
    columns = shares, gains, gains - margins, gains + margins
    return Gains(*(np.append(0, each) for each in columns))


def _covariances(weights: Floats, effects: Floats, steps: Integers, units: Integers) -> Floats:
    """The covariance matrix of the gains at the cuts.

    A unit's influence on a gain is its total above the cut, less its weight times that gain.
    """
    gains = np.cumsum(np.bincount(steps, weights * effects))
    by_step = sparse.csr_array((weights * effects, (units, steps)))
    by_unit = sparse.hstack([by_step, sparse.csr_array(np.bincount(units, weights)[:, None])])
    combine = np.column_stack([np.tri(len(gains)), -gains])
    return combine @ (by_unit.T @ by_unit).toarray() @ combine.T
