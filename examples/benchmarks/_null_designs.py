"""Random trial designs in which no covariate changes the effect on the scale that is tested."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, replace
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
    "count with exposure": "rate",
    "five grades": "odds",
    "ranks": "odds",
    "time alive": "difference",
}
# These have a search of their own, so that each gets as many designs as the others.
MORE_OUTCOMES = {
    "risk ratio": "ratio",
    "lift": "ratio",
    "risk by a landmark": "risk",
    "cumulative incidence": "risk",
    "time without a cause": "difference",
    "cause-specific hazard": "hazard",
    "ratio metric": "rate_difference",
}
SCALES = OUTCOMES | MORE_OUTCOMES
# In a large trial a few patients dominate these, which have a search of their own.
HEAVY_OUTCOMES = ("log-normal", "Pareto", "outlying")
LARGE_OUTCOMES = [name for name in SCALES if name not in HEAVY_OUTCOMES]
RATIOS = ("odds", "rate", "hazard", "ratio")
_UP_TO_HORIZON = (
    "time alive",
    "risk by a landmark",
    "cumulative incidence",
    "time without a cause",
)
SAMPLING = ("independent", "whole clusters", "arms within clusters", "weights", "missing outcomes")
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
# Of each covariate's main effect.
SHAPES = {"lines": lambda X: X, "bends": np.abs, "steps": lambda X: X > 0.5}
# For the tables. The keys stay as they are, since the seeds follow from them.
_IN_WORDS = {"labels": "categorical", "lines": "linear", "bends": "V-shaped", "steps": "stepped"}
# The number of strata, or minus their size.
STRATA = {"no strata": 0, "4 strata": 4, "strata of 4": -4, "matched pairs": -2, "strata of 8": -8}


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
    shape: str
    gaps: bool
    strata: str
    adjusted: bool
    sampling: str
    cluster_size: int  # on average
    cluster_share: float  # of the covariates' variance; of the noise, it is 0.3

    @classmethod
    def draw(cls, rng: Generator, outcomes: Iterable[str] = OUTCOMES) -> "NullDesign":
        def pick(*choices: Any) -> Any:
            return choices[rng.integers(len(choices))]

        while True:
            outcome, sampling = pick(*outcomes), pick("independent", "independent", *SAMPLING)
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
                shape=pick("lines", *SHAPES),
                gaps=pick(False, False, True),
                strata=pick("no strata", "no strata", "no strata", "4 strata", "strata of 4"),
                adjusted=SCALES[outcome] in RATIOS or pick(False, False, True),
                sampling=sampling,
                cluster_size=pick(2, 4, 10, 40) if "clusters" in sampling else 1,
                cluster_share=pick(0, 0.5, 1) if "clusters" in sampling else 0,
            )
            if design.is_feasible:
                return design

    def enlarged(self, rng: Generator) -> "NullDesign":
        """With enough patients for grouped draws, and covariates that are rare among them."""
        n = int(rng.choice([12_000, 12_000, 60_000]))
        carriers = int(rng.choice([10, 100, 1000]))
        cluster_size = min(self.cluster_size, n // 1000)
        return replace(self, n=n, n_covariates=10, carriers=carriers, cluster_size=cluster_size)

    @property
    def is_large(self) -> bool:
        return self.n > 10_000

    @property
    def is_feasible(self) -> bool:
        """Whether the smallest arm has three patients or clusters, and three events if need be."""
        shares = ARMS[self.arms]
        share = min(shares) / sum(shares)
        least = self.n * share / (2 if self.sampling == "missing outcomes" else 1)
        if self.outcome in _BOUNDED and self.outcome not in ("binary", "ranks"):
            least *= self.risk * np.exp(-abs(self.effect) / 2)
        n_clusters = self.n / self.cluster_size
        least = min(least, n_clusters * (share if self.sampling == "whole clusters" else 1 / 2))
        fits_strata = STRATA[self.strata] >= 0 or STRATA[self.strata] % sum(shares) == 0
        is_quick = self.n * self.n_covariates <= 60_000
        return least >= 3 and fits_strata and is_quick and 3 * self.carriers <= self.n

    @property
    def n_trials(self) -> int:
        """As many as take about the same time for every design."""
        if self.is_large:
            return max(8, 720_000 // self.n // (4 if SCALES[self.outcome] in RATIOS else 2))
        contrasts = 3 if self.arms == "three arms" else 1
        modelled = 4_000 * (SCALES[self.outcome] not in ("difference", "risk"))
        cost = 2_000 + modelled + contrasts * (self.n + 60) * (self.n_covariates + 3)
        return max(16, round(1.5e6 / cost))

    def __str__(self) -> str:
        has_risk = self.outcome in (*_BOUNDED, "zero-inflated") and self.outcome != "ranks"
        parts = [
            self.outcome + f" ({self.risk:.0%})" * has_risk,
            f"n = {self.n:,}",
            self.arms,
            f"effect {self.effect:g}",
            f"{self.n_covariates} {_IN_WORDS.get(self.covariates, self.covariates)}"
            + f" ({self.carriers} carriers)" * (self.covariates == "rare"),
            f"r = {self.correlation:g}" * (self.n_covariates > 1),
            f"{_IN_WORDS[self.shape]} " * (self.prognosis > 0) + f"prognosis {self.prognosis:g}",
            "missing values" * self.gaps,
            self.strata * bool(STRATA[self.strata]),
            "adjusted" * self.adjusted,
            self.sampling * (self.sampling != "independent")
            + f" of {self.cluster_size} (share {self.cluster_share:g})" * (self.cluster_size > 1),
        ]
        return ", ".join(filter(None, parts))

    @property
    def settings(self) -> dict[str, Any]:
        """What every estimator takes."""
        return {
            "effect_scale": SCALES[self.outcome],
            "horizon": 1 if self.outcome in _UP_TO_HORIZON else None,
            "categorical_features": [self.covariates == "labels"] * self.n_covariates,
        }

    @property
    def parameters(self) -> dict[str, Any]:
        """Of the test."""
        return self.settings | {
            "adjust": "linear" if self.adjusted else None,
            "max_cuts": 160 if self.is_large else "auto",
        }

    def simulate(self, rng: Generator, driver: Callable[..., Any] | None = None) -> dict[str, Any]:
        """The arguments of ``fit``. ``driver(X)``, from 0 to 1, multiplies the effect."""
        n, count = self.n, STRATA[self.strata]
        clusters = self._clusters(rng)
        n_clusters = clusters[-1] + 1
        strata = clusters * count // n_clusters if count >= 0 else clusters // -count

        def normal(groups: np.ndarray, share: float, *shape: int) -> np.ndarray:
            shared = rng.normal(size=(n_clusters, *shape))[groups]
            return np.sqrt(share) * shared + np.sqrt(1 - share) * rng.normal(size=(n, *shape))

        alike = self._alike(clusters, strata)
        X = self._covariates(normal(alike, self.cluster_share, 1 + self.n_covariates))
        total = SHAPES[self.shape](X).sum(axis=1)
        standard = (total - total.mean()) / (total.std() or 1)
        arm = self._arms(rng, clusters, strata)
        dose, noise = arm / arm.max(), normal(clusters if self.cluster_size > 1 else alike, 0.3)
        data = {
            "X": X,
            "treatment": np.array(list("abc"))[arm] if self.arms == "three arms" else arm,
            "strata": strata if count else None,
            "clusters": clusters if self.cluster_size > 1 else None,
        }
        if self.sampling == "weights":
            data["weights"] = np.exp(0.5 * standard.clip(-2, 2) + 0.7 * rng.normal(size=n))
        elif self.sampling == "missing outcomes":  # so that the rest seem to have an interaction
            kept = 0.2 + 0.7 * special.expit((2 * dose - 1) * standard * noise + dose - 0.5)
            data["weights"] = (rng.random(n) < kept) / kept
        if self.outcome in ("count with exposure", "ratio metric"):  # as would the counts alone
            data["exposure"] = np.exp(0.5 * dose * standard.clip(-2, 2)) * rng.uniform(0.1, 1.9, n)
        score = self.prognosis * standard + 0.3 * (strata % 2)
        felt = dose * (driver(X) if driver else 1)
        data["y"] = self._outcome(rng, score, felt, noise, data.get("exposure", 1))
        if self.gaps:  # A driver with gaps would leave something for its proxies to tell.
            gaps = rng.random(X.shape) < 0.25
            X[gaps & (np.arange(self.n_covariates) >= 2 * bool(driver))] = np.nan
        return data

    def _alike(self, clusters: np.ndarray, strata: np.ndarray) -> np.ndarray:
        """The groups whose patients have like covariates."""
        return clusters

    def _clusters(self, rng: Generator) -> np.ndarray:
        """Ascending. Pairs are all alike, and larger clusters differ widely in size."""
        if self.cluster_size <= 2:
            return np.arange(self.n) // self.cluster_size
        starts = rng.choice(np.arange(1, self.n), self.n // self.cluster_size - 1, replace=False)
        return np.cumsum(np.isin(np.arange(self.n), starts))

    def _arms(self, rng: Generator, clusters: np.ndarray, strata: np.ndarray) -> np.ndarray:
        """Every run of patients or clusters, group by group, has the arms in their shares."""
        cycle = np.repeat(np.arange(len(ARMS[self.arms])), ARMS[self.arms])
        if self.sampling == "arms within clusters":
            groups, units = clusters, np.arange(self.n)
        else:
            groups, units = strata[np.unique(clusters, return_index=True)[1]], clusters
        rounds = rng.permuted(np.tile(cycle, (len(groups) // len(cycle) + 1, 1)), axis=1)
        dealt = np.append(cycle[::-1], rounds)[: len(groups)]
        return dealt[np.lexsort((rng.random(len(groups)), groups))][units]

    def _covariates(self, normals: np.ndarray) -> np.ndarray:
        shared, own = np.sqrt(self.correlation), np.sqrt(1 - self.correlation)
        X = shared * normals[:, :1] + own * normals[:, 1:]
        if self.covariates == "rare":
            return 1.0 * (np.sort(X, axis=0)[-self.carriers] <= X)
        if self.covariates == "continuous":
            return X
        if self.covariates == "tied":
            return np.digitize(X, [-0.7, 0, 0.7]) - 1.0
        return 1.0 * np.digitize(X, [0, 1, 1.8])

    def _outcome(
        self, rng: Generator, score: np.ndarray, dose: np.ndarray, noise: np.ndarray, exposure: Any
    ) -> np.ndarray:
        """``noise`` is normal, and is what patients of a cluster share."""
        n, effect, luck = self.n, self.effect * dose, special.ndtr(noise)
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
                mistyped = np.isin(np.arange(n), rng.choice(n, rng.integers(1, 4)))
                return score + noise + effect + 1000 * mistyped
            case "binary":
                added = min(self.risk * abs(self.effect), 1 - 2 * self.risk)
                treated = dose if self.effect > 0 else 1 - dose
                return luck < 2 * self.risk * special.ndtr(2 * score) + added * treated
            case "odds":
                return luck < special.expit(special.logit(self.risk) + predictor)
            case "count" | "count with exposure":  # negative binomial
                frailty = special.gammaincinv(2, luck) / 2
                return rng.poisson(3 * self.risk * np.exp(predictor) * frailty * exposure)
            case "five grades":  # The risk is that of any but the lowest.
                edges = -special.logit(self.risk * np.array([1, 0.7, 0.4, 0.1]))
                return np.digitize(predictor + special.logit(luck), edges)
            case "ranks":
                return np.exp(2 * (predictor + special.logit(luck)))
            case "risk ratio":  # At a risk of 0.4, the highest is 0.9.
                baseline = 2.25 * self.risk * special.expit(2 * score)
                return luck < baseline * np.exp(effect - max(self.effect, 0))
            case "lift":  # The risk is that of spending at all, and at 0.4 everyone does.
                spends = luck < self.risk * 2 * special.expit(score) if self.risk < 0.4 else 1
                return spends * np.exp(predictor + rng.normal(size=n))
            case "ratio metric":
                frailty = special.gammaincinv(2, luck) / 2
                added = self.effect * (dose - (self.effect < 0))
                rate = 3 * self.risk * (np.exp(np.clip(score, -2, 2)) + added)
                return rng.poisson(rate * frailty * exposure)
            case outcome if outcome in _UP_TO_HORIZON:
                # Half fare by their covariates, and half by their arm.
                pace = np.where(rng.random(n) < 0.5, np.clip(score, -4, 4), effect)
                death = -np.log(luck) / np.exp(pace) / self.risk
                rival_rate = np.exp(-pace / 2)
                dropout = rng.exponential(3 * np.exp(-0.5 * dose * np.clip(score, -2, 2)))
                censoring = np.minimum(dropout, rng.uniform(0.3, 2, n))
            case _:
                death = -np.log(luck) / np.exp(predictor) / self.risk
                censoring = rng.uniform(0, 2, n)
                rival_rate = np.exp(0.5 * dose * np.clip(score, -2, 2)) / 2
        if self.outcome not in _COMPETING:
            return survival_outcome(death <= censoring, np.minimum(death, censoring))
        rival = rng.exponential(1 / rival_rate)
        time = np.min([death, rival, censoring], axis=0)
        return survival_outcome(death == time, time, competing=rival == time)


@dataclass(frozen=True)
class MatchedDesign(NullDesign):
    """A large trial of patients or clusters that were matched on their covariates."""

    households: float = 0  # the share of patients who live with one from another matched set

    @classmethod
    def like(cls, design: NullDesign, rng: Generator) -> "MatchedDesign":
        size = int(rng.choice([1, 1, 5, 50]))
        n = 60_000 if size == 50 else 12_000
        is_paired = design.arms != "3:1" and design.arms != "doses"
        changes = {
            "n": n,
            "arms": "1:1" if is_paired else design.arms,
            "strata": "matched pairs" if is_paired else "strata of 4",
            "sampling": "whole clusters" if size > 1 else "independent",
            "cluster_size": size,
            "cluster_share": float(rng.choice([0.5, 1])),
            "households": float(rng.choice([0, 0.01, 0.2])) * (size == 1),
        }
        return cls(**asdict(design.enlarged(rng)) | changes)

    def __str__(self) -> str:
        return super().__str__() + f", {self.households:.0%} in households" * bool(self.households)

    def simulate(self, rng: Generator, driver: Callable[..., Any] | None = None) -> dict[str, Any]:
        data = super().simulate(rng, driver)
        if n_households := int(self.households * self.n / 2):
            first, second = rng.choice(self.n, (2, n_households), replace=False)
            data["clusters"] = np.arange(self.n)
            data["clusters"][first] = second
        return data

    def _alike(self, clusters: np.ndarray, strata: np.ndarray) -> np.ndarray:
        return strata


@dataclass(frozen=True)
class FastDesign(NullDesign):
    """For ``max_cuts="fast"``. Most have few clusters, and the first covariate may be given."""

    given: str = ""

    @classmethod
    def like(cls, design: NullDesign, rng: Generator) -> "FastDesign":
        while True:
            n = int(rng.choice([6000, 6000, 6000, 60_000]))
            sampling = str(rng.choice([*SAMPLING, *["whole clusters"] * 3, "arms within clusters"]))
            n_clusters = int(rng.choice([24, 50, 50, 120, 400])) if "clusters" in sampling else n
            changes = {
                "n": n,
                "n_covariates": 10,
                "carriers": int(rng.choice([10, 100, 1000])),
                "strata": str(rng.choice(["no strata", *STRATA])),
                "sampling": sampling,
                "cluster_size": n // n_clusters,
                "cluster_share": float(rng.choice([0, 0.5, 1])),
                "given": str(rng.choice(["", "", "", "a driver", "100 levels"])),
            }
            found = cls(**asdict(design) | changes)
            n_sets = n_clusters // {"strata of 4": 4, "matched pairs": 2}.get(found.strata, 1)
            if replace(found, n_covariates=1).is_feasible and n_sets >= 24:
                return found

    @property
    def is_large(self) -> bool:
        return True

    def __str__(self) -> str:
        return super().__str__() + f", given {self.given}" * bool(self.given)

    @property
    def parameters(self) -> dict[str, Any]:
        parameters = super().parameters | {"max_cuts": "fast", "given": [0] if self.given else None}
        parameters["categorical_features"][0] |= self.given == "100 levels"
        return parameters

    def simulate(self, rng: Generator, driver: Callable[..., Any] | None = None) -> dict[str, Any]:
        data = super().simulate(
            rng, (lambda X: X[:, 0] > 0) if self.given == "a driver" else driver
        )
        if self.given == "100 levels":
            data["X"][:, 0] = rng.integers(100, size=self.n)
        return data


# Those that cannot have an effect of 30.
_BOUNDED = tuple(list(SCALES)[list(SCALES).index("binary") :])
_COMPETING = ("cumulative incidence", "time without a cause", "cause-specific hazard")
# The gentlest design, for studies to vary.
NOISE = NullDesign(
    n=200,
    arms="1:1",
    outcome="normal",
    risk=0.4,
    effect=1,
    n_covariates=1,
    covariates="continuous",
    carriers=6,
    correlation=0.7,
    prognosis=0,
    shape="lines",
    gaps=False,
    strata="no strata",
    adjusted=False,
    sampling="independent",
    cluster_size=1,
    cluster_share=0,
)
