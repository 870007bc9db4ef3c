"""Random trial designs in which no covariate changes the effect on the scale that is tested."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from skcumtest import survival_outcome

Generator = np.random.Generator

# Each outcome, and the scale on which it is tested.
OUTCOMES = {
    "normal": "difference",
    "uneven variance": "difference",
    "log-normal": "difference",
    "Pareto": "difference",
    "zero-inflated": "difference",
    "outlying": "difference",
    "binary": "difference",
    "odds": "odds",
    "count": "rate",
    "survival": "hazard",
}
ARMS = {
    "1:1": (1, 1),
    "3:2": (3, 2),
    "2:1": (2, 1),
    "3:1": (3, 1),
    "9:1": (9, 1),
    "19:1": (19, 1),
    "doses": (1, 1, 1, 1),
    "three arms": (2, 1, 1),
}
COVARIATES = ("continuous", "tied", "rare", "labels")
STRATA = {"no strata": 0, "4 strata": 4, "strata of 4": -4}


@dataclass(frozen=True)
class NullDesign:
    n: int
    arms: str
    outcome: str
    risk: float  # of an event, or of a value other than 0
    effect: float  # in standard deviations of the noise, or the log of a ratio
    n_covariates: int
    covariates: str
    carriers: int  # of each rare covariate
    correlation: float
    prognosis: float  # the standard deviation of the covariates' main effect
    gaps: bool
    strata: str
    adjusted: bool

    @classmethod
    def draw(cls, rng: Generator) -> "NullDesign":
        def pick(*choices: Any) -> Any:
            return choices[rng.integers(len(choices))]

        while True:
            outcome = pick(*OUTCOMES)
            design = cls(
                n=int(float(f"{20 * 250 ** (rng.random() ** 1.4):.2g}")),
                arms=pick("1:1", "1:1", *ARMS),
                outcome=outcome,
                risk=pick(0.02, 0.1, 0.4),
                effect=pick(0, 0.3, 1, 2.3, *([] if outcome in _BOUNDED else [30])) * pick(-1, 1),
                n_covariates=pick(1, 5, 10, 10, 20, 100),
                covariates=pick("continuous", "rare", *COVARIATES),
                carriers=pick(3, 5, 6, 7, 8, 10, 12, 16, 24),
                correlation=pick(0, 0.3, 0.7),
                prognosis=pick(0, 0.5, 1, 2),
                gaps=pick(False, False, True),
                strata=pick("no strata", "no strata", *STRATA),
                adjusted=OUTCOMES[outcome] != "difference" or pick(False, False, True),
            )
            if design.is_feasible:
                return design

    @property
    def is_feasible(self) -> bool:
        """Whether the smallest arm has three patients, and three events if it needs them."""
        shares = ARMS[self.arms]
        least = self.n * min(shares) / sum(shares)
        if OUTCOMES[self.outcome] != "difference":
            least *= self.risk * np.exp(-abs(self.effect) / 2)
        fits_strata = STRATA[self.strata] >= 0 or 4 % sum(shares) == 0
        is_quick = self.n * self.n_covariates <= 60_000
        return least >= 3 and fits_strata and is_quick and 3 * self.carriers <= self.n

    @property
    def n_trials(self) -> int:
        """As many as take about the same time for every design."""
        contrasts = 3 if self.arms == "three arms" else 1
        modelled = 4_000 * (OUTCOMES[self.outcome] != "difference")
        cost = 2_000 + modelled + contrasts * (self.n + 60) * (self.n_covariates + 3)
        return max(16, round(1.5e6 / cost))

    def __str__(self) -> str:
        has_risk = self.outcome in (*_BOUNDED, "zero-inflated")
        parts = [
            self.outcome + f" ({self.risk:.0%})" * has_risk,
            f"n = {self.n:,}",
            self.arms,
            f"effect {self.effect:g}",
            f"{self.n_covariates} {self.covariates}"
            + f" ({self.carriers} carriers)" * (self.covariates == "rare"),
            f"r = {self.correlation:g}" * (self.n_covariates > 1),
            f"prognosis {self.prognosis:g}",
            "gaps" * self.gaps,
            self.strata * bool(STRATA[self.strata]),
            "adjusted" * self.adjusted,
        ]
        return ", ".join(filter(None, parts))

    @property
    def parameters(self) -> dict[str, Any]:
        """Of the test."""
        return {
            "effect_scale": OUTCOMES[self.outcome],
            "adjust": "linear" if self.adjusted else None,
            "categorical_features": [self.covariates == "labels"] * self.n_covariates,
        }

    def simulate(self, rng: Generator) -> dict[str, Any]:
        """The arguments of ``fit``."""
        n, count = self.n, STRATA[self.strata]
        strata = np.arange(n) * count // n if count >= 0 else np.arange(n) // -count
        X = self._covariates(rng)
        total = X.sum(axis=1)
        score = self.prognosis * (total - total.mean()) / (total.std() or 1)
        # Every run of patients, taken stratum by stratum, has the arms in their shares.
        cycle = np.repeat(np.arange(len(ARMS[self.arms])), ARMS[self.arms])
        arm = np.resize(cycle, n)[np.lexsort((rng.random(n), strata))]
        y = self._outcome(rng, score + 0.3 * (strata % 2), arm / arm.max())
        if self.gaps:
            X[rng.random(X.shape) < 0.25] = np.nan
        treatment = np.array(list("abc"))[arm] if self.arms == "three arms" else arm
        return {"X": X, "y": y, "treatment": treatment, "strata": strata if count else None}

    def _covariates(self, rng: Generator) -> np.ndarray:
        shared, own = np.sqrt(self.correlation), np.sqrt(1 - self.correlation)
        X = shared * rng.normal(size=(self.n, 1)) + own * rng.normal(
            size=(self.n, self.n_covariates)
        )
        if self.covariates == "rare":
            return 1.0 * (np.sort(X, axis=0)[-self.carriers] <= X)
        if self.covariates == "continuous":
            return X
        return 1.0 * np.digitize(X, [-0.7, 0, 0.7] if self.covariates == "tied" else [0, 1, 1.8])

    def _outcome(self, rng: Generator, score: np.ndarray, dose: np.ndarray) -> np.ndarray:
        n, effect, noise = self.n, self.effect * dose, rng.normal(size=self.n)
        latent = (score + noise) / np.hypot(self.prognosis, 1)
        # Scores are capped where they act through an exponential, as real risks are.
        predictor = np.clip(score, -4, 4) + self.effect * (dose - 0.5)
        match self.outcome:
            case "normal":
                return score + noise + effect
            case "uneven variance":  # in the last arm, which is the smallest
                spread = 0.2 + 3 * special.ndtr(score / (self.prognosis or 1)) ** 2
                return np.where(dose == 1, spread, 1) * noise + effect
            case "log-normal":
                return np.exp(2 * np.clip(latent, -6, 6)) + effect
            case "Pareto":
                return special.ndtr(-np.clip(latent, -6, 6)) ** (-1 / 1.5) + effect
            case "zero-inflated":  # The treatment adds spenders, whoever they are.
                spends = special.ndtr(-latent) < self.risk
                won = rng.random(n) < self.risk * min(abs(self.effect), 2) * dose
                return spends * rng.lognormal(size=n) + won * rng.lognormal(size=n)
            case "outlying":
                noise[rng.choice(n, rng.integers(1, 4))] += 1000
                return score + noise + effect
            case "binary":
                added = min(self.risk * abs(self.effect), 1 - 2 * self.risk)
                treated = dose if self.effect > 0 else 1 - dose
                return rng.random(n) < 2 * self.risk * special.ndtr(2 * score) + added * treated
            case "odds":
                return rng.random(n) < special.expit(special.logit(self.risk) + predictor)
            case "count":  # negative binomial
                return rng.poisson(3 * self.risk * np.exp(predictor) * rng.gamma(2, 1 / 2, n))
        death = rng.exponential(np.exp(-predictor) / self.risk)
        censoring = rng.uniform(0, 2, n)
        return survival_outcome(death <= censoring, np.minimum(death, censoring))


_BOUNDED = ("binary", "odds", "count", "survival")
