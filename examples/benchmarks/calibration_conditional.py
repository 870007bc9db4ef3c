"""The search for the worst case, over `given`, the forward search, pairs, matching and labels.

As in `calibration.py`, the designs that look worst are run again on fresh trials, twice over.
"""

from typing import Any

import numpy as np
from _conditional_designs import LABELS, QUESTIONS, ConditionalDesign
from _study import Study, rate_and_error

from skcumtest import CombinedInteractionTest, PairInteractionTest, SelectInteractingCovariates

# For each round: the designs that it takes from the round before, and the work to spend on each.
ROUNDS = ((200, 1), (30, 6), (10, 24))
LEVELS = np.array([0.05, 0.005, 0.05, 0.005])
TARGETS = np.array([0.065, 0.0075, 0.065, 0.0075])
MEASURES = [
    "Other covariates: p ≤ 0.05",
    "Other covariates: p ≤ 0.005",
    "The levels: p ≤ 0.05",
    "The levels: p ≤ 0.005",
]
DIGITS = (3, 4, 3, 4)


def false_pvalues(rng: np.random.Generator, design: ConditionalDesign) -> tuple[Any, Any]:
    """Those of the other covariates, and those of the labels. No null of theirs is false."""
    data = design.simulate(rng)
    parameters = design.parameters | {"random_state": rng}
    label = design.trial.n_covariates
    if design.question == "pairs":
        test = PairInteractionTest(n_permutations=999, **parameters).fit(**data)
        has_label = (test.pairs_ == label).any(axis=1)
        return test.pvalues_[~has_label], test.pvalues_[has_label]
    if design.question == "forward search":
        test = CombinedInteractionTest(n_permutations=1999, **parameters)
        steps = SelectInteractingCovariates(test, strategy="forward").fit(**data).steps_
        pvalues = dict(zip(steps["covariate"], steps["adjusted_pvalue"], strict=True))
        # A proxy in the driver's place is no fault. One beside it is.
        if design.driver != "no driver" and pvalues.pop("x0", None) is None:
            pvalues = {}
        of_label = pvalues.pop(f"x{label}", 1)
        return np.array([min(pvalues.values(), default=1)]), np.array([of_label])
    given = [0] if design.question == "given" else None
    pvalues = (
        CombinedInteractionTest(given=given, n_permutations=999, **parameters).fit(**data).pvalues_
    )
    return pvalues[1:label], pvalues[label:]


def one_trial(rng: np.random.Generator, design: ConditionalDesign, _: int) -> list[float]:
    """NaN if the data were refused."""
    try:
        found = false_pvalues(rng, design)
    except ValueError:  # such as an arm without events
        return [np.nan] * len(MEASURES)
    return [np.mean(pvalues <= level) for pvalues in found for level in LEVELS[:2]]


def summarise(design: ConditionalDesign, trials: np.ndarray) -> dict[str, Any]:
    trials = trials[~np.isnan(trials[:, 0])]
    if not len(trials):
        return {"design": design, "n": 0, "badness": -1}
    rates = trials.mean(axis=0)
    errors = np.sqrt(np.maximum(trials.var(axis=0), LEVELS * (1 - LEVELS)) / len(trials))
    # A design is bad if a rate is still high once a standard error is taken off it.
    badness = ((rates - errors) / TARGETS).max()
    return {
        "design": design,
        "n": len(trials),
        "rates": rates,
        "errors": errors,
        "badness": badness,
    }


def overview(study: Study, results: list[dict[str, Any]]) -> None:
    def kinds(design: ConditionalDesign) -> tuple[str, ...]:
        return design.question, f"levels {design.labels}", design.trial.strata, "all"

    def row(kind: str) -> list[Any]:
        rates = [each["rates"] for each in results if kind in kinds(each["design"])]
        means = zip(np.mean(rates, axis=0), DIGITS, strict=True)
        return [kind, len(rates), *(f"{mean:.{digits}f}" for mean, digits in means)]

    results = [each for each in results if each["n"]]
    present = {kind for each in results for kind in kinds(each["design"])}
    listed = *QUESTIONS, *(f"levels {each}" for each in LABELS), "matched pairs", "all"
    study.table(
        "conditional_overview",
        ["Question, levels or strata", "Designs", *MEASURES],
        (row(kind) for kind in listed if kind in present),
        f"Mean rates over the designs; {sum(each['n'] for each in results):,} trials in all.",
    )


def worst_row(result: dict[str, Any]) -> list[str]:
    cells = map(rate_and_error, result["rates"], result["errors"], DIGITS, TARGETS)
    return [str(result["design"]), f"{result['n']:,}", *cells]


def main() -> None:
    study = Study(__doc__)
    rng = np.random.default_rng(0)
    results = [{"design": ConditionalDesign.draw(rng)} for _ in range(ROUNDS[0][0])]
    for k, (count, work) in enumerate(ROUNDS):
        designs = [each["design"] for each in results[: 3 if study.quick else count]]
        trials = (study.repeat(one_trial, work * each.n_trials, each, k) for each in designs)
        results = sorted(map(summarise, designs, trials), key=lambda each: -each["badness"])
        if not k:
            overview(study, results)
    study.table(
        "conditional",
        ["Design", "Trials", *MEASURES],
        (worst_row(each) for each in results if each["n"]),
        "In brackets is the standard error of the last digits. Bold is over the target.",
    )


if __name__ == "__main__":
    main()
