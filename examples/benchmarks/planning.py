"""`power_curve` beside trials from the true law, with a constant effect, and from small pilots."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from _study import Study, assign, error
from scipy.special import expit
from scipy.stats import norm

from skcumtest import CombinedInteractionTest, power_curve, survival_outcome

N_COLUMNS = 10
N_TRIALS = 1000
REGISTRY = 10_000
CLUSTER_SIZE = 10
HORIZON = 1.0


def prognosis(X: np.ndarray) -> np.ndarray:
    """A line, a bend and a step, with a standard deviation of about 1."""
    return 0.6 * X[:, 0] + np.abs(X[:, 1]) - 0.8 + (X[:, 2] > 0) - 0.5


def normal(rng: np.random.Generator, X: np.ndarray, effect: np.ndarray) -> np.ndarray:
    return prognosis(X) + effect + rng.normal(size=len(X))


def uneven(rng: np.random.Generator, X: np.ndarray, effect: np.ndarray) -> np.ndarray:
    return np.exp(prognosis(X) / 2) * rng.exponential(size=len(X)) + effect


def amounts(rng: np.random.Generator, X: np.ndarray, ratio: np.ndarray) -> np.ndarray:
    return np.exp(prognosis(X) / 2) * rng.exponential(size=len(X)) * ratio


def risks(rng: np.random.Generator, X: np.ndarray, effect: np.ndarray) -> np.ndarray:
    return 1 * (rng.random(len(X)) < 0.6 * expit(prognosis(X) - 0.5) + effect)


def odds(rng: np.random.Generator, X: np.ndarray, ratio: np.ndarray) -> np.ndarray:
    return 1 * (rng.logistic(size=len(X)) < prognosis(X) - 1 + np.log(ratio))


def hazards(rng: np.random.Generator, X: np.ndarray, ratio: np.ndarray) -> np.ndarray:
    times = (rng.exponential(size=len(X)) / ratio / np.exp(prognosis(X) / 2)) ** (2 / 3)
    ends = rng.uniform(0.5, 2.5, len(X))
    return survival_outcome(times < ends, np.minimum(times, ends))


def landmark(rng: np.random.Generator, X: np.ndarray, effect: np.ndarray) -> np.ndarray:
    risk = 0.2 + 0.4 * expit(prognosis(X)) + effect
    times = HORIZON * rng.exponential(size=len(X)) / -np.log1p(-risk)
    ends = rng.uniform(0.5, 2.5, len(X))
    return survival_outcome(times < ends, np.minimum(times, ends))


def shared(rng: np.random.Generator, n: int, spread: float) -> np.ndarray:
    return np.repeat(rng.normal(0, spread, n // CLUSTER_SIZE), CLUSTER_SIZE)


def clustered(rng: np.random.Generator, X: np.ndarray, effect: np.ndarray) -> np.ndarray:
    return normal(rng, X, effect) + shared(rng, len(X), 0.5)


def clustered_risks(rng: np.random.Generator, X: np.ndarray, effect: np.ndarray) -> np.ndarray:
    logits = prognosis(X) - 0.5 + shared(rng, len(X), 1.5)
    return 1 * (rng.random(len(X)) < 0.6 * expit(logits) + effect)


class Design(NamedTuple):
    law: Callable[..., np.ndarray]
    size: float  # of the effect where the first covariate is positive, or within 0.7 of 0
    n_patients: int = 600
    scale: str = "auto"
    allocation: float = 0.5
    is_interval: bool = False
    clusters: str | None = None  # "whole" or "within"; the first covariate is then the cluster's
    adjust: str | None = "smooth"

    @property
    def no_effect(self) -> float:
        return float(self.scale in ("odds", "ratio", "hazard"))

    def effect(self, X: np.ndarray) -> np.ndarray:
        responds = np.abs(X[:, 0]) < 0.7 if self.is_interval else X[:, 0] > 0
        return np.where(responds, self.size, self.no_effect)

    def test(self, rng: np.random.Generator) -> CombinedInteractionTest:
        horizon = HORIZON if self.scale == "risk" else None
        return CombinedInteractionTest(
            adjust=self.adjust, effect_scale=self.scale, horizon=horizon, random_state=rng
        )

    def patients(self, rng: np.random.Generator, n: int) -> tuple[np.ndarray, Any]:
        X = rng.normal(size=(n, N_COLUMNS))
        if self.clusters is None:
            return X, None
        X[:, 0] = shared(rng, n, 1)
        return X, np.arange(n) // CLUSTER_SIZE


DESIGNS = {
    "normal": Design(normal, 0.65),
    "normal, unadjusted": Design(normal, 0.8, adjust=None),
    "an interval, 3:1": Design(normal, 0.9, allocation=0.75, is_interval=True),
    "skewed, uneven variance": Design(uneven, 0.85),
    "ratio of means": Design(amounts, 2.0, scale="ratio"),
    "risk difference": Design(risks, 0.27),
    "odds ratio": Design(odds, 4.0, scale="odds"),
    "hazard ratio": Design(hazards, 0.42, scale="hazard"),
    "risk by a horizon": Design(landmark, 0.3, scale="risk"),
    "whole clusters": Design(clustered, 1.3, clusters="whole"),
    "whole clusters, risks": Design(clustered_risks, 0.38, clusters="whole"),
    "arms within clusters": Design(clustered, 0.8, clusters="within"),
}


def true_trial(rng: np.random.Generator, name: str) -> bool:
    design = DESIGNS[name]
    n = design.n_patients
    X, clusters = design.patients(rng, n)
    if design.clusters == "whole":
        treated = assign(rng, n // CLUSTER_SIZE, design.allocation)[clusters]
    elif design.clusters == "within":
        treated = np.concatenate([assign(rng, CLUSTER_SIZE) for _ in range(n // CLUSTER_SIZE)])
    else:
        treated = assign(rng, n, design.allocation)
    y = design.law(rng, X, np.where(treated, design.effect(X), design.no_effect))
    return design.test(rng).fit(X, y, treated, clusters=clusters).adjusted_pvalues_[0] <= 0.05


def planned(
    rng: np.random.Generator, name: str, n_pilot: int, n_trials: int, is_constant: bool = False
) -> float:
    design = DESIGNS[name]
    X, clusters = design.patients(rng, n_pilot)
    table = power_curve(
        X,
        design.law(rng, X, np.full(n_pilot, design.no_effect)),
        design.size if is_constant else design.effect,
        2000 if is_constant else design.n_patients,
        test=design.test(rng),
        allocation=design.allocation,
        clusters=clusters,
        cluster_randomized=design.clusters != "within",
        n_trials=n_trials,
        random_state=rng,
    )
    return table["power"][0]


def accuracy_row(study: Study, name: str) -> list[Any]:
    n_trials = 2 if study.quick else N_TRIALS // 8
    return [
        name,
        study.repeat(true_trial, N_TRIALS, name).mean(),
        study.repeat(planned, 8, name, 500 if study.quick else REGISTRY, n_trials).mean(),
        study.repeat(planned, 40, name, 80, 1 if study.quick else 10, True).mean(),
    ]


def pilot_row(study: Study, name: str, n_pilot: int) -> list[Any]:
    powers = study.repeat(planned, 30, name, n_pilot, 2 if study.quick else 100)
    return [name, n_pilot, *(f"{each:.2f}" for each in np.quantile(powers, [0.1, 0.5, 0.9]))]


def textbook_row(study: Study, share: float, allocation: float) -> list[Any]:
    """Two subgroups, a difference in effect of half the noise's standard deviation."""
    rng = np.random.default_rng(0)
    X = assign(rng, REGISTRY, share)[:, None]
    variance = 1 / (share * (1 - share) * allocation * (1 - allocation))
    textbook = variance * ((norm.ppf(0.975) + norm.ppf(0.8)) / 0.5) ** 2
    table = power_curve(
        X,
        rng.normal(size=REGISTRY),
        0.5 * X[:, 0],
        np.round(textbook * np.array([0.6, 0.85, 1.15, 1.5])),
        allocation=allocation,
        n_trials=4 if study.quick else N_TRIALS,
        random_state=rng,
    )
    needed = table.loc[0, ["n_needed", "n_needed_lower", "n_needed_upper"]]
    simulated = "{:.0f} ({:.0f} to {:.0f})".format(*needed)
    return [f"{share:.0%}", f"{allocation:.0%}", f"{textbook:.0f}", simulated]


def time_row(study: Study, name: str, effect: Any) -> list[Any]:
    rng = np.random.default_rng(0)
    n_fits = 2 if study.quick else 100
    X = rng.normal(size=(2000, N_COLUMNS))
    treated = assign(rng, len(X))
    CombinedInteractionTest(adjust="smooth").fit(X, normal(rng, X, 0), treated)  # to compile
    start = time.perf_counter()
    for _ in range(n_fits):
        CombinedInteractionTest().fit(X, normal(rng, X, treated * effect(X)), treated)
    one_fit = (time.perf_counter() - start) / n_fits
    start = time.perf_counter()
    options = {"n_trials": 2} if study.quick else {}
    power_curve(X[:300], normal(rng, X[:300], 0), effect, range(400, 2001, 400), **options)
    seconds = time.perf_counter() - start
    return [name, f"{seconds:.0f}", f"{seconds / one_fit:,.0f}"]


def main() -> None:
    study = Study(__doc__)
    study.table(
        "planning_accuracy",
        [
            "Design",
            "True power",
            "Planned from a registry",
            "Any finding with a constant effect, from a pilot of 80",
        ],
        (accuracy_row(study, name) for name in [*DESIGNS][:: 5 if study.quick else 1]),
        f"Trials of 600 patients by {N_COLUMNS} covariates, with Holm's correction. Each power "
        f"rests on {N_TRIALS:,} trials, so a difference has a standard error of about "
        f"{error(0.7, N_TRIALS) * 2**0.5:.2f}. The plan is the mean over 8 registries of "
        f"{REGISTRY:,}. The last column has a constant effect, and 40 pilots that are each "
        f"resampled to 2,000 patients 10 times (standard error {error(0.05, 400):.3f}).",
    )
    study.table(
        "planning_pilots",
        [
            "Design",
            "Patients in the pilot",
            "Planned power: 10th percentile",
            "Median",
            "90th percentile",
        ],
        (
            pilot_row(study, name, n)
            for name in ("normal", "risk difference")
            for n in (40, 80, 300)
        ),
        "Planned power over 30 pilots. Each plan has 100 trials, whose own error accounts for "
        "0.06 either way.",
    )
    study.table(
        "planning_textbook",
        ["In the subgroup", "Treated", "Patients by the formula", "Patients by simulation"],
        (textbook_row(study, *shares) for shares in ((0.5, 0.5), (0.25, 0.5), (0.5, 0.75))),
        "For 80% power, if one binary covariate changes the effect by half a standard deviation.",
    )
    effects = {"A step": lambda X: 0.45 * (X[:, 0] > 0), "Constant": lambda X: 0.45}
    study.table(
        "planning_time",
        ["Effect", "Seconds", "In default fits of 2,000 patients"],
        (time_row(study, *each) for each in effects.items()),
        f"Five sizes from 400 to 2,000 patients by {N_COLUMNS} columns, with the defaults.",
    )


if __name__ == "__main__":
    main()
