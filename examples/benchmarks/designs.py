"""Power in each design, beside the interaction term of the regression usually fitted to it.

Needs statsmodels.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import statsmodels.api as sm
from _study import Study, assign, error, rejections
from scipy import special
from statsmodels.miscmodels.ordinal_model import OrderedModel

from skcumtest import CombinedInteractionTest, survival_outcome

N, N_TRIALS, HORIZON = 600, 400, 1.5
# Each has a standard deviation of about 1 for a uniform x.
SHAPES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "none": lambda x: 0 * x,
    "line": lambda x: 3.5 * (x - 0.5),
    "top fifth": lambda x: 2.5 * ((x > 0.8) - 0.2),
    "interval": lambda x: 2.0 * ((abs(x - 0.5) < 0.2) - 0.4),
}
# The regression, and the size of the interaction.
DESIGNS = {
    "30 whole clusters": ("least squares, clustered errors", 0.2),
    "300 pairs": ("least squares, clustered errors", 0.2),
    "weights": ("weighted least squares, HC3", 0.27),
    "exposure": ("Poisson with an offset, HC0", 0.2),
    "five grades": ("proportional odds", 0.36),
    "time alive": ("censoring-weighted least squares, HC0", 0.6),
    "risk ratio": ("Poisson, HC0", 0.25),
    "lift": ("Poisson, HC0", 0.25),
    "risk by a landmark": ("least squares on pseudo-observations, HC3", 0.6),
    "cumulative incidence": ("Fine-Gray", 0.6),
    "ratio metric": ("rates by least squares, weighted by exposure, HC3", 0.45),
    "heavy tails, difference": ("least squares, HC3", 0.36),
    "heavy tails, odds": ("least squares, HC3", 0.36),
}
SCALES = {
    "five grades": "odds",
    "heavy tails, odds": "odds",
    "risk ratio": "ratio",
    "lift": "ratio",
    "risk by a landmark": "risk",
    "cumulative incidence": "risk",
    "ratio metric": "rate_difference",
}
UP_TO_HORIZON = ("time alive", "risk by a landmark", "cumulative incidence")


def simulate(rng: np.random.Generator, design: str, shape: str) -> dict[str, Any]:
    clusters = np.arange(N) // (2 if design == "300 pairs" else 20)
    X, t, noise = rng.random((N, 3)), assign(rng, N), rng.normal(size=N)
    data: dict[str, Any] = {}
    if design in ("30 whole clusters", "300 pairs"):
        t = np.arange(N) % 2 if design == "300 pairs" else assign(rng, 30)[clusters]
        noise = np.sqrt(0.8) * noise + np.sqrt(0.2) * rng.normal(size=N)[clusters]
        data["clusters"] = clusters
    mean = (X[:, 0] + X[:, 1] - 1) + t * (0.3 + DESIGNS[design][1] * SHAPES[shape](X[:, 0]))
    y = mean + noise
    if design == "weights":
        data["weights"] = rng.lognormal(0, 0.7, N)
    elif design == "exposure":
        data["exposure"] = rng.uniform(0.2, 2, N)
        y = rng.poisson(data["exposure"] * np.exp(mean) * rng.gamma(4, 1 / 4, N))
    elif design == "five grades":
        y = np.digitize(mean + rng.logistic(size=N), [-1.5, -0.5, 0.5, 1.5])
    elif design in UP_TO_HORIZON:  # The chance of lasting past the horizon is linear in the mean.
        death = rng.uniform(0, HORIZON, N) + HORIZON * (rng.random(N) < 0.45 + mean / 4.5)
        censoring = rng.uniform(0.3, 3, N)
        rival = rng.exponential(4, N) if design == "cumulative incidence" else np.full(N, np.inf)
        time = np.min([death, rival, censoring], axis=0)
        y = survival_outcome(death == time, time, competing=rival == time)
    elif design == "risk ratio":
        y = 1.0 * (rng.random(N) < 0.9 * np.exp((mean - 1.7) * 0.6))
    elif design == "lift":
        y = np.exp(mean + noise)
    elif design == "ratio metric":
        data["exposure"] = rng.uniform(0.2, 2, N)
        y = rng.poisson(data["exposure"] * (2.5 + mean) * rng.gamma(4, 1 / 4, N))
    elif design.startswith("heavy"):
        y = mean + special.stdtrit(1.5, special.ndtr(noise))
    return data | {"X": X, "y": y, "treatment": t}


def regression(design: str, X: np.ndarray, y: np.ndarray, treatment: Any, **data: Any) -> float:
    terms = np.c_[treatment * X[:, 0], treatment, X, np.ones(N)]
    if "clusters" in data:
        options = {"cov_kwds": {"groups": data["clusters"]}, "use_t": True}
        model = sm.OLS(y, terms).fit(cov_type="cluster", **options)
    elif design == "cumulative incidence":
        return fine_gray(terms[:, :-1], y)[1]
    elif design == "ratio metric":
        model = sm.WLS(y / data["exposure"], terms, data["exposure"]).fit(cov_type="HC3")
    elif design == "risk by a landmark":
        model = sm.OLS(jackknifed_risks(y), terms).fit(cov_type="HC3")
    elif design in ("exposure", "risk ratio", "lift"):
        model = sm.GLM(y, terms, sm.families.Poisson(), **data).fit(cov_type="HC0")
    elif design == "five grades":
        model = OrderedModel(y, terms[:, :-1], distr="logit").fit(method="bfgs", disp=0)
    elif design == "time alive":
        time, known = np.minimum(y["time"], HORIZON), y["event"] | (y["time"] >= HORIZON)
        followed = sm.SurvfuncRight(time, ~known)
        chances = np.append(1, followed.surv_prob)[np.searchsorted(followed.surv_times, time)]
        model = sm.WLS(time[known], terms[known], 1 / chances[known]).fit(cov_type="HC0")
    else:
        model = sm.WLS(y, terms, data.get("weights", 1.0)).fit(cov_type="HC3")
    return float(model.pvalues[0])


def jackknifed_risks(y: np.ndarray) -> np.ndarray:
    """Pseudo-observations of the risk by the horizon, from one curve less each patient in turn."""
    times = np.sort(y["time"][y["event"] & (y["time"] <= HORIZON)])
    at_risk = y["time"][:, None] >= times
    died = y["time"][:, None] == times
    without = np.prod(1 - (1 - died) / (at_risk.sum(axis=0) - at_risk), axis=1)
    return 1 - (N * np.prod(1 - 1 / at_risk.sum(axis=0)) - (N - 1) * without)


def fine_gray(terms: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """The first term's coefficient and p-value, for times without ties.

    After a competing event a patient stays at risk, weighted by the chance of still being followed.
    The sandwich takes those weights as known, as R's ``finegray`` with ``coxph`` does.
    """
    time = y["time"]
    events = np.flatnonzero(y["event"])
    curve = sm.SurvfuncRight(time, ~y["event"] & ~y["competing"])
    followed = np.append(1, curve.surv_prob)[np.searchsorted(curve.surv_times, time)]
    lingering = y["competing"] * followed[events, None] / followed
    at_risk = np.where(time >= time[events, None], 1, lingering)  # (n_events, n_patients)
    slopes = np.zeros(terms.shape[1])
    for _ in range(10):  # Newton's method
        shares = at_risk * np.exp(terms @ slopes)
        shares /= shares.sum(axis=1, keepdims=True)
        means = shares @ terms
        inverse = np.linalg.inv(terms.T * shares.sum(axis=0) @ terms - means.T @ means)
        slopes += inverse @ np.sum(terms[events] - means, axis=0)
    scores = shares.T @ means - terms * shares.sum(axis=0)[:, None]
    scores[events] += terms[events] - means
    return slopes[0], 2 * special.ndtr(-abs(slopes[0]) / np.linalg.norm(scores @ inverse[0]))


def one_trial(rng: np.random.Generator, design: str, shape: str) -> tuple[float, float]:
    data = simulate(rng, design, shape)
    test = CombinedInteractionTest(
        n_permutations=999,
        correction="none",
        adjust="linear",
        effect_scale=SCALES.get(design, "auto"),
        horizon=HORIZON if design in UP_TO_HORIZON else None,
        random_state=rng,
    )
    return test.fit(**data).pvalues_[0], regression(design, **data)


def main() -> None:
    study = Study(__doc__)

    def cell(design: str, shape: str) -> str:
        pvalues = study.repeat(one_trial, N_TRIALS, design, shape).T
        show = rejections if shape == "none" else lambda each: f"{np.mean(each <= 0.05):.2f}"
        return " / ".join(map(show, pvalues))

    study.table(
        "designs",
        [
            "Design",
            "Regression",
            "False positives, ours / the regression's",
            "Power for a line",
            "Power for the top fifth",
            "Power for an interval",
        ],
        ([name, DESIGNS[name][0], *(cell(name, shape) for shape in SHAPES)] for name in DESIGNS),
        f"Rejections at 0.05, ours / the regression's, in {N_TRIALS} trials of {N} patients. Both "
        f"adjust for three covariates. The standard error is {error(0.05, N_TRIALS):.3f} with no "
        f"interaction, and at most {error(0.5, N_TRIALS):.3f} otherwise.",
    )


if __name__ == "__main__":
    main()
