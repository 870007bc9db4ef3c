"""Trials with repeated visits and dropout, in which the effect is the same for everyone."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize, special

EFFECT = 0.5  # at the last visit, in standard deviations of its noise
# Each binary outcome's scale, and its effect there: the log of a ratio, given the covariates.
EVENTS = {
    "binary": ("difference", 0.1),
    "rare event": ("difference", 0.0),
    "odds": ("odds", 0.7),
    "risk ratio": ("ratio", 0.3),
}
SLOPES = np.array([0.7, 0.5])  # of the first two covariates


def groups(X: np.ndarray) -> np.ndarray:
    """Everyone; then the halves of the baseline score, and the two levels of the second column."""
    return np.array([X[:, 0] < np.inf, X[:, 0] < 0, X[:, 0] >= 0, X[:, 1] == 0, X[:, 1] == 1])


@dataclass(frozen=True)
class VisitDesign:
    """The treated leave when they do badly, and the controls when they do well.

    The first covariate is the baseline score, and the second is binary. Both predict the outcome,
    and in the treated arm also who leaves.
    """

    n: int = 400
    n_visits: int = 4
    lost: tuple[float, ...] = (0.25, 0.4)  # by the last visit, in each arm; the control is first
    shares: tuple[int, ...] = (1, 1)
    strength: float = 1.0  # the log odds of leaving, for a standard deviation of the last score
    n_covariates: int = 3
    is_dense: bool = False  # whether every covariate has a part in the baseline's effect
    curved_outcome: bool = False
    curved_dropout: bool = False
    outcome: str = "normal"  # or "skewed", or one of the `EVENTS`
    gaps: float = 0  # the share of the earlier visits that are missed by patients who return
    design: str = ""  # or "strata", "pairs", "clusters", "weights"; or dropout "by subgroup"

    @property
    def scale(self) -> str:
        return EVENTS[self.outcome][0] if self.outcome in EVENTS else "difference"

    @property
    def effect(self) -> float:
        return EVENTS[self.outcome][1] if self.outcome in EVENTS else EFFECT

    @cached_property
    def true_effects(self) -> np.ndarray:
        """In each of the `groups`. A marginal odds ratio is nearer 1 than the conditional one."""
        X = np.random.default_rng(0).normal(size=(400_000, 2))
        X[:, 1] = X[:, 1] > 0
        if self.outcome != "odds":
            return np.full(len(groups(X)), self.effect)
        risks = special.expit(X @ SLOPES + np.array([[self.effect], [0]]))
        return np.array([np.subtract(*special.logit(risks[:, g].mean(axis=1))) for g in groups(X)])

    def simulate(self, rng: np.random.Generator) -> dict[str, Any]:
        """The arguments of ``fit``, but with the table of visits as y."""
        n = self.n
        X = rng.normal(size=(n, self.n_covariates))
        X[:, 1] = X[:, 1] > 0
        arms, shared, design = self._randomise(rng, X)
        baseline = X[:, 0]
        if self.is_dense:
            baseline = (X[:, 0] + X[:, 2:].sum(axis=1)) / np.sqrt(self.n_covariates - 1)
        bend = (baseline**2 - 1) / np.sqrt(2)
        prognosis = SLOPES @ [baseline, X[:, 1]] + 0.6 * bend * self.curved_outcome + shared

        visits = np.empty((n, self.n_visits))
        scores = np.empty_like(visits)  # what patients go by when they leave
        noise = rng.normal(size=n)
        for k in range(self.n_visits):
            carried = 0.5 * (np.abs(noise) - 0.8) * self.curved_outcome * (k > 0)
            noise = 0.7 * noise + carried + np.sqrt(0.51) * rng.normal(size=n)
            gain = (arms > 0) * self.effect * (k + 1) / self.n_visits
            visits[:, k] = self._measured(rng, prognosis, noise, gain)
            scores[:, k] = (
                np.log1p(visits[:, k].clip(0)) if self.outcome == "skewed" else visits[:, k]
            )
        is_missed = rng.random(visits.shape) < self.gaps
        is_missed[:, -1] = False
        for arm, lost in enumerate(self.lost):
            own = arms == arm
            scores[own] = (scores[own] - scores[own].mean(axis=0)) / (
                scores[own].std(axis=0) + 1e-9
            )
            has_left = self._leave(
                rng, arm, lost, baseline[own], X[own, 1], scores[own], is_missed[own]
            )
            is_missed[own] |= has_left
        visits[is_missed] = np.nan
        labels = np.array(list("abc"))[arms]
        return {"X": X, "y": visits, "treatment": labels, **design}

    def _randomise(
        self, rng: np.random.Generator, X: np.ndarray
    ) -> tuple[Any, Any, dict[str, Any]]:
        """The arms, what the design adds to the prognosis, and its arguments of ``fit``."""
        n = self.n
        cycle = np.repeat(np.arange(len(self.shares)), self.shares)
        size = 10 if self.design == "clusters" else 1
        arms = np.repeat(rng.permuted(np.tile(cycle, (n // size // len(cycle), 1)), axis=1), size)
        if self.design == "weights":
            return arms, 0, {"weights": np.exp(0.5 * rng.normal(size=n) + 0.3 * X[:, 1])}
        if self.design in ("", "by subgroup"):
            return arms, 0, {}
        groups = np.arange(n) // {"strata": n // 4, "pairs": 2, "clusters": size}[self.design]
        shared = 0.5 * rng.normal(size=groups[-1] + 1)[groups]
        return arms, shared, {"clusters" if self.design == "clusters" else "strata": groups}

    def _measured(self, rng: np.random.Generator, prognosis: Any, noise: Any, gain: Any) -> Any:
        if self.outcome == "skewed":
            return np.exp(0.7 * (prognosis + noise)) + gain
        if self.outcome == "rare event":  # in 6% of patients
            return 1.0 * (prognosis + noise > 2.2)
        if self.outcome == "binary":  # The treatment adds to the risk, whatever that was.
            return 1.0 * (special.ndtr(-noise) < 0.8 * special.expit(2 * prognosis - 1) + gain)
        if self.outcome == "odds":
            return 1.0 * (special.ndtr(-noise) < special.expit(prognosis + gain))
        if self.outcome == "risk ratio":
            return 1.0 * (special.ndtr(-noise) < 0.7 * special.expit(prognosis) * np.exp(gain))
        return prognosis + noise + gain

    def _leave(
        self,
        rng: np.random.Generator,
        arm: int,
        lost: float,
        baseline: np.ndarray,
        binary: np.ndarray,
        scores: np.ndarray,
        is_missed: np.ndarray,
    ) -> np.ndarray:
        """Who has left by each visit. It depends on the last score that was seen."""
        last = baseline
        drives = np.empty_like(scores)
        for k in range(self.n_visits):
            drive = (-last + 0.5 * binary) if arm else 0.7 * last
            if self.design == "by subgroup" and arm:
                drive = -2 * last * binary
            if self.curved_dropout:
                drive = 0.5 * drive + np.abs(last) * (arm > 0) + 0.5 * (baseline**2).clip(max=4)
            drives[:, k] = self.strength * drive
            last = np.where(is_missed[:, k], last, scores[:, k])

        def excess(level: float) -> float:
            return 1 - special.expit(-level - drives).prod(axis=1).mean() - lost

        hazards = special.expit(optimize.brentq(excess, -30, 30, xtol=1e-3) + drives)
        return np.logical_or.accumulate(rng.random(hazards.shape) < hazards, axis=1)


@dataclass(frozen=True)
class RareEvent(VisitDesign):
    """The treatment does nothing, and a patient has the event while their score is high."""

    outcome: str = "rare event"
    risk: float = 0.06

    @cached_property
    def threshold(self) -> float:
        spread = np.hypot(SLOPES[0], 1)

        def excess(score: float) -> float:
            return special.ndtr((np.array([0, SLOPES[1]]) - score) / spread).mean() - self.risk

        return optimize.brentq(excess, -10, 10)

    def _measured(self, rng: np.random.Generator, prognosis: Any, noise: Any, gain: Any) -> Any:
        return 1.0 * (prognosis + noise > self.threshold)


RARE_EVENTS = {
    "3% of 400": RareEvent(risk=0.03),
    "12% of 200": RareEvent(n=200, risk=0.12),
    "2% of 2,000": RareEvent(n=2000, risk=0.02),
    "6% of 800, dropout twice as selective": RareEvent(n=800, strength=2),
    "6% of 600, a single visit": RareEvent(n=600, n_visits=1),
    "6% of 600, two treated to a control": RareEvent(n=600, shares=(1, 2)),
}

DESIGNS = {
    "400 patients, four visits": VisitDesign(),
    "40% and 10% lost": VisitDesign(lost=(0.1, 0.4)),
    "dropout twice as selective": VisitDesign(strength=2),
    "that, with 40% and 2% lost": VisitDesign(strength=2, lost=(0.02, 0.4)),
    "selective in one subgroup only": VisitDesign(design="by subgroup"),
    "2,000 patients": VisitDesign(n=2000),
    "100 patients": VisitDesign(n=100),
    "40 patients": VisitDesign(n=40),
    "30 treated, 270 controls": VisitDesign(n=300, shares=(9, 1)),
    "a single visit": VisitDesign(n_visits=1),
    "ten visits": VisitDesign(n_visits=10),
    "15% of visits missed": VisitDesign(gaps=0.15),
    "50 covariates": VisitDesign(n_covariates=50),
    "50 covariates, all prognostic": VisitDesign(n_covariates=50, is_dense=True),
    "the same, a single visit": VisitDesign(n_covariates=50, is_dense=True, n_visits=1),
    "curved outcome": VisitDesign(curved_outcome=True),
    "curved dropout": VisitDesign(curved_dropout=True),
    "both curved": VisitDesign(curved_outcome=True, curved_dropout=True),
    "log-normal outcome": VisitDesign(outcome="skewed"),
    "binary outcome": VisitDesign(outcome="binary"),
    "odds ratio": VisitDesign(outcome="odds"),
    "risk ratio": VisitDesign(outcome="risk ratio"),
    "event in 6%": VisitDesign(outcome="rare event"),
    "three arms": VisitDesign(n=450, shares=(1, 1, 1), lost=(0.25, 0.4, 0.1)),
    "4 strata": VisitDesign(design="strata"),
    "matched pairs": VisitDesign(design="pairs"),
    "40 clusters": VisitDesign(design="clusters"),
    "sampling weights": VisitDesign(design="weights"),
}
