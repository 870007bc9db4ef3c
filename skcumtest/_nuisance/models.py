"""Regressions of several responses on the same terms.

The bias of a doubly robust estimate is the product of two models' errors, so it comes from terms
that both lack. A term therefore enters both if either needs it: the double selection of Belloni,
Chernozhukov and Hansen (2014). There are no folds and no seed. The thresholds are ours, and the
studies of visits and of observational data measure them.
"""

from collections.abc import Iterator, Sequence
from itertools import islice, product
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from skcumtest._arrays import Floats, Integers
from skcumtest._bases import standardise
from skcumtest._nuisance.terms import Terms
from skcumtest._residuals.random_intercepts import level_score
from skcumtest._residuals.ridge import fit_additive
from skcumtest._scales.likelihoods import Likelihood, Logistic, Normal
from skcumtest._scales.newton import Fit, maximise
from skcumtest._statistics.bins import totals_by_bin

# The patients that a regression needs for each term that is not shrunk.
_PER_TERM = 10
_PER_UNSHRUNK = 3  # Least squares needs fewer, if only its bias matters.
_MAX_ADDED = 20  # bounds the time, since each takes a pass over the candidates
# What a candidate's chi-squared must exceed, besides the charge for the number of candidates.
_LEAST_GAIN = 2.0
# The penalty on the terms outside the ridge, which keeps them finite. For log odds it is a prior of
# sd 2, and for a mean it is worth a quarter of a patient.
WEAK = 0.25
# The ridge that predicts best leaves too much bias in a mean, so an outcome's is this much weaker.
_UNDERSMOOTHING = 4
_TOLERANCE = 0.02  # of a linear predictor
_MORE_PENALTY = 25  # in patients, on the further terms that weights are calibrated to
_MOST_LEVERAGE = 0.9


class Model(NamedTuple):
    terms: Floats  # (n_terms, n_patients): the intercept, the model's own terms, and the rest
    fit: Fit
    penalties: Floats
    n_own: int = 0  # of the terms that the other models lack
    n_shrunk: int = 0  # of the last terms, which are a ridge's

    @property
    def predictor(self) -> Floats:
        """For every patient, also those of weight 0: the mean, or the log odds."""
        return self.fit.state.predictor

    @property
    def shared_predictor(self) -> Floats:
        """Without the model's own terms."""
        own = slice(1, 1 + self.n_own)
        return self.predictor - self.fit.coefficients[own] @ self.terms[own]

    def with_terms(self, likelihood: Likelihood, rows: Floats, penalty: float = WEAK) -> "Model":
        terms = np.vstack([self.terms, rows])
        penalties = np.append(self.penalties, np.full(len(rows), penalty))
        return Model(
            terms, _maximise(likelihood, terms, penalties, self.fit), penalties, self.n_own
        )

    def refitted(self, likelihood: Likelihood) -> "Model":
        """Without its ridge if the patients can bear that, since shrinking leaves a bias."""
        has_room = len(likelihood.y) >= _PER_UNSHRUNK * len(self.terms)
        penalties = self.penalties.clip(max=WEAK) if has_room else self.penalties
        fit = _maximise(likelihood, self.terms, penalties, None)
        return self._replace(fit=fit, penalties=penalties)

    def leverages(self, clusters: Integers | None) -> Floats:
        """The hat value; in a cluster, that for a shift of all of it, if that is larger."""
        variances = self.fit.state.variances
        solved = self.fit.covariance @ self.terms
        leverages = variances * np.sum(solved * self.terms, axis=0)
        if clusters is not None:
            totals = totals_by_bin(clusters, clusters.max() + 1, self.terms * variances)
            sizes = np.bincount(clusters, variances).clip(1e-300)
            shared = np.sum(self.fit.covariance @ totals * totals, axis=0) / sizes
            leverages = np.maximum(leverages, shared[clusters])
        return leverages.clip(max=_MOST_LEVERAGE)

    def calibration(self, imbalance: Floats, more: Floats) -> Floats:
        """What to add to the fitted patients' weights to remove an imbalance in the terms.

        ``imbalance`` is, for each patient, the weight that they should have less the one they have.
        For a linear model this is the regression estimator of Deville and Särndal (1992).
        ``more`` terms are balanced too, though less fully among few patients.
        """
        weighted = more * self.fit.state.variances
        beside = more - weighted @ self.terms.T @ self.fit.covariance @ self.terms
        information = weighted @ beside.T + _MORE_PENALTY * np.eye(len(more))
        through_terms = self.fit.covariance @ (self.terms @ imbalance) @ self.terms
        return through_terms + np.linalg.solve(information, beside @ imbalance) @ beside


class ScoreTests:
    """Of candidate terms in one model. Any that reaches ``least`` must do so by the sandwich too,
    so that a few patients or clusters cannot carry it.
    """

    def __init__(
        self,
        candidates: Floats,
        likelihood: Likelihood,
        model: Model,
        clusters: Integers | None,
        least: float,
    ) -> None:
        _, _, residuals, self._variances = model.fit.state
        self._candidates = candidates
        self._dispersion = likelihood.dispersion(model.fit.state)
        # The candidates' products with the terms, and their regressions on them.
        self._shared = candidates @ (model.terms * self._variances).T
        self._slopes = self._shared @ model.fit.covariance
        self._scores = candidates @ residuals - self._slopes @ (model.terms @ residuals)
        self._information = np.einsum("kn,kn,n->k", candidates, candidates, self._variances)
        self._information -= np.sum(self._slopes * self._shared, axis=1)
        self._discounts = np.ones(len(candidates))
        if (passes := self.chi2 >= least).any():
            parts: Floats = (candidates[passes] - self._slopes[passes] @ model.terms) * residuals
            parts = (
                parts if clusters is None else totals_by_bin(clusters, clusters.max() + 1, parts)
            )
            robust = self._scores[passes] ** 2 / np.einsum("kn,kn->k", parts, parts)
            self._discounts[passes] = np.minimum(1, robust / self.chi2[passes])

    @property
    def chi2(self) -> Floats:
        variances = (self._information.clip(0) + WEAK) * self._dispersion
        return self._discounts * self._scores**2 / variances

    def enter(self, chosen: int) -> float:
        """Return its chi-squared, and from now on test the others given it too, without a refit."""
        gain = float(self.chi2[chosen])
        shared = self._candidates @ (self._candidates[chosen] * self._variances)
        shared -= self._slopes @ self._shared[chosen]
        slopes = shared / (max(0, shared[chosen]) + WEAK)
        self._scores -= slopes * self._scores[chosen]
        self._information -= slopes * shared
        self._discounts[chosen] = 0
        self._shared = np.column_stack([self._shared, shared])
        self._slopes = np.column_stack([self._slopes, slopes])
        return gain


def fit_together(
    likelihoods: Sequence[Likelihood],
    terms: Terms,
    room: int | None = None,
    own_terms: Sequence[Floats] | None = None,
    per_refit: int = 1,
) -> list[Model]:
    """A model for each likelihood, in which a patient of weight 0 is predicted and not fitted.

    Weights have a mean of about 1 otherwise, and a `Normal` response a variance of about 1. Linear
    terms all enter if there is ``room`` for so many. If not, the strongest do, and the rest are
    shrunk. Each model may also have ``own_terms``. Up to ``per_refit`` candidates enter at a time.
    """
    n = terms.linear.shape[1]
    if room is None:
        room = int(min(np.count_nonzero(each.weights) for each in likelihoods)) // _PER_TERM
    has_room = len(terms.fixed) + len(terms.linear) <= room
    models = []
    for each, own in zip(
        likelihoods, own_terms or [terms.fixed[:0]] * len(likelihoods), strict=True
    ):
        rows = np.vstack([np.ones(n), own, terms.fixed, *[terms.linear] * has_room])
        penalties = WEAK * (np.arange(len(rows)) > len(own))
        models.append(
            Model(rows, _maximise(each, rows, penalties, _start(each)), penalties, len(own))
        )
    candidates = np.vstack(
        [
            terms.candidates,
            *[terms.linear] * (not has_room),
            *_level_scores(terms.factors, likelihoods, models),
        ]
    )
    least = _LEAST_GAIN + 2 * np.log(max(1, len(candidates)))
    n_left = min(_MAX_ADDED, max(1, room))
    while n_left:
        pairs = list(zip(likelihoods, models, strict=True))
        tests = [ScoreTests(candidates, *pair, terms.clusters, least) for pair in pairs]
        batch = list(islice(_best_in_turn(tests, least), min(per_refit, n_left)))
        if not batch:
            break
        n_left -= len(batch)
        chosen = np.concatenate(batch)
        models = [model.with_terms(each, candidates[chosen]) for each, model in pairs]
        candidates[chosen] = 0
    if has_room or not len(terms.linear):
        return models
    return [_with_ridge(*pair, terms.components) for pair in zip(likelihoods, models, strict=True)]


def _best_in_turn(tests: Sequence[ScoreTests], least: float) -> Iterator[Integers]:
    """The candidates that a model needs most, each given those before it.

    One that passes only given those waits for a refit, since the sandwich has not checked it.
    """
    gains = np.max([each.chi2 for each in tests], axis=0)
    passes = gains >= least
    while np.any(gains >= least):
        # All that tie enter, or the order of the columns would choose among them.
        best = np.flatnonzero(gains > gains.max() * (1 - 1e-6))
        yield best
        for each, chosen in product(tests, best.tolist()):
            each.enter(chosen)
        gains = passes * np.max([each.chi2 for each in tests], axis=0)


def _start(likelihood: Likelihood) -> Fit | None:
    """From the overall log odds, Newton's method needs half the steps."""
    if not isinstance(likelihood, Logistic):
        return None
    level = logit(likelihood.weights @ likelihood.y / likelihood.weights.sum())
    state = likelihood.state(np.full(len(likelihood.y), level))
    information = state.variances.sum().reshape(1, 1)
    return Fit(np.array([level]), state, information, 1 / information, converged=False)


def _maximise(likelihood: Likelihood, rows: Floats, penalties: Floats, start: Fit | None) -> Fit:
    """Least squares takes one exact step, however short."""
    tolerance = 1e-6 if isinstance(likelihood, Normal) else _TOLERANCE
    return maximise(likelihood, rows, penalties, start, tolerance)


def _level_scores(
    factors: Floats, likelihoods: Sequence[Likelihood], models: Sequence[Model]
) -> list[Floats]:
    """For each factor and response: the random intercept of a patient's level, without them."""
    scores = []
    for likelihood, model in zip(likelihoods, models, strict=True):
        weights = likelihood.weights
        for codes in factors:
            left = model.fit.state.residuals / np.where(weights > 0, weights, 1)
            scores.append(standardise(level_score(codes, left, weights, least=2)[None]))
    return scores


def _with_ridge(likelihood: Likelihood, model: Model, components: Floats) -> Model:
    """The penalty is that of the restricted likelihood, for the model's working residuals."""
    rows, fit = model.terms, model.fit
    is_fitted = likelihood.weights > 0
    root = np.sqrt(fit.state.variances[is_fitted]).clip(1e-6)
    fixed = rows[:, is_fitted] * root

    def beside(values: Floats) -> Floats:
        return values - values @ fixed.T @ fit.covariance @ fixed

    working = beside(np.asarray(fit.state.residuals[is_fitted] / root, float))
    freedom = len(root) - len(rows)
    shrunk = components[:, is_fitted] * root
    penalty = fit_additive(working, lambda: [shrunk], beside, freedom, smooth=False)[2]
    if freedom <= 1 or penalty == np.inf:
        return model
    if isinstance(likelihood, Normal):
        penalty /= _UNDERSMOOTHING
    # However well the terms seem to fit, no patient is to be fitted exactly.
    crowding = min(1, len(shrunk) / len(root))
    penalty = max(penalty, WEAK, crowding * float(np.sum(shrunk**2)) / len(root))
    penalties = np.append(model.penalties, np.full(len(components), penalty))
    rows = np.vstack([rows, components])
    fit = _maximise(likelihood, rows, penalties, fit)
    return Model(rows, fit, penalties, model.n_own, len(components))
