"""Random trial designs that are hard on covariate adjustment, each with a known average effect."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from skcumtest import survival_outcome

Generator = np.random.Generator

# Each outcome's effect scale, and the least and the most that an arm's mean can be.
OUTCOMES = {
    "normal": ("difference", -np.inf, np.inf),
    "log-normal": ("difference", 0, np.inf),
    "ratio of means": ("ratio", 0, np.inf),
    "ratio of zero-inflated means": ("ratio", 0, np.inf),
    "risk difference": ("difference", 0, 1),
    "risk ratio": ("ratio", 0, 1),
    "odds ratio": ("odds", 0, 1),
    "rate ratio": ("rate", 0, np.inf),
    "rate difference": ("rate_difference", 0, np.inf),
    "proportional odds": ("odds", -np.inf, np.inf),
    "hazard ratio": ("hazard", -np.inf, np.inf),
    "restricted mean": ("difference", 0, 1),
    "risk by a horizon": ("risk", 0, 1),
    "cumulative incidence": ("risk", 0, 1),
}
_BINARY = ("risk difference", "risk ratio", "odds ratio")
_COUNTS = ("rate ratio", "rate difference")
_UP_TO_HORIZON = ("restricted mean", "risk by a horizon", "cumulative incidence")
_SURVIVAL = ("hazard ratio", *_UP_TO_HORIZON)
ARMS = {"1:1": (1, 1), "3:1": (3, 1), "9:1": (9, 1), "doses": (1, 1, 1, 1)}
COVARIATES = ("normal", "log-normal", "mostly zero", "outlying", "rare")
_TWO_ARMS = ("unequal strata", "matched pairs", "propensity")
SAMPLING = ("independent", *_TWO_ARMS, "strata of 4", "whole clusters", "weights")
CENSORING = ("at random", "by stratum", "by prognosis", "by prognosis if treated", "by noise")
_CLUSTER_SIZE = 5
_POPULATION = 20_000


@dataclass(frozen=True)
class AdjustmentDesign:
    n: int
    arms: str
    outcome: str
    risk: float  # of an event, or of a value other than 0, for a typical control
    effect: float  # on the linear predictor
    n_covariates: int
    covariates: str
    prognosis: float  # the first covariate's coefficient, on its normal scale
    sampling: str = "independent"
    censoring: str = "at random"
    adjust_for: str = "named"  # or "all"

    @classmethod
    def draw(cls, rng: Generator) -> "AdjustmentDesign":
        def pick(*choices: Any) -> Any:
            return choices[rng.integers(len(choices))]

        while True:
            design = cls(
                n=pick(40, 60, 100, 200, 400, 1000, 2000),
                arms=pick("1:1", *ARMS),
                outcome=pick(*OUTCOMES),
                risk=pick(0.03, 0.15, 0.5),
                effect=pick(0, 0.4, -0.4, 2),
                n_covariates=pick(1, 2, 4, 8),
                covariates=pick(*COVARIATES),
                prognosis=pick(0, 0.5, 1.2),
                sampling=pick("independent", *SAMPLING),
                censoring=pick(*CENSORING),
                adjust_for=pick("named", "named", "named", "all"),
            )
            if design.is_feasible:
                return design

    @property
    def is_feasible(self) -> bool:
        """Whether the smallest arm can expect ten units and five events, and the parts agree."""
        smallest = self.n / sum(ARMS[self.arms])
        n_units = smallest / (_CLUSTER_SIZE if self.sampling == "whole clusters" else 1)
        has_strata = self.sampling == "unequal strata"
        return (
            n_units >= 10
            and (not self._has_events or smallest * self.risk >= 5)
            and (self.arms != "9:1" or self.sampling != "strata of 4")
            and (self.arms == "1:1" or self.sampling not in _TWO_ARMS)
            # Within matched pairs, a hazard ratio is no longer the population's.
            and (self.outcome != "hazard ratio" or self.sampling != "matched pairs")
            and (self.outcome != "hazard ratio" or not self.censoring.endswith("if treated"))
            and (self.outcome not in _SURVIVAL or self.censoring != "by stratum" or has_strata)
        )

    @property
    def _has_events(self) -> bool:
        return self.outcome in (*_BINARY, *_COUNTS, *_SURVIVAL, "ratio of zero-inflated means")

    @property
    def scale(self) -> tuple[str, float | None]:
        """The values of ``effect_scale`` and ``horizon``."""
        return OUTCOMES[self.outcome][0], 1.0 if self.outcome in _UP_TO_HORIZON else None

    def __str__(self) -> str:
        parts = [self.outcome, f"n = {self.n:,}", self.arms, f"effect {self.effect:g}"]
        if self._has_events:
            parts.append(f"risk {self.risk:g}")
        parts += [f"{self.n_covariates} {self.covariates}", f"prognosis {self.prognosis:g}"]
        if self.sampling != "independent":
            parts.append(self.sampling)
        if self.outcome in _SURVIVAL:
            parts.append(f"censored {self.censoring}")
        return ", ".join([*parts, self.adjust_for])

    def simulate(self, rng: Generator) -> dict[str, Any]:
        """The arguments of ``fit``."""
        X, patients, design = self._patients(rng, self.n)
        arms = self._assign(rng, design)
        return {"X": X, "treatment": arms} | design | self._outcomes(patients, arms, True)

    def population(self) -> dict[str, Any]:
        """Many patients, each under every arm and with no dropout before a horizon."""
        _, patients, design = self._patients(np.random.default_rng(0), _POPULATION)
        shares = ARMS[self.arms]
        arms = np.repeat(np.arange(len(shares)), _POPULATION)
        patients = {name: np.tile(values, len(shares)) for name, values in patients.items()}
        weights = np.tile(design.get("weights", np.ones(_POPULATION)), len(shares))
        data = {"X": 0.0 * arms[:, None], "treatment": arms, "weights": weights}
        data["weights"] *= np.take(shares, arms)
        if self.sampling == "unequal strata":
            data["strata"] = np.tile(design["strata"], len(shares))
        return data | self._outcomes(patients, arms, self.outcome not in _UP_TO_HORIZON)

    def _patients(self, rng: Generator, n: int) -> tuple[np.ndarray, dict, dict]:
        """The covariates, all else that outcomes depend on, and the design's arguments."""
        normal = rng.normal(size=(n, self.n_covariates + 1))
        latent = normal[:, 1:]
        X = {
            "log-normal": np.exp(1.3 * latent),
            "mostly zero": np.exp(1.5 * latent) * (latent > 0.7),
            # As when a few values are entered in the wrong unit.
            "outlying": (latent + 5) * np.where(rng.random(latent.shape) < 0.01, 100, 1),
            "rare": 1.0 * (latent > 1.7),
        }.get(self.covariates, latent)
        predictor = self.prognosis * latent[:, 0]
        noise_column = latent[:, -1] if self.n_covariates > 1 else normal[:, 0]
        cause = latent[:, 0] if "prognosis" in self.censoring else noise_column
        log_dropout = np.zeros(n) if self.censoring in ("at random", "by stratum") else cause
        design: dict[str, Any] = {}
        if self.sampling == "unequal strata":
            design["strata"] = np.arange(n) % 2
            predictor += design["strata"] - 0.5
            if self.censoring == "by stratum":
                log_dropout = 3.0 * design["strata"] - 2
        elif self.sampling == "matched pairs":
            design["strata"] = np.argsort(np.argsort(latent[:, 0] + rng.normal(0, 0.5, n))) // 2
        elif self.sampling == "propensity":
            design["propensity"] = 0.1 + 0.8 * special.expit(1.5 * latent[:, 0])
        elif self.sampling == "strata of 4":
            design["strata"] = np.arange(n) // 4
        elif self.sampling == "whole clusters":
            design["clusters"] = np.arange(n) // _CLUSTER_SIZE
            predictor += rng.normal(0, 0.4, n)[design["clusters"]]
        elif self.sampling == "weights":
            design["weights"] = rng.lognormal(0, 0.7, n)
        patients = {
            "predictor": predictor,
            "uniform": rng.random(n),
            "noise": rng.normal(size=n),
            "dropout": rng.exponential(2, n),
            "log_dropout": log_dropout,
            "competing": rng.exponential(3, n),
            "exposure": rng.uniform(0.2, 1.8, n),
        }
        return X, patients, design

    def _assign(self, rng: Generator, design: dict[str, Any]) -> np.ndarray:
        block = np.repeat(np.arange(len(ARMS[self.arms])), ARMS[self.arms])
        if self.sampling == "unequal strata":
            return 1 * (rng.random(self.n) < 0.25 + 0.5 * design["strata"])
        if self.sampling == "propensity":
            return 1 * (rng.random(self.n) < design["propensity"])
        if self.sampling == "matched pairs":
            return np.argsort(np.argsort(design["strata"] + rng.random(self.n))) % 2
        if self.sampling == "strata of 4":
            return rng.permuted(np.resize(block, (self.n // 4, 4)), axis=1).ravel()
        units = design.get("clusters", np.arange(self.n))
        return rng.permutation(np.resize(block, units[-1] + 1))[units]

    def _outcomes(self, patients: dict, arms: np.ndarray, drops_out: bool) -> dict[str, Any]:
        predictor = patients["predictor"] + self.effect * arms / arms.max()
        uniform, noise = patients["uniform"], patients["noise"]
        event = uniform < special.expit(predictor + special.logit(self.risk))
        if self.outcome in _BINARY:
            return {"y": 1 * event}
        if self.outcome in _COUNTS:
            means = self.risk * patients["exposure"] * np.exp(predictor + noise / 2)
            return {"y": _poisson(uniform, means), "exposure": patients["exposure"]}
        if self.outcome in _SURVIVAL:
            time = np.log(uniform) / np.log1p(-self.risk) / np.exp(predictor)
            other = patients["competing"] if self.outcome == "cumulative incidence" else np.inf
            is_informative = arms > 0 if self.censoring.endswith("if treated") else 1
            dropout = patients["dropout"] / np.exp(is_informative * patients["log_dropout"])
            end = np.minimum(dropout if drops_out else np.inf, 1.2)
            seen = np.minimum(np.minimum(time, other), end)
            competing = (seen == other) if self.outcome == "cumulative incidence" else None
            return {"y": survival_outcome(seen == time, seen, competing=competing)}
        amount = np.exp(predictor + 0.7 * noise)
        y = {
            "normal": predictor + noise,
            "proportional odds": np.digitize(predictor + special.logit(uniform), [-1, 0, 1, 2]),
            "ratio of zero-inflated means": amount * (uniform < self.risk),
        }
        return {"y": y.get(self.outcome, amount)}


def _poisson(uniform: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Counts that are drawn anew for each trial, from its own random numbers."""
    return np.random.default_rng(int(uniform[0] * 2**53)).poisson(means)
