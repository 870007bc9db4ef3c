"""False positives of the combined test under each null, when no covariate changes the effect."""

from collections.abc import Callable
from typing import Any

import numpy as np
from _study import Study, assign, error, rejections

from skcumtest import CombinedInteractionTest, MaxBridgeTest, datasets

N_TRIALS = 10_000
N_DRAWS = 1999
LEVELS = (0.05, 0.01, 0.001)
NULLS = ("treatment", "sign", "order", "asymptotic")

Generator = np.random.Generator


def simulated(
    rng: Generator,
    n: int = 200,
    share: float = 0.5,
    mean: Callable[..., Any] = lambda x: 0,
    sd: Callable[..., Any] = lambda x, t: 1,
    noise: Callable[..., Any] = Generator.standard_normal,
    seen: Callable[..., Any] = lambda x: x,
) -> dict[str, Any]:
    """A trial with a constant effect of 1, in which ``seen(x)`` is the covariate."""
    x, t = rng.random(n), assign(rng, n, share)
    return {"X": seen(x)[:, None], "y": mean(x) + t + sd(x, t) * noise(rng, n), "treatment": t}


def skewed(rng: Generator) -> dict[str, Any]:
    return simulated(
        rng, sd=lambda x, t: np.exp(3 * x**2), noise=lambda rng, n: rng.lognormal(0, 0.7, n)
    )


def events(rng: Generator, n: int, risk: Callable[..., Any], share: float = 0.5) -> dict[str, Any]:
    x, t = rng.random(n), assign(rng, n, share)
    return {"X": x[:, None], "y": rng.random(n) < risk(x, t), "treatment": t}


def stratified(rng: Generator, size: int, shares: tuple[float, ...]) -> dict[str, Any]:
    """The covariate, the outcome and perhaps the allocation all differ between strata."""
    n_strata = 200 // size
    strata, level = np.repeat(np.arange(n_strata), size), np.linspace(0, 1, n_strata)
    t = np.concatenate([assign(rng, size, shares[k % len(shares)]) for k in range(n_strata)])
    x = level[strata] + 0.2 * rng.random(len(t))
    return {
        "X": x[:, None],
        "y": 3 * x + t + rng.standard_normal(len(t)),
        "treatment": t,
        "strata": strata,
    }


def several_arms(rng: Generator, labels: list[Any]) -> dict[str, Any]:
    x, arm = rng.random(200), rng.permutation(200) % len(labels)
    y = 5 * x + np.sqrt(arm) + rng.standard_normal(200)
    return {"X": x[:, None], "y": y, "treatment": np.array(labels)[arm]}


def control_arm(name: str) -> tuple[np.ndarray, np.ndarray]:
    if name == "OPT":
        trial = datasets.load_opt()
        rows = trial.treatment == "C"
        return trial.data.loc[rows, ["BL.PD.avg"]].to_numpy(), trial.target[rows].to_numpy()
    trial = datasets.load_colon()
    rows = (trial.treatment == "Obs").to_numpy()
    return trial.data.loc[rows, ["nodes"]].to_numpy(), trial.target["event"][rows]


CONTROL_ARMS = {name: control_arm(name) for name in ("OPT", "colon")}


def sham(rng: Generator, name: str) -> dict[str, Any]:
    X, y = CONTROL_ARMS[name]
    return {"X": X, "y": y, "treatment": assign(rng, len(y))}


def slope(x: np.ndarray) -> np.ndarray:
    return 5 * x


def in_small_arm(x: np.ndarray, t: np.ndarray) -> np.ndarray:
    return np.where(t == 0, 0.2 + 3 * x**2, 1)


CASES: dict[str, Callable[[Generator], dict[str, Any]]] = {
    "constant effect": simulated,
    "prognostic, y = 5x + ...": lambda rng: simulated(rng, mean=slope),
    "prognostic, n = 24": lambda rng: simulated(rng, 24, mean=slope),
    "prognostic, n = 60": lambda rng: simulated(rng, 60, mean=slope),
    "prognostic, n = 5,000": lambda rng: simulated(rng, 5000, mean=slope),
    "skewed and prognostic": skewed,
    "heavy tails (t, 2 df)": lambda rng: simulated(rng, noise=lambda rng, n: rng.standard_t(2, n)),
    "noise sd 0.2 + 2x": lambda rng: simulated(rng, sd=lambda x, t: 0.2 + 2 * x),
    "ties: 4 values": lambda rng: simulated(rng, mean=slope, seen=lambda x: np.floor(4 * x)),
    "rare level: 3%": lambda rng: simulated(rng, mean=slope, seen=lambda x: x >= np.sort(x)[-6]),
    "rare unordered levels": lambda rng: simulated(
        rng, mean=slope, seen=lambda x: np.digitize(x, [0.5, 0.95, 0.98]).astype(str)
    ),
    "70% missing": lambda rng: simulated(
        rng, mean=slope, seen=lambda x: np.where(rng.random(200) < 0.7, np.nan, x)
    ),
    "rare events: 3%, no effect": lambda rng: events(rng, 500, lambda x, t: 0.06 * x),
    "rare events: 2% and 6%": lambda rng: events(rng, 500, lambda x, t: 0.04 * (x + t)),
    "3:1 arms, prognostic": lambda rng: simulated(rng, share=0.75, mean=slope),
    "3:1 arms, small arm twice as noisy": lambda rng: simulated(
        rng, share=0.75, sd=lambda x, t: 2 - t
    ),
    "3:1 arms, sd 0.2 + 3x² in the small one": lambda rng: simulated(
        rng, share=0.75, sd=in_small_arm
    ),
    "1:1 arms, sd 0.2 + 3x² in one": lambda rng: simulated(rng, sd=in_small_arm),
    "an arm of 3 in 60": lambda rng: simulated(rng, 60, share=0.05, mean=slope),
    "4 strata, 1:4 and 1:1": lambda rng: stratified(rng, 50, (0.2, 0.5)),
    "matched pairs": lambda rng: stratified(rng, 2, (0.5,)),
    "4 doses": lambda rng: several_arms(rng, [0, 1, 2, 4]),
    "3 unordered arms": lambda rng: several_arms(rng, ["a", "b", "c"]),
    "OPT controls, sham treatment": lambda rng: sham(rng, "OPT"),
    "colon controls, sham treatment": lambda rng: sham(rng, "colon"),
}


def one_trial(rng: Generator, case: str) -> list[float]:
    trial = CASES[case](rng)
    tests = [
        CombinedInteractionTest(n_permutations=N_DRAWS, null=null, random_state=rng)
        for null in NULLS[:3]
    ]
    return [test.fit(**trial).pvalues_[0] for test in [*tests, MaxBridgeTest(null="asymptotic")]]


def main() -> None:
    study = Study(__doc__)

    def row(case: str) -> list[str]:
        pvalues = study.repeat(one_trial, N_TRIALS // (4 if "5,000" in case else 1), case)
        return [
            case,
            *(" / ".join(rejections(each, level) for level in LEVELS) for each in pvalues.T),
        ]

    errors = " / ".join(f"{error(level, N_TRIALS):.4f}" for level in LEVELS)
    study.table(
        "calibration",
        ["No interaction, and...", *NULLS[:3], "asymptotic (MaxB)"],
        map(row, CASES),
        f"Each cell is the share of trials with p at most {' / '.join(map(str, LEVELS))}, from "
        f"{N_TRIALS:,} trials with {N_DRAWS:,} draws. Standard errors are {errors}, and twice that "
        "at n = 5,000, which has a quarter of the trials. Bold is over by more than three of them.",
    )


if __name__ == "__main__":
    main()
