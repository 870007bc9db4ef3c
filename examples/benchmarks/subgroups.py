"""The intervals of `SubgroupFinder` and `SubgroupEffects`: coverage, power, bias and shrinkage."""

import timeit
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from _null_designs import NOISE, RATIOS, NullDesign
from _study import Study, assign, error
from scipy import special, stats
from threadpoolctl import threadpool_limits

from skcumtest import (
    ModifiedOutcomeRegressor,
    SubgroupEffects,
    SubgroupFinder,
    datasets,
    survival_outcome,
)
from skcumtest._effects import Comparison, compare, read_adjustment
from skcumtest._reading import read_trial
from skcumtest._scales.estimand import Estimand
from skcumtest._subgroups.curves import effects_along
from skcumtest._trial import DesignArguments, Trial

N_TRIALS, N_PATIENTS, N_TRUTH = 400, 600, 40_000
SCALES = ("difference", "odds", "rate", "hazard")
USUAL = replace(NOISE, n=400, n_covariates=5, correlation=0.3, prognosis=1, effect=0)
POPULATIONS: dict[tuple[str, float], Trial] = {}
SMALL = {"n_covariates": 3, "risk": 0.02}
# What each changes in USUAL. With no interaction the search is at its most misleading.
DESIGNS: dict[str, dict[str, Any]] = {
    "normal": {},
    "60 patients": {"n": 60},
    "50 covariates": {"n_covariates": 50},
    "depth 2": {},
    "categorical, missing values": {"covariates": "labels", "gaps": True},
    "effect of 30": {"effect": 30},
    "uneven variance, 3:1": {"outcome": "uneven variance", "arms": "3:1"},
    "log-normal": {"outcome": "log-normal"},
    "log-normal, 1,200 patients": {"outcome": "log-normal", "n": 1200},
    "log-normal, 9:1": {"outcome": "log-normal", "arms": "9:1"},
    "Pareto, 3:1": {"outcome": "Pareto", "arms": "3:1"},
    "2% spend, 19:1": {"outcome": "zero-inflated", "arms": "19:1", "n": 3000, **SMALL},
    "2% risk, 9:1": {"outcome": "binary", "arms": "9:1", "n": 2000, **SMALL},
    "10% risk, doubled": {"outcome": "binary", "risk": 0.1, "effect": 1},
    "odds, 10% risk, 3:1": {"outcome": "odds", "risk": 0.1, "arms": "3:1"},
    "five grades": {"outcome": "five grades"},
    "counts, 9:1": {"outcome": "count", "arms": "9:1", "effect": 1},
    "counts with exposure": {"outcome": "count with exposure", "effect": 1},
    "hazard, 3:1": {"outcome": "survival", "arms": "3:1"},
    "time alive": {"outcome": "time alive"},
    "risk ratio, risks up to 0.9": {"outcome": "risk ratio", "effect": 0.3},
    "risk ratio, 10% risk, 9:1": {"outcome": "risk ratio", "risk": 0.1, "arms": "9:1", "n": 1000},
    "lift": {"outcome": "lift", "effect": 1},
    "lift, 9:1": {"outcome": "lift", "arms": "9:1"},
    "lift, 2% spend, 3:1": {"outcome": "lift", "arms": "3:1", "n": 3000, **SMALL},
    "risk by a landmark": {"outcome": "risk by a landmark"},
    "2% risk by a landmark, 9:1": {
        "outcome": "risk by a landmark",
        "arms": "9:1",
        "n": 2000,
        **SMALL,
    },
    "cumulative incidence, 3:1": {"outcome": "cumulative incidence", "arms": "3:1"},
    "time without a cause": {"outcome": "time without a cause"},
    "cause-specific hazard": {"outcome": "cause-specific hazard", "prognosis": 0},
    "ratio metric": {"outcome": "ratio metric", "effect": 1, "prognosis": 0},
    "sparse ratio metric, 9:1": {
        "outcome": "ratio metric",
        "prognosis": 0,
        "arms": "9:1",
        "n": 2000,
        **SMALL,
    },
    "doses": {"arms": "doses"},
    "three arms": {"arms": "three arms"},
    "strata of 4": {"strata": "strata of 4"},
    "40 whole clusters": {"sampling": "whole clusters", "cluster_size": 10, "cluster_share": 0.5},
    "counts, 40 whole clusters": {
        "outcome": "count",
        "sampling": "whole clusters",
        "cluster_size": 10,
        "cluster_share": 0.5,
    },
    "arms within clusters": {"sampling": "arms within clusters", "cluster_size": 10},
    "weights, log-normal": {"sampling": "weights", "outcome": "log-normal", "arms": "3:1"},
    "weights, hazard": {"sampling": "weights", "outcome": "survival"},
    "weights for missing outcomes": {"sampling": "missing outcomes"},
    "propensity from 0.1 to 0.9": {},
    "strata treated at 50, 70 and 90%": {"n": 600},
}
# The designs that are also run adjusted, and for what.
ADJUSTED: dict[str, Any] = {
    "normal": "all",
    "60 patients": [0, 1],
    "log-normal, 9:1": "all",
    "2% risk, 9:1": [0, 1],
    "odds, 10% risk, 3:1": [0, 1],
    "counts, 9:1": "all",
    "hazard, 3:1": "all",
    "time alive": [0, 1],
    "risk ratio, risks up to 0.9": [0, 1],
    "lift, 9:1": "all",
    "cumulative incidence, 3:1": "all",
    "ratio metric": "all",
    "40 whole clusters": "all",
    "strata treated at 50, 70 and 90%": [0, 1],
}
# For the table of contrasts only.
MORE_DESIGNS: dict[str, dict[str, Any]] = {
    "nothing prognostic": {"prognosis": 0},
    "nothing prognostic, 120 patients": {"prognosis": 0, "n": 120},
    "nothing prognostic, hazard": {"prognosis": 0, "outcome": "survival"},
    "pooled trials, given the trial": {"n": 1000},
}
CONTRASTED = (
    *ADJUSTED,
    "log-normal, 1,200 patients",
    "2% spend, 19:1",
    "five grades",
    "strata of 4",
    *MORE_DESIGNS,
)


def true_effect(design: NullDesign) -> float:
    if design.outcome == "binary":
        return design.risk * design.effect
    if design.outcome == "ratio metric":
        return 3 * design.risk * design.effect
    return np.exp(design.effect) if design.parameters["effect_scale"] in RATIOS else design.effect


def covers(table: Any, truth: Any) -> np.ndarray:
    return np.array((table["lower"] <= truth) & (truth <= table["upper"]))


def read(data: dict[str, Any], design: NullDesign) -> Trial:
    arguments = DesignArguments(*map(data.get, DesignArguments._fields))
    labels = design.parameters["categorical_features"]
    return read_trial(data["X"], data["y"], arguments, None, labels)


def comparisons(
    trial: Trial, scale: str, horizon: float | None = None, adjust_for: Any = None
) -> list[Comparison]:
    estimand = Estimand.of(trial, scale, horizon)
    return compare(trial, estimand, read_adjustment(adjust_for, trial, estimand))


def null_trial(rng: np.random.Generator, name: str) -> tuple[NullDesign, dict[str, Any], float]:
    """The design, the arguments of ``fit``, and the average effect, which X does not change."""
    design = replace(USUAL, **(DESIGNS | MORE_DESIGNS)[name])
    data = design.simulate(rng)
    truth = true_effect(design)
    if name.startswith("propensity"):
        data["propensity"] = 0.1 + 0.8 * special.ndtr(data["X"][:, 0])
        data["treatment"] = rng.random(design.n) < data["propensity"]
    elif name.startswith("strata treated"):
        strata = data["strata"] = rng.integers(3, size=design.n)
        data["treatment"] = rng.random(design.n) < 0.5 + 0.2 * strata
        data["y"] = data["y"] + strata + data["treatment"] * (2 - strata)
        truth = 1
    elif name.startswith("pooled"):  # The first column is higher in trials with a larger effect.
        trials = data["strata"] = rng.integers(10, size=design.n)
        data["X"][:, 0] += trials / 4
        data["X"][:, -1] = trials
        data["y"] = data["y"] + data["treatment"] * trials / 3
        truth = np.nan
    return design, data, truth


def contrasts(rng: np.random.Generator, name: str) -> list[float]:
    design, data, truth = null_trial(rng, name)
    settings = design.settings
    if name.startswith("pooled"):
        settings |= {"given": [4], "categorical_features": [4]}
    is_ratio = settings["effect_scale"] in RATIOS
    row, widths = [], []
    for adjust_for in None, "all":
        table = SubgroupEffects([0], adjust_for=adjust_for, **settings).fit(**data).summary()
        others = table.dropna(subset="contrast_lower")
        holds = (others["contrast_lower"] <= is_ratio) & (is_ratio <= others["contrast_upper"])
        row += [holds.mean(), table["interaction_pvalue"][0] <= 0.05]
        with np.errstate(divide="ignore"):
            limits = np.log(table[["lower", "upper"]]) if is_ratio else table[["lower", "upper"]]
        widths.append(limits["upper"] - limits["lower"])
    covered = np.nan if np.isnan(truth) else covers(table, truth).mean()
    return [*row, covered, (widths[1] / widths[0]).mean()]


def multiplied(rng: np.random.Generator, sigma: float, factor: float, sizes: Any) -> list[float]:
    """A log-normal outcome that the treatment multiplies: our limits, and Welch's."""
    t = np.repeat([1, 0], sizes)
    y = rng.lognormal(0, sigma, len(t)) * factor**t
    truth = (factor - 1) * np.exp(sigma**2 / 2)
    ours = SubgroupEffects().fit(np.zeros((len(t), 1)), y, t).effect_ci_
    welch = stats.ttest_ind(y[t == 1], y[t == 0], equal_var=False).confidence_interval()
    return [low <= truth <= high for low, high in (ours, welch)]


def without_interaction(rng: np.random.Generator, name: str, adjust_for: Any = None) -> list[float]:
    design, data, truth = null_trial(rng, name)
    settings = design.settings
    settings["adjust_for"] = adjust_for
    truths = np.array([truth, truth, settings["effect_scale"] in RATIOS], float)
    effects = SubgroupEffects([0], **settings).fit(**data).summary()
    trial = read(data, design)
    compared = comparisons(trial, settings["effect_scale"], settings["horizon"], adjust_for)
    band = effects_along("x0", trial.covariates.column(0), compared, 0.3, True).effects
    settings |= {"depth": 1 + (name == "depth 2"), "random_state": rng}
    whole = SubgroupFinder(holdout=None, **settings).fit(**data)
    found = covers(table := whole.summary(), np.resize(truths, len(table))).reshape(-1, 3)
    try:
        halves = covers(SubgroupFinder(**settings).fit(**data).summary()[:3], truths).mean()
    except ValueError:  # An arm of one half has no events.
        halves = np.nan
    crosses = np.min(whole.crossover_pvalue_) <= 0.05
    holds = np.all((band[..., 1] <= truth) & (truth <= band[..., 2]))
    return [*found.all(axis=0), halves, covers(effects, truth).mean(), holds, crosses]


def simulate(rng: np.random.Generator, n: int, scale: str, step: float) -> tuple[np.ndarray, ...]:
    X, t = rng.random((n, 5)), assign(rng, n)
    predictor = (X[:, 1] - 0.5) / 2 + (step * (X[:, 0] > 0.5) - 0.3) * t
    if scale == "difference":
        return X, predictor + rng.standard_normal(n), t
    if scale == "odds":
        return X, rng.binomial(1, special.expit(predictor)), t
    if scale == "rate":
        return X, rng.poisson(np.exp(predictor)), t
    death, censoring = rng.exponential(np.exp(-predictor)), rng.uniform(0, 2, n)
    return X, survival_outcome(death <= censoring, np.minimum(death, censoring)), t


def population(scale: str, step: float) -> Trial:
    if (scale, step) not in POPULATIONS:  # Workers cannot unpickle a script's `functools.cache`.
        X, y, t = simulate(np.random.default_rng(0), N_TRUTH, scale, step)
        POPULATIONS[scale, step] = read_trial(X, y, DesignArguments(t))
    return POPULATIONS[scale, step]


def true_sides(inside: np.ndarray, scale: str, step: float) -> np.ndarray:
    """Inside, outside, and their difference. Only odds and hazards need a large trial."""
    trial = population(scale, step)
    effects = step * (trial.X[:, 0] > 0.5) - 0.3
    if scale == "difference" or (scale == "rate" and not step):
        first, second = (effects[side].mean() for side in (inside, ~inside))
    else:
        [comparison] = comparisons(trial, scale)
        first, second = (comparison.effect(side[trial.rows]).estimate for side in (inside, ~inside))
    return np.array([first, second, first - second])


# Three tables share the results of `with_a_step`, four each.
WITH_A_STEP = {
    "subgroup_power": [
        "With a holdout: excludes 0",
        "With a holdout: right covariate",
        "Whole trial: excludes 0",
        "Whole trial: right covariate",
    ],
    "subgroup_bias": [
        "Limits cover",
        "The difference's limits cover",
        "Exaggeration, raw",
        "Exaggeration, corrected",
    ],
    "subgroup_limits": [
        "`largest_difference_` covers",
        "Its mean",
        "Crossover found",
        "Mean `stability_`",
    ],
}


def with_a_step(rng: np.random.Generator, scale: str, step: float) -> list[float]:
    data, row = simulate(rng, N_PATIENTS, scale, step), []
    linear = (lambda values: values) if scale == "difference" else np.log
    for holdout in 0.5, None:
        finder = SubgroupFinder(effect_scale=scale, holdout=holdout, random_state=rng).fit(*data)
        with np.errstate(divide="ignore"):
            table = linear(finder.summary()[["effect", "lower", "upper"]])
        row += [not covers(table, 0)[2], finder.covariate_ == "x0"]
    truth = true_sides(finder.predict(population(scale, step).X), scale, step)
    trial, inside = read_trial(*data[:2], DesignArguments(data[2])), finder.predict(data[0])
    [comparison] = comparisons(trial, scale)
    first, second = (comparison.effect(side[trial.rows]) for side in (inside, ~inside))
    raw = first.estimate - second.estimate
    excess = np.sign(raw) * (np.array([raw, table["effect"][2]]) - truth[2])
    limit = linear(finder.largest_difference_)
    more = limit >= step, limit, finder.crossover_pvalue_ <= 0.05, finder.stability_
    return [*row, covers(table, truth).mean(), covers(table, truth)[2], *excess, *more]


MODIFIERS = {"none": [], "one": [0.6], "one, huge": [3], "ten weak": [0.2] * 10}


def shrinkage(rng: np.random.Generator, modifiers: str) -> list[float]:
    X, t = rng.random((N_PATIENTS, 10)), assign(rng, N_PATIENTS)
    steps = np.append(MODIFIERS[modifiers], np.zeros(10))[:10]
    y = t * ((X > 0.5) @ steps) + rng.standard_normal(N_PATIENTS)
    table = SubgroupEffects().fit(X, y, t).summary()
    truth = steps.sum() / 2 + np.outer(steps, [-0.5, 0, 0.5]).ravel()
    errors = (table[["effect", "shrunken"]].to_numpy() - truth[:, None]) ** 2
    return [*errors.mean(axis=0), *errors[:3].mean(axis=0)]


def adjusting_opt() -> Iterator[list[Any]]:
    opt = datasets.load_opt()
    for strata, words in (opt.strata, "By clinic"), (None, "None"):
        plain, adjusted = (
            SubgroupEffects(adjust_for=each).fit(opt.data, opt.target, opt.treatment, strata=strata)
            for each in (None, "all")
        )
        before, after = (each.summary().eval("upper - lower") for each in (plain, adjusted))
        overall = np.ptp(adjusted.effect_ci_) / np.ptp(plain.effect_ci_)
        yield [words, overall, (after / before).median(), (after / before).mean()]


def adjusting_time(n_repeats: int) -> Iterator[list[Any]]:
    rng = np.random.default_rng(0)
    X, t = rng.normal(size=(1000, 30)), assign(rng, 1000)
    numbers = X[:, :4].sum(axis=1) + rng.normal(size=1000)

    def seconds(estimator: Any, y: np.ndarray) -> float:
        return min(timeit.repeat(lambda: estimator.fit(X, y, t), number=1, repeat=n_repeats))

    for name, y in ("Numbers", numbers), ("An event", numbers > 0):
        with threadpool_limits(1):
            plain = seconds(SubgroupEffects(), y)
            regressor = seconds(ModifiedOutcomeRegressor(adjust="smooth"), y)
            added = [
                seconds(SubgroupEffects(adjust_for=each), y) - plain
                for each in ("all", [0, 1, 2], list(range(30)))
            ]
        yield [name, *(f"{each / regressor:.2f}" for each in added)]


def mean_or_blank(trials: np.ndarray) -> list[Any]:
    return ["" if np.isnan(column).all() else float(np.nanmean(column)) for column in trials.T]


def main() -> None:
    study = Study(__doc__)
    spread = f"{N_TRIALS} trials a row; the standard error at 0.95 is {error(0.95, N_TRIALS):.3f}."
    cases: dict[str, tuple[Any, ...]] = {name: (name,) for name in DESIGNS}
    for name, columns in ADJUSTED.items():
        cases[f"{name}; adjusted for {'all' if columns == 'all' else 'two'}"] = name, columns
    study.table(
        "subgroup_coverage",
        [
            "Design",
            "Covers inside the rule",
            "Covers outside",
            "Covers the difference",
            "Covers with a holdout",
            "Covers in planned subgroups",
            "The band covers",
            "False crossovers",
        ],
        (
            [label, *np.nanmean(study.repeat(without_interaction, N_TRIALS, *case), axis=0)]
            for label, case in cases.items()
        ),
        "Coverage of 95% intervals with no interaction: the three of the whole trial, the mean of "
        "the three from halves, the mean over one covariate's rows in `SubgroupEffects`, and the "
        "simultaneous band as a whole. The last column is how often `crossover_pvalue_` is at most "
        "0.05. Unless the row says "
        f"otherwise: 400 patients, 5 prognostic covariates, equal arms, no effect. {spread}",
    )
    header = "Design, Contrast covers, Interaction p ≤ 0.05, Adjusted: contrast covers, "
    header += "Adjusted: p ≤ 0.05, Adjusted: effect covers, Width over unadjusted"
    study.table(
        "subgroup_contrasts",
        header.split(", "),
        ([name, *mean_or_blank(study.repeat(contrasts, N_TRIALS, name))] for name in CONTRASTED),
        "The thirds of one covariate that does not change the effect, without and with "
        f'`adjust_for="all"`. The width is that of the intervals of the effects. {spread}',
    )
    study.table(
        "subgroup_skew",
        [
            "Spread of the log",
            "Treatment multiplies by",
            "Treated",
            "Control",
            "Ours covers",
            "Welch's covers",
        ],
        (
            [
                sigma,
                factor,
                *sizes,
                *study.repeat(multiplied, 2000, sigma, factor, sizes).mean(axis=0),
            ]
            for sigma in (1, 2)
            for factor in (1, 3)
            for sizes in ((20, 20), (200, 200), (200, 1800))
        ),
        "95% intervals for a difference of log-normal means. 2,000 trials a row; the standard "
        f"error at 0.95 is {error(0.95, 2000):.3f}.",
    )
    study.table(
        "subgroup_opt",
        [
            "Strata",
            "Adjusted over unadjusted width, of the overall interval",
            "Of the median subgroup",
            "Of the mean subgroup",
        ],
        adjusting_opt(),
        'The width of the OPT trial\'s intervals with `adjust_for="all"`, over that without.',
    )
    study.table(
        "subgroup_time",
        [
            "Outcome",
            "Time to adjust for all columns, in regressor fits",
            "For 3 named ones",
            "For 30 named ones",
        ],
        adjusting_time(1 if study.quick else 9),
        "The time that adjusting adds to a forest of 1,000 patients and 30 columns, over that of "
        'one `ModifiedOutcomeRegressor(adjust="smooth")` fit. The best of 9, on one thread.',
    )
    steps = {"difference": [0, 0.3, 0.65, 1.2], "odds": [1.3], "rate": [0.65], "hazard": [0.85]}
    stepped = [(scale, step) for scale in SCALES for step in steps[scale]]
    means = cache(lambda case: np.nanmean(study.repeat(with_a_step, N_TRIALS, *case), axis=0))
    for k, (name, headings) in enumerate(WITH_A_STEP.items()):
        study.table(
            name,
            ["Scale", "Step in the effect", *headings],
            ([case[0], f"{case[1]:g}", *means(case)[4 * k : 4 * k + 4]] for case in stepped),
            spread,
        )
    study.table(
        "subgroup_shrinkage",
        [
            "Modifiers",
            "Error of raw effects",
            "Of shrunken ones",
            "Raw, in the first covariate",
            "Shrunken, in that covariate",
        ],
        (
            [name, *np.sqrt(study.repeat(shrinkage, N_TRIALS, name).mean(axis=0))]
            for name in MODIFIERS
        ),
        f"Root mean squared error in the thirds of 10 covariates, with {N_PATIENTS} patients and "
        f"noise of 1. The modifiers are steps of 0.6, 3 and 0.2. {N_TRIALS} trials a row.",
    )


if __name__ == "__main__":
    main()
