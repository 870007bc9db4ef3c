"""Ridge regression on the main effects of all the covariates."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from skcumtest._arrays import Floats, Integers
from skcumtest._bases import common_levels, standardise
from skcumtest._memory import require_memory
from skcumtest._messages import Message, Phrase
from skcumtest._residuals.curves import Curve, fit_curves
from skcumtest._residuals.design import Design, mixed_in_place, remove_arms
from skcumtest._residuals.random_intercepts import RandomIntercepts, with_many_levels
from skcumtest._trial import Trial
from skcumtest._trial.covariates import Covariates

# The penalties that are tried, relative to the mean variance of the components. They run from no
# shrinkage to complete shrinkage.
_PENALTIES = np.logspace(-6, 4, 101)
# In a large trial the curves are fitted to a sample of this many patients. Curves only remove
# noise, and one that the sample does not show would remove under a thousandth of it.
IN_SAMPLE = 30_000
# Ridge nearly drops the smaller components of very wide data, and a Newton step has cubic cost.
MAX_COMPONENTS = 200
_ROWS_AT_ONCE = 8
_VALUES_AT_ONCE = 2**21  # Larger arrays are slow to allocate.
_REMEDY = Message("Adjust for fewer covariates", Phrase.OR_REGRESSOR, ".")


def indicators(codes: Floats) -> Floats:
    """A centred indicator for each level with two or more patients, on one scale for all levels."""
    levels = common_levels(codes, least=2)
    require_memory(
        24.0 * len(levels) * len(codes), f"Adjusting for {len(levels):,} levels", _REMEDY
    )
    members = codes == levels[:, None]
    return np.sqrt(2) * (members - members.mean(axis=1, keepdims=True))


def linear_terms(covariates: Covariates) -> Iterator[Floats]:
    """Blocks (n_terms, n_patients): standardised values, indicators of levels and missingness."""
    for indices, values in covariates.blocks():
        categorical = covariates.categorical[indices]
        is_missing = np.isnan(values)
        yield standardise(values[~categorical])
        yield from map(indicators, values[categorical])
        is_missing = is_missing[is_missing.any(axis=1)]
        yield 2 * (is_missing - is_missing.mean(axis=1, keepdims=True))


def _bytes_needed(n_terms: int, n_patients: int) -> float:
    size = min(n_terms, n_patients)
    return 8.0 * size * (4 * n_patients + 3 * size)


def principal_components(blocks: Iterable[Floats], n_patients: int) -> Floats:
    """Orthogonal rows, largest first, on which a ridge fit equals that on the blocks' terms."""
    kept = []
    n_terms = 0
    gram = None
    for block in blocks:
        n_terms += len(block)
        require_memory(_bytes_needed(n_terms, n_patients), "Linear adjustment", _REMEDY)
        kept.append(block)
        if n_terms > n_patients:  # From here the patients' Gram matrix is the smaller one.
            terms = np.vstack(kept)
            kept = []
            gram = terms.T @ terms + (0 if gram is None else gram)
    if gram is None:
        terms = np.vstack([np.zeros(n_patients), *kept])
        gram = terms @ terms.T
    spread, directions = np.linalg.eigh(gram)
    real = np.flatnonzero(spread > 1e-10 * max(spread[-1], n_patients))[::-1]
    if n_terms > n_patients:
        return (directions[:, real] * np.sqrt(spread[real])).T
    return mixed_in_place(directions[:, real].T, terms)


def _ridge(y: Floats, components: Floats, df: int) -> tuple[Floats, float]:
    """The residuals, and the penalty that maximises the restricted likelihood.

    Unlike cross-validation, that does not drift towards interpolation when covariates outnumber
    patients.
    """
    if not len(components) or not y.any():
        return y, np.inf
    spread = np.sum(components**2, axis=1)
    slopes = components @ y / spread
    unexplained = np.sum((y - slopes @ components) ** 2)
    penalties = spread.mean() * _PENALTIES[:, None]
    left = penalties / (spread + penalties)
    loss = df * np.log(left @ (slopes**2 * spread) + unexplained) - np.log(left).sum(axis=1)
    best = loss.argmin()
    return y - (slopes * (1 - left[best])) @ components, float(penalties[best, 0])


def _stacked(blocks: Iterable[Floats]) -> Iterator[Floats]:
    """Join a large trial's one-row blocks, since each block costs a pass over the given terms."""
    waiting = []
    for block in blocks:
        waiting.append(block)
        if sum(map(len, waiting)) >= min(_ROWS_AT_ONCE, _VALUES_AT_ONCE / block.shape[1]):
            yield np.vstack(waiting) if len(waiting) > 1 else block
            waiting = []
    if waiting:
        yield np.vstack(waiting)


def fit_additive(
    y: Floats,
    terms: Callable[[], Iterable[Floats]],
    residualise: Callable[[Floats], Floats],
    df: int,
    smooth: bool,
) -> tuple[list[Curve], Floats, float]:
    """Curves if ``smooth``, and a ridge on the rest: the curves, the residuals and the penalty.

    ``residualise`` weights rows and removes what is fitted without a penalty, as was done to y.
    """
    components = principal_components(map(residualise, _stacked(terms())), len(y))
    left, penalty = _ridge(y, components, df)
    if not smooth or penalty == np.inf:
        return [], left, penalty
    # A curve must do better than the ridge can, so the ridge's part is counted as noise.
    spread = np.sum(components**2, axis=1)
    damping = (1 - np.sqrt(penalty / (spread + penalty))) / spread

    def whiten(rows: Floats) -> Floats:
        return rows - (rows @ components.T * damping) @ components

    curves, total = fit_curves(whiten(y), terms(), lambda rows: whiten(residualise(rows)), df)
    return curves, *_ridge(y - residualise(total), components, df)


def ridge_residuals(residuals: Floats, trial: Trial, design: Design, smooth: bool) -> Floats:
    """Remove the covariates from residuals of ``~ arm + stratum``, which stay unpenalised."""
    root = np.sqrt(trial.weights)

    def residualise(rows: Floats) -> Floats:
        return root * remove_arms(rows, trial, design)[0]

    df = len(residuals) - len(design.strata_ends) - len(design.terms) - len(design.given_terms)
    has_many_levels = with_many_levels(trial.covariates)
    terms = partial(linear_terms, trial.covariates.only(~has_many_levels))
    if smooth and len(residuals) > 2 * IN_SAMPLE:
        y = root * residuals - residualise(_bends_of_sample(residuals, trial.weights, terms))
        left = fit_additive(y, terms, residualise, df, smooth=False)[1]
    else:
        left = fit_additive(root * residuals, terms, residualise, df, smooth)[1]
    for index in np.flatnonzero(has_many_levels):
        codes = trial.covariates.read(np.array([index]))[0]
        left = left - residualise(
            RandomIntercepts.fit(codes, left / root, trial.weights).predict(codes)
        )
    return left / root


def sample_of(n_patients: int) -> Integers:
    return np.sort(np.random.default_rng(0).choice(n_patients, IN_SAMPLE, replace=False))


def _bends_of_sample(y: Floats, weights: Floats, terms: Callable[[], Iterable[Floats]]) -> Floats:
    """For every patient, the sum of the curves that a sample of them shows."""
    sample = sample_of(len(y))
    shares = weights[sample] / weights[sample].sum()
    root = np.sqrt(IN_SAMPLE * shares)

    def residualise(rows: Floats) -> Floats:
        return root * (rows - (rows @ shares)[..., None])

    sampled = [block[:, sample] for block in terms()]
    curves = fit_additive(
        residualise(y[sample]), lambda: sampled, residualise, IN_SAMPLE - 1, True
    )[0]
    by_term = {each.term: each for each in curves}
    total = np.zeros(len(y))
    for term, row in enumerate(row for block in terms() for row in block):
        if curve := by_term.get(term):
            total += np.interp(row, curve.knots, curve.heights)
    return total
